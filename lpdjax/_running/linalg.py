"""Linear algebra with the same accuracy on every back end."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def matmul(a: Array, b: Array) -> Array:
    """The only product in the package: a GPU's default rounds float32 to 10 bits."""
    return jnp.matmul(a, b, precision="highest")


def divide(numerator: Array, denominator: Array) -> Array:
    """The quotient, or 0 where the denominator is 0."""
    return jnp.where(denominator == 0, 0, numerator / jnp.where(denominator == 0, 1, denominator))


def _unbatched_on_cpu(function: Callable[[Array], Any], matrix: Array) -> Any:
    # Batched LAPACK can corrupt the heap on hosts with many cores (jax#39292).
    one_by_one = jax.custom_batching.sequential_vmap(function)
    return lax.platform_dependent(matrix, cpu=one_by_one, default=function)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as columns. Reads the lower triangle."""

    def decompose(matrix: Array) -> tuple[Array, Array]:
        vectors, values = lax.linalg.eigh(matrix, lower=True, symmetrize_input=False)
        return values, vectors

    return _unbatched_on_cpu(decompose, matrix)


def inverse_cholesky(matrix: Array) -> Array:
    """The lower triangular W with `W.T @ W` the inverse of a positive definite matrix."""

    def invert(matrix: Array) -> Array:
        root = lax.linalg.cholesky(matrix, symmetrize_input=False)
        identity = jnp.eye(len(root), dtype=root.dtype)
        return lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)

    return _unbatched_on_cpu(invert, matrix)


def orthonormal_beside(basis: Array, rows: Array) -> Array:
    """A few rows, made orthonormal to each other and to those of `basis`."""

    def project_out(_: int, rows: Array) -> Array:
        return _orthonormal(rows - matmul(matmul(basis, rows.T).T, basis))

    # Once is not enough for rows that lie nearly in the basis; twice is (Kahan and Parlett).
    return lax.fori_loop(0, 2, project_out, rows)


def _orthonormal(rows: Array) -> Array:
    if rows.shape[0] == 1:
        return rows * lax.rsqrt(matmul(rows, rows.T))
    columns = _unbatched_on_cpu(lambda tall: lax.linalg.qr(tall, full_matrices=False)[0], rows.T)
    # Folded into the next product, this transpose would cost it the CPU's fast kernel.
    return lax.optimization_barrier(columns.T)

"""The extreme eigenvalues of a Gram matrix with far more columns than rows.

Such a matrix is R'R, of low rank, plus a small correction for the gaps. Its lowest eigenvalues
crowd together in the null space of R, and Lanczos spends most of its steps keeping out of the
rest. Multiplying each residual by the inverse of R'R + shift does that at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._repair.ritz import MAX_RESTARTS, Extremes, judge, rounding_noise
from lpdjax._running.arrays import namespace, window, write_window
from lpdjax._running.linalg import eigh, inverse_cholesky, matmul, orthonormal_beside
from lpdjax._running.loops import fori_loop, while_loop

_SIZE, _KEEP = 48, 12  # vectors in the basis; those at each end that outlive a restart
# A vector in a large eigenspace has a small residual at once, even with a lower eigenvalue unseen.
_MIN_STEPS = 10


class _Subspace(NamedTuple):
    basis: Array  # (size, p): orthonormal rows, then zeros
    products: Array  # basis @ A
    projection: Array  # the lower triangle of basis A basis'
    ritz: Array  # its eigenvectors, as rows
    residuals: Array  # (2, p): of the lowest Ritz pair and the highest
    steps: Array
    row: Array
    extremes: Extremes


def davidson(
    gram: Gram, rows: Array, unit: Array, tolerance: Array, sign_matters: Array
) -> Extremes:
    """Generalised Davidson (Morgan and Scott 1986), with one new vector a step for each end."""
    xp = namespace(rows)
    p, kept = rows.shape[1], np.r_[:_KEEP, _SIZE - _KEEP : _SIZE]
    precondition = _preconditioner(rows, xp.sum(gram.diagonal()))
    jitter = rounding_noise(2, p, _SIZE, unit)

    def step(now: _Subspace) -> _Subspace:
        new = now.residuals + now.extremes.norm * window(jitter, now.row, p, 1)
        new = xp.stack([precondition(new[0]), new[1]])
        basis = fori_loop(0, 2, lambda i, basis: _extended(basis, new[i], now.row + i), now.basis)
        product = gram.apply_to_few(window(basis, now.row, 2)) / unit
        products = write_window(now.products, product, now.row)
        overlaps = matmul(basis, product.T).T
        projection = write_window(now.projection, overlaps, now.row)
        # The rows not yet in use get an eigenvalue between the two ends.
        unused = xp.arange(_SIZE) >= now.row + 2
        middle = xp.trace(projection) / (now.row + 2).astype(unit.dtype)
        values, vectors = eigh(projection + xp.diag(xp.where(unused, middle, 0)))
        wanted = np.array([0, 1, _SIZE - 1])
        values, chosen = values[wanted], vectors.T[wanted]
        ritz_vectors = matmul(chosen, basis)
        residuals = matmul(chosen, products) - values[:, None] * ritz_vectors
        sizes = xp.linalg.norm(residuals, axis=1)
        found = judge(values, sizes, ritz_vectors[::2], tolerance, sign_matters)
        found = found._replace(converged=found.converged & (now.steps >= _MIN_STEPS))
        return _Subspace(
            basis,
            products,
            projection,
            vectors.T,
            residuals[::2],
            now.steps + 1,
            now.row + 2,
            found,
        )

    def cycle(now: _Subspace) -> _Subspace:
        now = while_loop(lambda now: now.extremes.unfinished & (now.row < _SIZE), step, now)
        rotation = xp.pad(now.ritz[kept], ((0, _SIZE - len(kept)), (0, 0)))
        basis, products = matmul(rotation, now.basis), matmul(rotation, now.products)
        return now._replace(
            basis=basis,
            products=products,
            projection=matmul(basis, products.T),
            row=xp.int32(len(kept)),
        )

    def unfinished(now: _Subspace) -> Array:
        return now.extremes.unfinished & (now.steps < MAX_RESTARTS * (_SIZE // 2 - _KEEP))

    shapes = (_SIZE, p), (_SIZE, p), (_SIZE, _SIZE), (_SIZE, _SIZE), (2, p)
    basis, products, projection, ritz, residuals = (xp.zeros(s, unit.dtype) for s in shapes)
    zero, unknown = xp.int32(0), Extremes.unknown(p, unit)
    first = _Subspace(basis, products, projection, ritz, residuals, zero, zero, unknown)
    return while_loop(unfinished, cycle, first).extremes


def _preconditioner(rows: Array, trace: Array) -> Callable[[Array], Array]:
    """A multiple of the inverse of `rows.T @ rows + shift`, by Woodbury's identity."""
    xp = namespace(rows)
    inner = matmul(rows, rows.T)
    # The correction's mean diagonal gives its size; the floor keeps Cholesky clear of rounding.
    total = xp.trace(inner)
    shift = xp.maximum((total - trace) / rows.shape[1], 1e-5 * total)
    shift = xp.where(shift > 0, shift, 1)
    root = inverse_cholesky(inner + shift * xp.eye(len(inner), dtype=inner.dtype))
    return lambda vector: vector - matmul(matmul(matmul(root, matmul(rows, vector)), root), rows)


def _extended(basis: Array, vector: Array, row: Array) -> Array:
    return write_window(basis, orthonormal_beside(basis, vector[None]), row)

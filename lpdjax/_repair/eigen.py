"""The two extreme eigenvalues of a symmetric matrix."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lpdjax._base.linalg import eigh, matmul, orthonormal_rows
from lpdjax._base.record import Record
from lpdjax._moments.gram import Gram

_MAX_DIRECT = 96
_MAX_RESTARTS = 60


class Extremes(Record):
    low: Array  # errs downward
    high: Array
    low_vector: Array
    converged: Array


class _Plan(NamedTuple):
    block: int  # vectors to a product
    size: int  # vectors in the basis
    keep_low: int  # Ritz vectors that outlive a restart
    keep_high: int


# Once the matrix outgrows the cache, reading it costs the same for four vectors as for one.
_CACHED, _UNCACHED, _MAX_CACHED = _Plan(1, 32, 6, 6), _Plan(4, 128, 24, 32), 2000


class _Krylov(NamedTuple):
    basis: Array  # (size, p): orthonormal rows, then zeros
    projection: Array  # (size, size): the lower triangle of basis A basis'
    remainder: Array  # (block, p): the part of the last product outside the basis


def round_off(norm: Array) -> Array:
    """How far rounding can move an eigenvalue of a matrix with this spectral norm."""
    return 4 * jnp.finfo(norm.dtype).eps * norm


def extreme_eigenvalues(gram: Gram, unit: Array, tolerance: Array, sign_matters: Array) -> Extremes:
    """The extremes of `gram / unit`.

    The lowest pair's residual is brought under `tolerance` and, if `sign_matters`, under a
    tenth of the eigenvalue's own size.
    """
    p = gram.diagonal().shape[0]
    if p <= _MAX_DIRECT:
        values, vectors = eigh(gram.dense() / unit)
        return Extremes(values[0], values[-1], vectors[:, 0], jnp.asarray(True))
    plan = _CACHED if p <= _MAX_CACHED else _UNCACHED
    return _lanczos(gram, p, unit, tolerance, sign_matters, plan)


def _lanczos(
    gram: Gram, p: int, unit: Array, tolerance: Array, sign_matters: Array, plan: _Plan
) -> Extremes:
    """Block Lanczos with full reorthogonalisation and thick restarts (Wu and Simon 2000)."""
    dtype, (block, size, keep_low, keep_high) = unit.dtype, plan
    kept = keep_low + keep_high
    noise = np.random.default_rng(0).standard_normal((block, p + size)) / np.sqrt(p)
    jitter = jnp.asarray((noise * float(jnp.finfo(dtype).eps)).astype(dtype))

    def extend(step: Array, krylov: _Krylov, norm: Array) -> _Krylov:
        basis, projection, remainder = krylov
        row = step * block
        # Noise at the level of rounding is the first direction, and the next after a breakdown.
        new = remainder + norm * lax.dynamic_slice_in_dim(jitter, row, p, axis=1)
        if block > 1:
            new = orthonormal_rows(new)
        new = orthonormal_rows(new - matmul(matmul(basis, new.T).T, basis))
        basis = lax.dynamic_update_slice_in_dim(basis, new, row, axis=0)
        product = gram.apply(new) / unit
        overlaps = matmul(basis, product.T).T
        projection = lax.dynamic_update_slice_in_dim(projection, overlaps, row, axis=0)
        return _Krylov(basis, projection, product - matmul(overlaps, basis))

    def cycle(state: tuple[Array, _Krylov, Extremes]) -> tuple[Array, _Krylov, Extremes]:
        restarts, krylov, last = state
        first_step = jnp.where(restarts == 0, 0, kept // block)
        norm = jnp.maximum(jnp.maximum(last.high, -last.low), 1)
        krylov = lax.fori_loop(first_step, size // block, lambda i, k: extend(i, k, norm), krylov)
        values, vectors = eigh(krylov.projection)
        # Keeping the top as well stops a factor model's few huge eigenvalues from coming back.
        chosen = np.r_[:keep_low, size - keep_high : size]
        values, vectors = values[chosen], vectors[:, chosen].T
        residuals = jnp.linalg.norm(matmul(vectors[:, -block:], krylov.remainder), axis=1)
        basis = matmul(jnp.pad(vectors, ((0, size - kept), (0, 0))), krylov.basis)
        restarted = _Krylov(basis, jnp.diag(jnp.pad(values, (0, size - kept))), krylov.remainder)
        return restarts + 1, restarted, _judge(values, residuals, basis[0], tolerance, sign_matters)

    def unfinished(state: tuple[Array, _Krylov, Extremes]) -> Array:
        restarts, _, extremes = state
        return ~extremes.converged & jnp.isfinite(extremes.low) & (restarts < _MAX_RESTARTS)

    zero = jnp.zeros((), dtype)
    empty = _Krylov(*(jnp.zeros(shape, dtype) for shape in [(size, p), (size, size), (block, p)]))
    unknown = Extremes(zero, zero, jnp.zeros(p, dtype), jnp.asarray(False))
    return lax.while_loop(unfinished, cycle, (jnp.zeros((), int), empty, unknown))[2]


def _judge(
    values: Array, residuals: Array, low_vector: Array, tolerance: Array, sign_matters: Array
) -> Extremes:
    low, high, residual = values[0], values[-1], residuals[0]
    norm = jnp.maximum(high, -low)
    wanted = jnp.where(sign_matters, jnp.minimum(tolerance, jnp.abs(low) / 10), tolerance)
    converged = (residual <= jnp.maximum(wanted, round_off(norm))) & (
        residuals[-1] <= jnp.maximum(tolerance * norm, round_off(norm))
    )
    # A Ritz value lies above the truth by at most the residual, and by at most residual^2 / gap
    # once it has parted from the next eigenvalue (Kato and Temple).
    gap = values[1] - residuals[1] - low
    error = jnp.where(gap > residual, residual**2 / gap, residual)
    return Extremes(low - error, high, low_vector, converged)

"""The leave-one-out conditional means of a wide table, solved on its principal axes.

With A the k x p axes, m a row's gaps, o the rest and D = eigenvalues + ridge, the means are
`A_m' a`, where `(D - A_m A_m') a = A_o z_o`. Leaving the row out of the covariance confines `a`
to the plane orthogonal to the row's own scores. The matrix is nearly diagonal, so projected
conjugate gradients (Gould, Hribar and Nocedal 2001) takes about two steps.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import index_leaves, namespace, put
from lpdjax._running.executor import on_host
from lpdjax._running.linalg import divide, matmul, row_products
from lpdjax._running.loops import cond, while_loop

_MAX_STEPS = 2000
_LEADING = 16  # axes that may lie mostly in a row's gaps


class _GappedRows(NamedTuple):
    """Each field has a leading axis over the rows."""

    gaps: Array  # (m, p), as 0 and 1
    own: Array  # (m, k): the scores
    inverse: Array  # (m, k): of the matrix's diagonal
    enough: Array  # (m, 1): the squared move that is left when a row may stop
    means: Array  # (m, p), 0 outside the gaps
    residual: Array  # (m, k)
    direction: Array  # (m, k)
    size: Array  # (m, 1): of the residual, squared
    moved: Array  # (m, 1): the last step's squared move of the means
    active: Array  # (m, 1)


def wide_means(
    values: Array,
    axes: Array,
    scores: Array,
    ridge: Array,
    start: Array,
    gaps: Array,
    tolerance: Array | float,
    along: Array | None = None,
) -> tuple[Array, Array]:
    """The rows of `start` with their gaps solved for, and whether every row converged.

    The first three arguments are a `Spectrum`'s. `tolerance` is in standard deviations: the root
    mean square of what a row's gaps would still move. `along` is `start @ axes.T`, if known.
    """
    xp, diagonal = namespace(start, axes), (values + ridge)[None]
    flags = gaps.astype(start.dtype)
    count = xp.sum(flags, axis=1, keepdims=True)
    inverse = 1 / xp.maximum(diagonal - _lost(values, axes, flags), ridge)

    # The first step replaces the starting values with what the row gives, were they observed.
    # For gaps that start at 0 that would be too little, so they take the row's own diagonal.
    along, earlier = matmul(start, axes.T) if along is None else along, start * flags
    is_cold = row_products(earlier, earlier) == 0
    first = _projected(along, xp.where(is_cold, inverse, 1 / diagonal), scores)[1]
    means = matmul(first, axes)
    means *= flags
    observed, change = start - earlier, means - earlier
    residual = along + matmul(change, axes.T) - diagonal * first
    residual, scaled = _projected(residual, inverse, scores)
    size, moved = row_products(residual, scaled), row_products(change, change)
    enough = (tolerance**2 * count).astype(start.dtype)
    rows = _GappedRows(
        flags, scores, inverse, enough, means, residual, scaled, size, moved, count > 0
    )
    means, converged = _descend(rows, axes, diagonal, xp.int32(0))
    means += observed
    return means, converged


def _lost(values: Array, axes: Array, flags: Array) -> Array:
    """The diagonal of `A_m A_m'` for each row. The lesser axes are taken to lose equal shares."""
    xp, split = namespace(axes, flags), max(len(axes) - _LEADING, 0)
    lesser, leading = axes[:split], axes[split:]
    spread = matmul(xp.ones_like(values[:split]), lesser * lesser)
    share = divide(matmul(flags, spread), xp.sum(spread))
    return xp.hstack([share[:, None] * values[None, :split], matmul(flags, (leading**2).T)])


def _projected(residual: Array, inverse: Array, own: Array) -> tuple[Array, Array]:
    """The residual less its part along `own`, and that times `inverse`."""
    weighted = own * inverse
    residual = (
        residual - divide(row_products(weighted, residual), row_products(weighted, own)) * own
    )
    return residual, residual * inverse


def _descend(rows: _GappedRows, axes: Array, diagonal: Array, steps: Array) -> tuple[Array, Array]:
    xp = namespace(rows, axes)
    # Where a new shape costs nothing, the rows that are still moving go on by themselves.
    few = len(rows.active) // 2 if on_host() else 0

    def step(state: tuple[_GappedRows, Array]) -> tuple[_GappedRows, Array]:
        now, steps = state
        move, bent = matmul(now.direction, axes), diagonal * now.direction
        move *= now.gaps
        squared = row_products(move, move)
        curvature = row_products(now.direction, bent) - squared
        length = xp.where(now.active & (curvature > 0), divide(now.size, curvature), 0)
        move *= length
        moved = length * length * squared
        # The moves shrink by about a constant ratio, which tells what is left without a product.
        ratio = xp.clip(xp.sqrt(divide(moved, now.moved)), 0.25, 0.9)
        active = now.active & (moved * (ratio / (1 - ratio)) ** 2 > now.enough)
        pulled = cond(xp.any(active), lambda: _of_active(move, axes, active), lambda: 0 * bent)
        residual, scaled = _projected(now.residual - length * bent + pulled, now.inverse, now.own)
        size = row_products(residual, scaled)
        direction = xp.where(active, scaled + divide(size, now.size) * now.direction, 0)
        move += now.means
        return _GappedRows(*now[:4], move, residual, direction, size, moved, active), steps + 1

    rows, steps = while_loop(
        lambda state: (xp.sum(state[0].active) > few) & (state[1] < _MAX_STEPS), step, (rows, steps)
    )
    if few and steps < _MAX_STEPS and (left := np.flatnonzero(rows.active)).size:
        means, converged = _descend(index_leaves(rows, left), axes, diagonal, steps)
        rows.means[left] = means
        return rows.means, converged
    return rows.means, ~xp.any(rows.active) & xp.all(xp.isfinite(rows.size))


def _of_active(move: Array, axes: Array, active: Array) -> Array:
    """`move @ axes.T`, in the active rows at least."""
    if not on_host() or active.all():
        return matmul(move, axes.T)
    index = np.flatnonzero(active)
    return put(np.zeros((len(move), len(axes)), move.dtype), index, matmul(move[index], axes.T))  # type: ignore[arg-type]

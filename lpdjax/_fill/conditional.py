"""Conditional means, solved on each row's gaps.

With P the inverse of `covariance + ridge I`, a row's gaps m solve `P_mm z_m = -P_mo z_o`. That
block is well conditioned unless most of the row is missing, so a few steps are enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import while_loop

_MAX_STEPS = 2000
_SPARE = 1e-4  # of the squared tolerance


class Precision(NamedTuple):
    """P times the ridge, which puts its eigenvalues in (0, 1]. Each row may have its own."""

    apply: Callable[[Array], Array]  # to one vector a row
    diagonal: Array  # (p,); it only preconditions, so one serves every row


class _Descent(NamedTuple):
    rows: Array
    residual: Array
    direction: Array
    size: Array  # of each row's residual, squared
    steps: Array


def row_dots(a: Array, b: Array) -> Array:
    """Shape (n, 1)."""
    return matmul(a[:, None, :], b[:, :, None])[:, 0]


def conditional_means(
    precision: Precision, start: Array, gaps: Array, tolerance: float, target: Array | None = None
) -> tuple[Array, Array]:
    """The rows of `start` with their gaps solved for, and whether every row converged.

    Every row has its own gaps and so its own matrix. Conjugate gradients never forms them, and
    makes one step for all the rows a single matrix product. `tolerance` is in standard
    deviations: the root mean square of what each gap, taken alone, would still move.
    With a `target`, P times the rows equals that on the gaps, in place of 0.
    """
    xp = namespace(start, precision.diagonal)
    diagonal = xp.maximum(precision.diagonal, np.finfo(start.dtype).eps)
    inverse = gaps.astype(start.dtype) / diagonal[None]  # its zeros keep the steps in the gaps
    enough = tolerance**2 * matmul(gaps.astype(start.dtype), diagonal[:, None])

    def step(now: _Descent) -> _Descent:
        # A row goes on while any does, since that is free, but not into its rounding errors.
        active, product = now.size > _SPARE * enough, precision.apply(now.direction)
        length = xp.where(active, divide(now.size, row_dots(now.direction, product)), 0)
        residual = now.residual - length * product
        scaled = inverse * residual
        size = row_dots(scaled, residual)
        direction = xp.where(active, divide(size, now.size), 0) * now.direction + scaled
        return _Descent(length * now.direction + now.rows, residual, direction, size, now.steps + 1)

    residual = -precision.apply(start) if target is None else target - precision.apply(start)
    scaled = inverse * residual
    last = while_loop(
        lambda now: xp.any(now.size > enough) & (now.steps < _MAX_STEPS),
        step,
        _Descent(start, residual, scaled, row_dots(scaled, residual), xp.int32(0)),
    )
    return last.rows, xp.all(last.size <= enough)

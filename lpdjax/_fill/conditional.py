"""Conditional means, solved on each row's gaps.

With P the inverse of `covariance + ridge I`, a row's gaps m solve `P_mm z_m = -P_mo z_o`. That
block is well conditioned unless most of the row is missing, so a few steps are enough.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, row_products
from lpdjax._running.loops import while_loop

_MAX_STEPS = 2000
_SPARE = 1e-4  # of the squared tolerance


class Precision(NamedTuple):
    """P times the ridge, which puts its eigenvalues in (0, 1]. Each row may have its own."""

    apply: Callable[[Array], Array]  # to one vector a row
    diagonal: Array  # it only preconditions, so one of shape (p,) may serve every row


class _Descent(NamedTuple):
    rows: Array
    residual: Array
    direction: Array
    size: Array  # of each row's residual, squared
    steps: Array


class Solved(NamedTuple):
    rows: Array
    converged: Array  # whether every row did
    steps: Array


def conditional_means(
    precision: Precision,
    start: Array | None,
    gaps: Array,
    tolerance: float,
    target: Any = None,
    fewest_steps: Any = 0,
) -> Solved:
    """The rows of `start` with their gaps solved for.

    Every row has its own gaps and so its own matrix. Conjugate gradients never forms them, and
    makes one step for all the rows a single matrix product. `tolerance` is in standard
    deviations: the root mean square of what each gap, taken alone, would still move.
    With a `target`, P times the rows equals that on the gaps, in place of 0, and a
    `start` of None stands for zeros.
    """
    if start is None:
        start, residual = namespace(target).zeros_like(target), target
    else:
        residual = -precision.apply(start) if target is None else target - precision.apply(start)
    xp = namespace(start, precision.diagonal)
    diagonal = xp.maximum(xp.atleast_2d(precision.diagonal), np.finfo(start.dtype).eps)
    inverse = gaps.astype(start.dtype)
    enough = tolerance**2 * xp.sum(inverse * diagonal, axis=1, keepdims=True)
    inverse /= diagonal  # its zeros keep the steps in the gaps

    def step(now: _Descent) -> _Descent:
        # A row goes on while any does, since that is free, but not into its rounding errors.
        active, product = now.size > _SPARE * enough, precision.apply(now.direction)
        length = xp.where(active, divide(now.size, row_products(now.direction, product)), 0)
        product *= -length  # in place, on the host
        product += now.residual
        residual, scaled = product, inverse * product
        size = row_products(scaled, residual)
        scaled += xp.where(active, divide(size, now.size), 0) * now.direction
        return _Descent(length * now.direction + now.rows, residual, scaled, size, now.steps + 1)

    scaled = inverse * residual
    last = while_loop(
        lambda now: (
            (xp.any(now.size > enough) | (now.steps < fewest_steps)) & (now.steps < _MAX_STEPS)
        ),
        step,
        _Descent(start, residual, scaled, row_products(scaled, residual), xp.int32(0)),
    )
    return Solved(last.rows, xp.all(last.size <= enough), last.steps)

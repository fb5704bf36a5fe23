"""The nearest positive definite matrix, by ADMM.

It minimises `distance(B)` subject to `R = A + B` and `R >= eps I`. With a step m and a
multiplier L, the state is `V = B - m L`, from which one proximal map gives back both.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._repair.lpd import Shrinkage, no_shrinkage
from lpdjax._repair.ritz import round_off
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, eigh, l1_threshold, matmul, matrix_sum
from lpdjax._running.loops import while_loop
from lpdjax._running.record import Record

# Of the mean diagonal. The R package BDcocolasso has 1e-4, but at small lambdas coefficients grow
# to 1 / eps, and float32 then cannot meet the lasso's tolerance.
_DEFAULT_EPS = {"float32": 1e-3, "float64": 1e-4}
RELAXATION = 1.8  # over-relaxation (Eckstein and Bertsekas 1992); it must stay below 2


class Iterate(NamedTuple):
    """Matrices in units of A's mean diagonal."""

    point: Array  # V
    change: Array  # B
    correction: Array  # what clipping the eigenvalues added; positive semidefinite

    @property
    def feasible_change(self) -> Array:
        """`R - A`, which meets B at the solution."""
        return 2 * self.change - self.point + self.correction


class Distance(Record):
    """A convex measure of the change to a matrix."""

    def step_size(self, first_correction: Array) -> Array:
        raise NotImplementedError

    def prox(self, point: Array, step: Array) -> Array:
        raise NotImplementedError

    def excess(self, now: Iterate, shifted: Array, tol: Array) -> Array:
        """How far the iterate is from meeting `tol`. `shifted` is `A - eps I`."""
        raise NotImplementedError


class MaxNorm(Distance):
    """The largest change to an entry."""

    def step_size(self, first_correction: Array) -> Array:
        xp = namespace(first_correction)
        # At the solution the correction's l1 norm is the step, and a step above the first one's
        # stalls. Both constants are the quickest found on simulated and proteomic matrices.
        return xp.minimum(len(first_correction) / 16, matrix_sum(xp.abs(first_correction)) / 3)

    def prox(self, point: Array, step: Array) -> Array:
        """The point less its projection on the l1 ball."""
        level = l1_threshold(abs(point), step)
        return namespace(point).clip(point, -level, level)

    def excess(self, now: Iterate, shifted: Array, tol: Array) -> Array:
        xp = namespace(shifted)
        # Any semidefinite Y proves that the least distance is at least -<Y, A - eps I> / |Y|_1.
        least = divide(-matrix_sum(now.correction * shifted), matrix_sum(xp.abs(now.correction)))
        return (1 - tol) * xp.max(xp.abs(now.feasible_change)) - least


class WeightedFrobenius(Distance):
    """Half the sum of the squares of `weights * change`."""

    weights: Array

    def step_size(self, first_correction: Array) -> Array:
        xp = namespace(first_correction)
        # The best step for a quadratic is about 1 over the geometric mean of its curvatures.
        curvature = self.weights**2
        typical = xp.mean(xp.log(curvature), where=curvature > 0)
        return xp.exp(-xp.nan_to_num(typical))

    def prox(self, point: Array, step: Array) -> Array:
        return point / (step * self.weights**2 + 1)

    def excess(self, now: Iterate, shifted: Array, tol: Array) -> Array:
        xp = namespace(shifted)
        # R - A - B is also the move in V, so it bounds the primal and the dual residual.
        return xp.max(xp.abs(now.feasible_change - now.change)) - tol


class Nearest(Record):
    matrix: Array
    shrinkage: Shrinkage
    n_iter: Array


@stage()
def nearest(
    matrix: Array,
    live: Array,
    semidefinite: Array | bool,
    distance: Distance,
    *,
    eps: Array | float | None,
    tol: Array | float,
    max_iter: Array | int,
) -> Nearest:
    """Repair a matrix, unless it is semidefinite. Columns that are not `live` stay zero."""
    xp = namespace(matrix)
    dtype, tolerance = matrix.dtype, xp.asarray(tol, matrix.dtype)
    unit = divide(xp.sum(xp.abs(xp.diagonal(matrix))), xp.sum(live, dtype=dtype))
    unit = xp.where(unit == 0, 1, unit)
    floor = xp.asarray(_DEFAULT_EPS[dtype.name] if eps is None else eps, dtype)
    floor = floor if eps is None else floor / unit
    shifted = matrix / unit - xp.diag(xp.where(live, floor, 0))
    values, vectors = eigh(shifted)
    noise = round_off(values[-1] - values[0])
    low = values[0] + floor
    needed = (low < -2 * noise) & ~xp.asarray(semidefinite)
    first = Iterate(xp.zeros_like(matrix), xp.zeros_like(matrix), _negative_part(values, vectors))
    step = distance.step_size(first.correction)

    def unfinished(now: Iterate) -> Array:
        # Rounding spreads over the entries, so each bears a share of an eigenvalue's.
        return needed & (distance.excess(now, shifted, tolerance) > noise / len(matrix) ** 0.5)

    def advance(state: tuple[Iterate, Array, Array]) -> tuple[Iterate, Array, Array]:
        now, _, count = state
        point = now.point + RELAXATION * (now.feasible_change - now.change)
        change = distance.prox(point, step)
        now = Iterate(point, change, _negative_part(*eigh(shifted + 2 * change - point)))
        return now, unfinished(now), count + 1

    limit = xp.asarray(max_iter, np.int32)
    last, failed, n_iter = while_loop(
        lambda state: state[1] & (state[2] < limit),
        advance,
        (first, unfinished(first), xp.int32(1)),
    )
    change = xp.where(needed & live[:, None] & live[None], last.feasible_change, 0)
    # Under jit nothing can be raised: NaN takes an option out of range to the status.
    valid = (floor > 0) & (tolerance > 0) & (tolerance < 1)
    repaired = xp.where(valid, matrix + unit * (change + change.T) / 2, np.nan)
    shrinkage = no_shrinkage(values)._replace(
        min_eigenvalue=xp.where(semidefinite, xp.maximum(low, 0), low) * unit,
        eigenvector=vectors[:, 0],
        lift=xp.where(needed, floor - low, 0),
        converged=~failed & xp.all(xp.isfinite(repaired)),
    )
    return Nearest(repaired, shrinkage, n_iter)


def _negative_part(values: Array, vectors: Array) -> Array:
    """What must be added to a matrix to raise its negative eigenvalues to 0."""
    xp = namespace(values)
    root = vectors * xp.sqrt(xp.maximum(-values, 0))[None]
    return matmul(root, root.T)

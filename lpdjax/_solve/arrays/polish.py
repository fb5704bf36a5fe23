"""The polish: an active-set method, whose number of steps does not depend on collinearity.

Each step takes Newton's direction on the active coordinates, as far as the first kink or bound.
Once a step lands, the coordinates with the largest gradients join. Solving with two random vectors
beside the gradient measures how much the active block magnifies an error, which certifies a point.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._native.layout import EXACT
from lpdjax._running.arrays import along_rows, namespace
from lpdjax._running.linalg import divide, matmul, solve_on
from lpdjax._running.loops import while_loop
from lpdjax._running.record import Record
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.penalty import ScaledPenalty
from lpdjax._solve.status import Status

OPEN, CONVERGED, UNCERTIFIED = (
    np.int32(status) for status in (Status.MAX_ITER, Status.CONVERGED, Status.UNCERTIFIED)
)
_ROUNDINGS = 8  # a violation of fewer is as good as none
_SHARE = 0.5  # of the largest violation; the coordinates with as much join together
_DISTRUSTED = 2**-6  # the reach below which shorter steps alone will not mend a group's model
_MOST_IN_FLOAT32 = 60  # steps; a longer search is chasing rounding errors, and needs float64
_MOST_IDLE = 12  # steps in a row that leave the active set as it is, and gain little


class Model(Record):
    """A penalised quadratic on w columns, at k lambdas."""

    matrix: Array  # (w, w), over the outer product of `accuracy.unit`
    rho: Array
    penalty: ScaledPenalty
    lam: Array
    accuracy: Accuracy

    def times(self, coef: Array) -> Array:
        return matmul(coef * self.accuracy.unit, self.matrix) * self.accuracy.unit

    def inside(self, coef: Array) -> Array:
        """The coordinates that are at no kink and no bound."""
        (lower, upper), inside = self.penalty._bounds(), self.penalty._sizes(coef) > 0
        return inside if lower is None else inside & (coef > lower) & (coef < upper)  # type: ignore[operator]

    def slopes(self, coef: Array, gradient: Array) -> tuple[Array, Array]:
        """The objective's, in the measure of `Accuracy`; and the way that each size grows."""
        penalty, sizes = self.penalty, self.penalty._sizes(coef)
        leading = namespace(coef).where(sizes > 0, coef, -gradient)
        heading = divide(leading, penalty._sizes(leading))
        slopes = gradient + penalty._slope(sizes, penalty._level(self.lam)) * heading
        return slopes / (self.accuracy.size * self.accuracy.unit), heading

    def solve(self, active: Array, shift: Array, sides: Array, ties: Any, reach: Any) -> Any:
        """Solve each row's active block for `sides`, (k, r, w). Also its gain, and ridge.

        The ridge is just above the eigenvalues' rounding. With it a singular block gives a long
        step that keeps the fit and lowers the penalty, until a coefficient reaches 0. The gain is
        infinite unless the block was positive definite as computed.
        """
        xp, (k, _, width), dtype = namespace(sides), sides.shape, sides.dtype
        wanted, count = along_rows([active], [active.astype(dtype)])
        ridge = 2 * np.finfo(dtype).eps * xp.sqrt(1 + count) / reach**2
        probes = np.random.default_rng(0).standard_normal((1, 2, width)).astype(dtype)
        sides = xp.concatenate([xp.broadcast_to(probes, (k, 2, width)), sides], axis=1)
        sides = xp.where(active[:, None], sides, 0)
        solved = solve_on(self.matrix, active, shift + ridge, sides, ties, wanted[:, 0])
        sizes, products = along_rows([xp.abs(solved)], [sides * solved])
        gain = xp.where((products >= 0).all(axis=1), xp.maximum(sizes[:, 0], sizes[:, 1]), np.inf)
        return solved[:, 2:], gain, ridge

    def resolves(self, error: Array, gain: Array, ridge: Array, largest: Array) -> Array:
        """Whether an error in the slopes leaves the coefficients and the fitted values in place."""
        xp, share = namespace(gain), self.accuracy.share
        steady = error * gain <= share * xp.maximum(largest, 1)
        return steady & (error * xp.sqrt(gain) <= share) & (gain * ridge < 0.1)

    def magnitudes(self, coef: Array) -> Array:
        return abs(coef) * (self.accuracy.column_scale / self.accuracy.size)


def is_well_conditioned(model: Model, coef: Array) -> Array:
    """Shape (k, 1): where a Newton step would be negligible, from one solve for all the rows.

    The block is that of every coordinate that is nearly active in any row, so it bounds theirs.
    """
    xp, accuracy, penalty = namespace(coef), model.accuracy, model.penalty
    gradient = model.times(coef) - model.rho
    excess = penalty._excess(coef, gradient, model.lam)
    near = xp.any(excess > -accuracy.limit, axis=0, keepdims=True) & (accuracy.column_scale > 0)
    shift = penalty._curvature(penalty._level(model.lam)).min(axis=0, keepdims=True)
    slopes = xp.where(excess > 0, model.slopes(coef, gradient)[0], 0)
    solved, gain, ridge = model.solve(near, shift / accuracy.unit**2, slopes[None], None, 1)
    step, largest = along_rows([xp.abs(solved[0]), model.magnitudes(coef)])
    short = step <= 0.1 * accuracy.share * xp.maximum(largest, 1)
    return short & model.resolves(accuracy.noise(coef), gain, ridge, largest)


class _Search(NamedTuple):
    """One row to a lambda."""

    coef: Array
    gradient: Array
    active: Array  # in the next step
    residual: Array  # (k, 1), as are the next four: the largest slope inside
    reach: Array  # the share of the next step to take
    idle: Array
    probing: Array  # the next step only measures the block
    status: Array
    steps: Array


def polish(model: Model, start: Array, wanted: Array, max_steps: Array) -> tuple[Array, ...]:
    """Solve the `wanted` rows from `start`. Gives coefficients, statuses (k, 1) and the steps."""
    xp, penalty, accuracy = namespace(start), model.penalty, model.accuracy
    allowance, measure = accuracy.allowance(penalty, model.lam), accuracy.size * accuracy.unit
    live, negligible = accuracy.column_scale > 0, xp.minimum(0.01 * allowance, 0.5 * accuracy.limit)

    def step(now: _Search) -> _Search:
        point, stopped, blocked, change, gain, ridge = _newton_step(model, now)
        moved = (gain < np.inf) & ~now.probing & (penalty.piecewise | (change <= 0))
        coef, landed = xp.where(moved, point, now.coef), moved & ~blocked

        gradient, inside, noise = (
            model.times(coef) - model.rho,
            model.inside(coef),
            accuracy.noise(coef),
        )
        excess = penalty._excess(coef, gradient, model.lam)
        doubts = accuracy.in_doubt(coef, excess, allowance)
        outside = xp.where(inside | ~live, 0, xp.maximum(excess, 0) / measure)
        entrants = xp.where(excess > negligible, outside, 0)
        residual, worst, strongest, largest, beyond, doubted, doubted_outside = along_rows(
            [
                xp.where(inside, xp.maximum(excess, 0) / measure, 0),
                outside,
                entrants,
                model.magnitudes(coef),
                excess > accuracy.limit,
                doubts,
                doubts & ~inside,
            ]
        )
        bar, error = xp.maximum(2 * noise, residual), xp.maximum(residual, noise)
        pulled = strongest > bar
        # Far from a group's optimum the objective falls while the residual may not.
        gaining = (residual < 0.9 * now.residual) | moved & (change < -noise) & (
            not penalty.piecewise
        )
        idle = xp.where(gaining | moved & blocked | landed & pulled, 0, now.idle + 1)
        precise = model.resolves(100 * residual, gain, ridge, largest) & ~beyond
        settled = landed & ~pulled & (precise | (residual <= _ROUNDINGS * noise))
        settled |= (idle >= _MOST_IDLE) | now.probing

        resolved = model.resolves(error, gain, ridge, largest)
        outright = ~doubted | (xp.maximum(error, worst) <= EXACT)
        # Rounding may hide that a coordinate should be active, which is harmless only if the
        # block is resolved with it too.
        probing = settled & ~outright & resolved & ~now.probing & doubted_outside
        verdict = xp.where(~beyond & (outright | resolved & ~pulled), CONVERGED, UNCERTIFIED)
        spent = (now.steps >= _MOST_IN_FLOAT32) & (start.dtype == np.float32)
        verdict = xp.where(settled & ~probing, verdict, xp.where(spent, UNCERTIFIED, OPEN))
        status = xp.where(now.status == OPEN, verdict, now.status)

        entering = (entrants > bar) & (entrants >= _SHARE * strongest)
        joining = xp.where(landed, entering, now.active & ~(moved & stopped))
        whole = penalty._pooled(xp.where(probing, doubts, joining).astype(coef.dtype)) > 0
        active = (inside | whole) & live & (status == OPEN)
        reach = xp.where(moved, xp.minimum(2 * now.reach, 1), 0.5 * now.reach)
        return _Search(
            coef, gradient, active, residual, reach, idle, probing, status, now.steps + 1
        )

    ones, status = xp.ones(wanted.shape, start.dtype), xp.where(wanted, OPEN, CONVERGED)
    first = _Search(
        coef=start,
        gradient=model.times(start) - model.rho,
        active=model.inside(start) & live & wanted,
        residual=np.inf * ones,
        reach=ones,
        idle=xp.zeros_like(status),
        probing=xp.zeros_like(wanted),
        status=status,
        steps=xp.zeros_like(max_steps),
    )
    max_steps = xp.minimum(max_steps, 100 + 5 * start.shape[1])
    last = while_loop(
        lambda now: ((now.status == OPEN) & (now.steps < max_steps)).any(), step, first
    )
    return last.coef, last.status, last.steps


def _newton_step(model: Model, now: _Search) -> tuple[Array, ...]:
    """Go `reach` of Newton's step, or to its first kink or bound, whichever ends lower.

    Gives the point, the coordinates that were stopped and whether any was, the objective's change
    over `size` squared, and the block's gain and ridge.
    """
    xp, penalty, (coef, gradient) = namespace(now.coef), model.penalty, now[:2]
    size, unit = model.accuracy.size, model.accuracy.unit
    sizes, level = penalty._sizes(coef), penalty._level(model.lam)
    slopes, heading = model.slopes(coef, gradient)
    shift, ties = penalty._curvature(level) / unit**2, None
    if (turning := penalty._group_curvature(heading, sizes, level, unit**2)) is not None:
        # As the reach falls, a group's model nears one that bounds its norm from above.
        (stiffness, labels), trust = turning, xp.minimum(now.reach / _DISTRUSTED, 1)
        shift = shift + stiffness / unit**2
        ties = xp.sqrt(trust * stiffness) * heading / unit, labels
    # After a step that failed, a larger ridge both mends the block and shortens the step.
    solved, gain, ridge = model.solve(now.active, shift, -slopes[:, None], ties, now.reach)
    move = solved[:, 0] * (now.reach * size / unit)

    growth, (lower, upper) = penalty._pooled(heading * move), penalty._bounds()
    kinked = (growth < 0) & (penalty._slope(0 * sizes, level) > 0)
    room, wall = xp.where(kinked, sizes / -growth, np.inf), 0
    if lower is not None:
        bound = xp.where(move > 0, upper, lower)
        to_bound = xp.where(move == 0, np.inf, (bound - coef) / move)
        room, wall = xp.minimum(room, to_bound), xp.where(to_bound < room, bound, 0)
    nearest, blocked = along_rows([-room, room <= 1])
    lengths = xp.minimum(-nearest, 1), 1
    near, far = (xp.where(room <= length, wall, coef + length * move) for length in lengths)

    def rise(point: Array) -> Array:
        """Each coordinate's part of it, written so that nothing cancels."""
        move = (point - coef) / size
        growth = move * divide(point + coef, penalty._sizes(point) + sizes)
        rate = penalty._slope(sizes, level) / size + 0.5 * penalty._curvature(level) * growth
        smooth = gradient / size + 0.5 * model.times(move)
        return smooth * move + xp.where(move == 0, 0, rate * growth)

    # The far point can stop many coordinates at once, but only the near one is sure to fall.
    to_near, to_far = along_rows(sums=[rise(near), rise(far)])
    leap = to_far < xp.minimum(to_near, 0)
    point, stopped = penalty._clip(xp.where(leap, far, near)), room <= xp.where(leap, 1, lengths[0])
    return point, stopped, blocked, xp.where(leap, to_far, to_near), gain, ridge

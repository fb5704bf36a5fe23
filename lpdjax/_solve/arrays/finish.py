"""The exact finish: an active-set method, whose steps do not depend on collinearity."""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.loops import while_loop
from lpdjax._solve.arrays.active_set import ActiveSet
from lpdjax._solve.status import Status

_ROUNDINGS = 8  # a violation of fewer is as good as none
_EXACT = 1e-12  # slopes this small leave only what the data's own rounding hides
_SHARE = 0.5  # of the strongest pull; the coordinates pulled as hard are freed together
_DISTRUSTED = 2**-6  # the reach below which shorter steps alone will not mend a group's model
_MOST_IN_FLOAT32 = 60  # steps; a longer search is chasing rounding errors, and needs float64
_MOST_IDLE = 12  # steps in a row that change no coordinate's freedom and gain little


class _Search(NamedTuple):
    """One row to a lambda. The last five have shape (k, 1)."""

    coef: Array
    gradient: Array
    joining: Array  # free in the next step, though at 0 or at a bound
    residual: Array  # the largest on the free coordinates
    reach: Array  # the share of the next step to take
    idle: Array
    probing: Array  # the next step only measures the block
    status: Array  # MAX_ITER while the search goes on


def _interior(block: ActiveSet, coef: Array) -> Array:
    lower, upper = block.penalty._bounds()
    inside = block.penalty._sizes(coef) > 0
    return inside if lower is None or upper is None else inside & (coef > lower) & (coef < upper)


def _largest(values: Array) -> Array:
    return namespace(values).max(values, axis=1, keepdims=True, initial=0)


def _any(flags: Array) -> Array:
    return namespace(flags).any(flags, axis=1, keepdims=True)


def _is_resolved(block: ActiveSet, coef: Array, error: Array, gain: Array, ridge: Array) -> Array:
    """Whether an error in the slopes leaves the coefficients and the fitted values in place."""
    xp, accuracy = namespace(coef), block.accuracy
    largest = xp.maximum(_largest(xp.abs(coef) * (accuracy.column_scale / accuracy.size)), 1)
    steady = (error * gain <= accuracy.share * largest) & (error * xp.sqrt(gain) <= accuracy.share)
    return steady & (gain * ridge < 0.1)


def is_well_conditioned(block: ActiveSet, coef: Array, excess: Array) -> Array:
    """Shape (k, 1): where a Newton step would be negligible, from one solve for all the rows.

    The block is that of every coordinate that any row may free, so its gain bounds theirs.
    """
    xp, accuracy = namespace(coef), block.accuracy
    near = xp.any(excess > -accuracy.limit, axis=0, keepdims=True) & (accuracy.column_scale > 0)
    ridge = block.ridge(near)
    bend = block.penalty._curvature(block.penalty._level(block.lam)) / accuracy.unit**2
    shift = ridge + xp.min(bend, axis=0, keepdims=True)
    gradient = block.gradient(coef)
    step = block.slopes(coef, gradient, excess > 0)[0]
    solved, gain, sound = block.solve(near, shift, step[None])
    largest = xp.maximum(_largest(xp.abs(coef) * (accuracy.column_scale / accuracy.size)), 1)
    short = _largest(xp.abs(solved[0])) <= 0.1 * accuracy.share * largest
    return sound & short & _is_resolved(block, coef, accuracy.noise(coef), gain, ridge)


def finish(block: ActiveSet, start: Array, wanted: Array, max_steps: Array) -> tuple[Array, ...]:
    """Solve the `wanted` rows from `start`. Gives coefficients, steps, and a status for each."""
    xp, penalty, accuracy = namespace(start), block.penalty, block.accuracy
    allowance, measure = accuracy.allowance(penalty, block.lam), accuracy.size * accuracy.unit
    live = accuracy.column_scale > 0

    def step(state: tuple[_Search, Array]) -> tuple[_Search, Array]:
        now, steps = state
        searching = now.status == Status.MAX_ITER.value
        whole = penalty._pooled(now.joining.astype(start.dtype)) > 0  # a group joins as one
        free = (_interior(block, now.coef) | whole) & searching & live
        # After a step that failed, a larger ridge both mends the block and shortens the step.
        ridge = block.ridge(free) / now.reach**2
        trust = xp.minimum(now.reach / _DISTRUSTED, 1)
        newton = block.newton(now.coef, now.gradient, free, ridge, trust)
        point, stopped, change = block.advance(now.coef, now.gradient, newton, now.reach)
        moved = newton.sound & ~now.probing & (penalty.piecewise | (change <= 0))
        coef = xp.where(moved, point, now.coef)
        landed = moved & ~_any(stopped)

        gradient = block.gradient(coef)
        excess, inside = penalty._excess(coef, gradient, block.lam), _interior(block, coef)
        noise, relative = accuracy.noise(coef), excess / measure
        residual = _largest(xp.where(inside, relative, 0))
        pull = xp.where(inside | ~live, 0, relative)
        bar = xp.minimum(0.01 * allowance, 0.5 * accuracy.limit) / measure
        pulled = pull > xp.maximum(xp.maximum(bar, 2 * noise), residual)
        entering = pulled & (pull >= _SHARE * _largest(xp.where(pulled, pull, 0)))

        doubts = accuracy.in_doubt(coef, excess, allowance)
        within = ~_any(excess > accuracy.limit)
        error = xp.maximum(residual, noise)
        precise = _is_resolved(block, coef, 100 * residual, newton.gain, ridge) & within
        idle = xp.where(moved & _any(stopped) | landed & _any(pulled), 0, now.idle + 1)
        # Far from a group's optimum the objective falls while the residual may not.
        gaining = (residual < 0.9 * now.residual) | (
            moved & (change < -noise) & (not penalty.piecewise)
        )
        idle = xp.where(gaining, 0, idle)
        settled = landed & ~_any(pulled) & (precise | (residual <= _ROUNDINGS * noise))
        settled |= (idle >= _MOST_IDLE) | now.probing
        resolved = newton.sound & _is_resolved(block, coef, error, newton.gain, ridge)
        outright = ~_any(doubts) | (xp.maximum(error, _largest(pull)) <= _EXACT)
        # Rounding may hide that a coordinate should be free, which is harmless only if the
        # block is resolved with it too.
        probing = settled & ~outright & resolved & ~now.probing & _any(doubts & ~inside)
        certified = within & (outright | resolved & ~_any(pulled))
        verdict = xp.where(certified, Status.CONVERGED.value, Status.UNCERTIFIED.value)
        status = xp.where(searching & settled & ~probing, verdict.astype(np.int32), now.status)
        if start.dtype == np.float32:
            spent = (status == Status.MAX_ITER.value) & (steps >= _MOST_IN_FLOAT32)
            status = xp.where(spent, Status.UNCERTIFIED.value, status)
        joining = xp.where(landed, entering, now.joining & ~(moved & stopped))
        reach = xp.where(moved, xp.minimum(2 * now.reach, 1), 0.5 * now.reach)
        joining = xp.where(probing, doubts, joining)
        return _Search(coef, gradient, joining, residual, reach, idle, probing, status), steps + 1

    ones, never = xp.ones((len(start), 1), start.dtype), xp.zeros(wanted.shape, bool)
    status = xp.where(wanted, Status.MAX_ITER.value, Status.CONVERGED.value).astype(np.int32)
    idle, joining = xp.zeros_like(status), xp.zeros(start.shape, bool)
    first = _Search(start, block.gradient(start), joining, np.inf * ones, ones, idle, never, status)
    max_steps = xp.minimum(max_steps, 100 + 5 * start.shape[1])
    last, steps = while_loop(
        lambda state: xp.any(state[0].status == Status.MAX_ITER.value) & (state[1] < max_steps),
        step,
        (first, xp.zeros_like(max_steps)),
    )
    return last.coef, steps, last.status

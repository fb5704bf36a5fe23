"""Follow a path on a working set of fixed capacity, a block of lambdas at a time."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import largest_positions, namespace, put
from lpdjax._running.executor import stage
from lpdjax._running.loops import while_loop
from lpdjax._running.record import Record, static
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.loss import Descent, Loss
from lpdjax._solve.penalty import Penalty, take_columns
from lpdjax._solve.status import Status

_FULL = 0.8  # of the capacity; the rest is room for the columns about to enter
_ROUNDS_BEFORE_GROWING = 4
_MAX_ROUNDS = 30  # on one block; only a tolerance below the rounding error gets here
# The least that steps are asked for, in roundings of a slope: if a finish follows, and if not.
_ROUNDINGS = {True: 16, False: 256}


class Problem(Record):
    """What stays fixed along a path. Per-column values have shape (1, p)."""

    curvature: Array
    penalty: Penalty
    lambdas: Array  # (blocks, k, 1), or (blocks, k, p) for a lambda of each column's own
    accuracy: Accuracy
    max_iter: Array
    max_features: Array
    exact: bool = static()  # as in `Descent`
    extrapolate: bool = static()  # guess each block from the last, for want of a warm start


class Progress(Record):
    coef: Array  # (blocks, k, p): solutions, and from `block` on the starting points
    violation: Array  # (blocks, k): infinite until reached, NaN where diverged
    status: Array  # (blocks, k): CONVERGED, MAX_ITER or UNCERTIFIED
    saturated: Array  # (blocks, k)
    n_iter: Array  # (blocks,)
    block: Array
    rounds: Array  # working sets tried on this block
    priority: Array  # (p,): infinite on the support
    lipschitz: Array  # (k, 1)
    done: Array


def priority_of(coef: Array, excess: Array, accuracy: Accuracy) -> Array:
    xp = namespace(coef)
    return xp.max(xp.where(coef != 0, np.inf, excess), axis=0) / (accuracy.size * accuracy.unit[0])


@stage("capacity", steps=400, products=True)
def advance(loss: Loss, problem: Problem, progress: Progress, capacity: int) -> Progress:
    """Carry the path on until it ends or its support crowds the working set."""
    xp = namespace(problem.lambdas)
    p = problem.curvature.shape[1]

    def has_room(progress: Progress) -> Array:
        if capacity == p:
            return ~progress.done
        fits = xp.sum(xp.isposinf(progress.priority)) <= int(_FULL * capacity)
        return ~progress.done & fits & (progress.rounds != _ROUNDS_BEFORE_GROWING)

    # A block that stalled in a smaller working set starts afresh in this one.
    progress = progress._replace(rounds=xp.zeros_like(progress.rounds))
    return while_loop(has_room, lambda now: _round(loss, problem, now, capacity), progress)


def _round(loss: Loss, problem: Problem, now: Progress, capacity: int) -> Progress:
    """Solve one block on one working set, then check every column."""
    xp = namespace(problem.lambdas)
    lam, spent = problem.lambdas[now.block], now.n_iter[now.block]
    accuracy, budget = problem.accuracy, xp.maximum(problem.max_iter - spent, 0)
    allowance = accuracy.allowance(problem.penalty, lam)
    target = accuracy.target(allowance, _ROUNDINGS[loss.certifies])
    # Aiming below the target leaves room for the drift of FISTA's running gradient.
    descent = Descent(
        problem.curvature, now.lipschitz, 0.7 * target, budget, accuracy, problem.exact
    )
    coef, gradient, lipschitz, steps, status, working = _solve_block(
        loss, problem.penalty, now, lam, descent, capacity
    )
    excess = problem.penalty._excess(coef, gradient, lam)
    violation = xp.max(excess, axis=1, initial=0)
    diverged = loss.diverged(coef, gradient, problem.curvature, accuracy.size) | xp.isnan(violation)
    if loss.certifies:
        beyond = excess > accuracy.limit
        unmet = beyond | (~working & accuracy.in_doubt(coef, excess, allowance))
        # Even a point that cannot be certified gets the columns that it plainly lacks.
        floor = 10 * accuracy.noise(coef) * (accuracy.size * accuracy.root)
        lacking = ~working & beyond & (excess > floor)
        unmet = xp.where(status[:, None] == Status.UNCERTIFIED.value, lacking, unmet)
    else:
        unmet = (excess > target) & (status[:, None] != Status.UNCERTIFIED.value)
    status = xp.where(xp.any(unmet, axis=1), Status.MAX_ITER.value, status)
    coef = xp.where(diverged[:, None], 0, coef)

    settled = xp.all(diverged | (status != Status.MAX_ITER.value))
    moving_on = settled | (steps >= budget) | (now.rounds >= _MAX_ROUNDS)
    too_many = xp.sum(coef != 0, axis=1, dtype=np.int32) > problem.max_features
    saturated = loss.saturated(coef)
    last_block = now.block == len(problem.lambdas) - 1
    done = moving_on & (last_block | xp.any(diverged | too_many | saturated))

    block = now.block + (moving_on & ~done).astype(now.block.dtype)
    next_lam, start = problem.lambdas[block], now.coef[block]
    if problem.extrapolate:
        start = problem.penalty._clip(_extrapolated(coef, lam, next_lam))
    start = xp.where(block == now.block, coef, start)
    # Having moved on, the last gradient is the best guess at which columns enter next.
    gradient = xp.where(moving_on, gradient[-1:], gradient)
    excess = problem.penalty._excess(start, gradient, next_lam)
    return Progress(
        coef=put(put(now.coef, now.block, coef), block, start),
        violation=put(now.violation, now.block, xp.where(diverged, np.nan, violation)),
        status=put(now.status, now.block, status),
        saturated=put(now.saturated, now.block, saturated),
        n_iter=put(now.n_iter, now.block, spent + steps),
        block=block,
        rounds=xp.where(moving_on, 0, now.rounds + 1),
        priority=priority_of(start, excess, accuracy),
        # Easing off lets an estimate that overshot come back down.
        lipschitz=xp.where(moving_on, xp.maximum(0.85 * xp.max(lipschitz), 1), lipschitz),
        done=done,
    )


def _solve_block(
    loss: Loss, penalty: Penalty, now: Progress, lam: Array, descent: Descent, capacity: int
) -> tuple[Array, ...]:
    """What `Loss.solve` gives, with the gradient and the working set's flags, on all p columns."""
    xp, start = namespace(lam), now.coef[now.block]
    working = xp.zeros((1, start.shape[1]), bool)
    if capacity == start.shape[1]:
        coef, *outcome = loss.solve(penalty, lam, start, descent)
        return coef, loss.gradient(coef), *outcome, ~working
    index = largest_positions(now.priority, capacity)
    block, gradient_of = loss.restrict(index)
    descent = descent._replace(
        curvature=take_columns(descent.curvature, index),
        tolerance=take_columns(descent.tolerance, index),
        accuracy=descent.accuracy.take(index),
    )
    lam, part = take_columns(lam, index), take_columns(start, index)
    part, *outcome = block.solve(penalty._take(index), lam, part, descent)
    coef = put(xp.zeros_like(start), np.s_[:, index], part)
    return coef, gradient_of(part), *outcome, put(working, np.s_[:, index], True)


def _extrapolated(coef: Array, lam: Array, next_lam: Array) -> Array:
    """Continue the path in a straight line, as a lasso's runs between its kinks."""
    xp = namespace(coef)
    back = max(len(coef) - 3, 0)
    last, run = coef[-1:], lam[-1:] - lam[back : back + 1]
    reach = xp.where(run == 0, 0, xp.clip((next_lam - lam[-1:]) / run, 0, 5))
    guess = last + reach * (last - coef[back : back + 1])
    return xp.where(xp.sign(guess) == xp.sign(last), guess, 0)

"""Follow a path on a working set of fixed capacity, a block of lambdas at a time."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import (
    largest_positions,
    namespace,
    put,
)
from lpdjax._running.executor import stage
from lpdjax._running.loops import while_loop
from lpdjax._running.record import Record, static
from lpdjax._solve.loss import Descent, Loss
from lpdjax._solve.penalty import Penalty, take_columns

_FULL = 0.8  # of the capacity; the rest is room for the columns about to enter
_ROUNDS_BEFORE_GROWING = 4
_MAX_ROUNDS = 30  # on one block; only a tolerance below the rounding error gets here
# Steps before float32 gives a block up: if rounding could be what holds it back, and otherwise.
_SHORT_PATIENCE, _PATIENCE = 300, 3000


class Problem(Record):
    """What stays fixed along a path. Per-column values have shape (1, p)."""

    curvature: Array
    penalty: Penalty
    lambdas: Array  # (blocks, k, 1), or (blocks, k, p) for a lambda of each column's own
    tolerance: Array
    max_iter: Array
    max_features: Array
    can_widen: Array  # the driver can take a block that stalls on to float64
    extrapolate: bool = static()  # guess each block from the last, for want of a warm start


class Progress(Record):
    coef: Array  # (blocks, k, p): solutions, and from `block` on the starting points
    violation: Array  # (blocks, k): infinite until reached, NaN where diverged
    saturated: Array  # (blocks, k)
    n_iter: Array  # (blocks,)
    block: Array
    rounds: Array  # working sets tried on this block
    priority: Array  # (p,): infinite on the support
    lipschitz: Array  # (k, 1)
    done: Array
    stalled: Array  # and so done, in this precision


def priority_of(coef: Array, excess: Array) -> Array:
    xp = namespace(coef)
    return xp.max(xp.where(coef != 0, np.inf, excess), axis=0)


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
    limit = _step_limit(problem, now)
    budget = xp.maximum(limit - spent, 0)
    coef, gradient, lipschitz, steps = _solve_block(loss, problem, now, lam, budget, capacity)
    violation = xp.max(problem.penalty._excess(coef, gradient, lam), axis=1, initial=0)
    size = xp.maximum(problem.tolerance, np.finfo(coef.dtype).tiny ** 0.9)
    diverged = loss.diverged(coef, gradient, problem.curvature, size) | xp.isnan(violation)
    coef = xp.where(diverged[:, None], 0, coef)

    settled = xp.all(diverged | (violation <= problem.tolerance))
    exhausted = (steps >= budget) | (now.rounds >= _MAX_ROUNDS)
    stalled = exhausted & ~settled & problem.can_widen & (spent + steps < problem.max_iter)
    moving_on = settled | (exhausted & ~stalled)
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
        saturated=put(now.saturated, now.block, saturated),
        n_iter=put(now.n_iter, now.block, spent + steps),
        block=block,
        rounds=xp.where(moving_on, 0, now.rounds + 1),
        priority=priority_of(start, excess),
        # Easing off lets an estimate that overshot come back down.
        lipschitz=xp.where(moving_on, xp.maximum(0.85 * xp.max(lipschitz), 1), lipschitz),
        done=done | stalled,
        stalled=stalled,
    )


def _step_limit(problem: Problem, now: Progress) -> Array:
    xp = namespace(problem)
    # A gradient below this moves the largest coefficient by less than its own rounding.
    start = now.coef[now.block]
    unseen = xp.max(now.lipschitz * problem.curvature * xp.abs(start)) * np.finfo(start.dtype).eps
    patience = xp.where(unseen > problem.tolerance, _SHORT_PATIENCE, _PATIENCE).astype(np.int32)
    return xp.where(problem.can_widen, xp.minimum(patience, problem.max_iter), problem.max_iter)


def _solve_block(
    loss: Loss, problem: Problem, now: Progress, lam: Array, budget: Array, capacity: int
) -> tuple[Array, Array, Array, Array]:
    """The block's coefficients and their gradient, on all p columns."""
    xp, start, penalty = namespace(lam), now.coef[now.block], problem.penalty
    # Aiming below the tolerance leaves room for the drift of FISTA's running gradient.
    descent = Descent(problem.curvature, now.lipschitz, 0.7 * problem.tolerance, budget)
    if capacity == start.shape[1]:
        coef, lipschitz, steps = loss.minimise(penalty, lam, start, descent)
        return coef, loss.gradient(coef), lipschitz, steps
    index = largest_positions(now.priority / xp.maximum(problem.tolerance, 1e-30), capacity)
    block, gradient_of = loss.restrict(index)
    lam, part, curvature = (take_columns(a, index) for a in (lam, start, problem.curvature))
    descent = descent._replace(curvature=curvature)
    part, lipschitz, steps = block.minimise(penalty._take(index), lam, part, descent)
    return put(xp.zeros_like(start), np.s_[:, index], part), gradient_of(part), lipschitz, steps


def _extrapolated(coef: Array, lam: Array, next_lam: Array) -> Array:
    """Continue the path in a straight line, as a lasso's runs between its kinks."""
    xp = namespace(coef)
    back = max(len(coef) - 3, 0)
    last, run = coef[-1:], lam[-1:] - lam[back : back + 1]
    reach = xp.where(run == 0, 0, xp.clip((next_lam - lam[-1:]) / run, 0, 5))
    guess = last + reach * (last - coef[back : back + 1])
    return xp.where(xp.sign(guess) == xp.sign(last), guess, 0)

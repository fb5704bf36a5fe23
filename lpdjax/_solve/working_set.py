"""Follow a path on a working set of fixed capacity, a block of lambdas at a time."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import largest_positions, namespace, put, snug, write_window
from lpdjax._running.executor import stage
from lpdjax._running.loops import while_loop
from lpdjax._running.record import Record, static
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.loss import Descent, Loss
from lpdjax._solve.penalty import Penalty, take_columns
from lpdjax._solve.status import Status

_FULL = 0.8  # of the capacity; the rest is room for the columns about to enter
_SPARE = 24  # columns, in a working set that is cut to size
_ROUNDS_BEFORE_GROWING = 4
_MAX_ROUNDS = 30  # on one block; only a tolerance below the rounding error gets here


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
    paused: Array  # at a block that needs the exact finish


def priority_of(coef: Array, excess: Array, accuracy: Accuracy) -> Array:
    xp = namespace(coef)
    pull = excess.max(axis=0) / (accuracy.size * accuracy.unit[0])
    return xp.where((coef != 0).any(axis=0), np.inf, pull)


@stage("capacity")
def advance(loss: Loss, problem: Problem, progress: Progress, capacity: int) -> Progress:
    """As `advance_and_finish`, but it pauses where the finish is needed, so compiles sooner."""
    return _advance(loss, problem, progress, capacity, finishing=False)


@stage("capacity")
def advance_and_finish(loss: Loss, problem: Problem, progress: Progress, capacity: int) -> Progress:
    """Carry the path on until it ends or its support crowds the working set."""
    return _advance(loss, problem, progress, capacity, finishing=True)


def _advance(
    loss: Loss, problem: Problem, progress: Progress, capacity: int, finishing: bool
) -> Progress:
    xp = namespace(problem.lambdas)
    p = problem.curvature.shape[1]

    def has_room(progress: Progress) -> Array:
        going = ~progress.done & ~progress.paused
        if capacity == p:
            return going
        fits = (progress.priority == np.inf).sum() <= int(_FULL * capacity)
        return going & fits & (progress.rounds != _ROUNDS_BEFORE_GROWING)

    # A block that stalled in a smaller working set starts afresh in this one.
    progress = progress._replace(rounds=xp.int32(0), paused=xp.asarray(False))
    progress = progress._replace(coef=xp.array(progress.coef))  # the rounds write in place
    return while_loop(
        has_room, lambda now: _round(loss, problem, now, capacity, finishing), progress
    )


def _round(loss: Loss, problem: Problem, now: Progress, capacity: int, finishing: bool) -> Progress:
    """Solve one block on one working set, then check every column."""
    xp, penalty, accuracy = namespace(problem.lambdas), problem.penalty, problem.accuracy
    lam, spent = problem.lambdas[now.block], now.n_iter[now.block]
    budget = xp.maximum(problem.max_iter - spent, 0)
    allowance = accuracy.allowance(penalty, lam)
    target = accuracy.target(allowance)
    # Aiming below the target leaves room for the drift of FISTA's running gradient.
    descent = Descent(
        problem.curvature, now.lipschitz, 0.7 * target, budget, accuracy, finishing, problem.exact
    )
    coef, gradient, lipschitz, steps, status, working = _solve_block(
        loss, penalty, now, lam, descent, capacity
    )
    excess = penalty._excess(coef, gradient, lam)
    violation = excess.max(axis=1, initial=0)
    diverged = loss.diverged(coef, gradient, problem.curvature, accuracy.size) | xp.isnan(violation)
    beyond, doubts = excess > accuracy.limit, accuracy.in_doubt(coef, excess, allowance)
    if finishing:
        # Even a point that cannot be certified gets the columns that it plainly lacks.
        floor = 10 * accuracy.noise(coef) * (accuracy.size * accuracy.root)
        lacking, paused = ~working & beyond & (excess > floor), xp.asarray(False)
        given_up = status[:, None] == Status.UNCERTIFIED.value
        unmet = xp.where(given_up, lacking, beyond | (doubts & ~working))
    else:
        unmet, stalled = beyond | doubts, (status == Status.MAX_ITER.value).any()
        paused = (stalled | (unmet & working).any()) & (steps < budget) & ~diverged.any()
        # The finish is quicker from the sparse start than from where FISTA stalled.
        coef = xp.where(paused & stalled, now.coef[now.block], coef)
        status = xp.zeros_like(status)
    status = xp.where(unmet.any(axis=1), Status.MAX_ITER.value, status)
    coef = xp.where(diverged[:, None], 0, coef)

    settled = (diverged | (status != Status.MAX_ITER.value)).all()
    moving_on = ~paused & (settled | (steps >= budget) | (now.rounds >= _MAX_ROUNDS))
    too_many = (coef != 0).sum(axis=1, dtype=np.int32) > problem.max_features
    saturated = loss.saturated(coef)
    last_block = now.block == len(problem.lambdas) - 1
    done = moving_on & (last_block | (diverged | too_many | saturated).any())

    block = now.block + (moving_on & ~done).astype(now.block.dtype)
    next_lam, start = problem.lambdas[block], now.coef[block]
    if problem.extrapolate:
        start = penalty._clip(_extrapolated(coef, lam, next_lam))
    start = xp.where(block == now.block, coef, start)
    # Having moved on, the last gradient is the best guess at which columns enter next.
    gradient = xp.where(moving_on, gradient[-1:], gradient)
    excess = penalty._excess(start, gradient, next_lam)
    return Progress(
        coef=write_window(write_window(now.coef, coef[None], now.block), start[None], block),
        violation=put(now.violation, now.block, xp.where(diverged, np.nan, violation)),
        status=put(now.status, now.block, status),
        saturated=put(now.saturated, now.block, saturated),
        n_iter=put(now.n_iter, now.block, spent + steps),
        block=block,
        rounds=xp.where(moving_on, 0, now.rounds + 1),
        priority=priority_of(start, excess, accuracy),
        # Easing off lets an estimate that overshot come back down.
        lipschitz=xp.where(moving_on, xp.maximum(0.85 * lipschitz.max(), 1), lipschitz),
        done=done,
        paused=paused,
    )


def _solve_block(
    loss: Loss, penalty: Penalty, now: Progress, lam: Array, descent: Descent, capacity: int
) -> tuple[Array, ...]:
    """What `Loss.solve` gives, with the gradient and the working set's flags, on all p columns."""
    xp, start = namespace(lam), now.coef[now.block]
    working = xp.zeros((1, start.shape[1]), bool)
    # Room for the columns that are pulled, but at most for the support to double.
    support, wanted = (f.sum(dtype=np.int32) for f in (now.priority == np.inf, now.priority > 0))
    room = xp.minimum(wanted - support, support + _SPARE) + support // 8 + _SPARE
    width = snug(support + (room << xp.minimum(now.rounds, 10).astype(room.dtype)), capacity)
    if width == start.shape[1] or (capacity == start.shape[1] and width > 0.85 * capacity):
        coef, *outcome = loss.solve(penalty, lam, start, descent)
        return coef, loss.gradient(coef), *outcome, ~working
    index = largest_positions(now.priority, width)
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
    reach = xp.where(run == 0, 0, xp.minimum(xp.maximum((next_lam - lam[-1:]) / run, 0), 5))
    guess = last + reach * (last - coef[back : back + 1])
    return xp.where(xp.sign(guess) == xp.sign(last), guess, 0)

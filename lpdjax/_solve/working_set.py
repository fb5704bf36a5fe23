"""Follow a path on a working set of fixed capacity, a block of lambdas at a time."""

import jax.numpy as jnp
from jax import Array, lax

from lpdjax._moments.gram import Gram
from lpdjax._running.executor import stage
from lpdjax._running.record import Record, static
from lpdjax._solve.fista import fista
from lpdjax._solve.penalty import Penalty, take_columns

_FULL = 0.8  # of the capacity; the rest is room for the columns about to enter
_ROUNDS_BEFORE_GROWING = 4
_MAX_ROUNDS = 30  # on one block; only a tolerance below the rounding error gets here
# Steps before float32 gives a block up: if rounding could be what holds it back, and otherwise.
_SHORT_PATIENCE, _PATIENCE = 300, 3000


class Problem(Record):
    """What stays fixed along a path. Per-column values have shape (1, p)."""

    rho: Array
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
    n_iter: Array  # (blocks,)
    block: Array
    rounds: Array  # working sets tried on this block
    priority: Array  # (p,): infinite on the support
    lipschitz: Array  # (k, 1)
    done: Array
    stalled: Array  # and so done, in this precision


def priority_of(coef: Array, excess: Array) -> Array:
    return jnp.max(jnp.where(coef != 0, jnp.inf, excess), axis=0)


@stage("capacity")
def advance(gram: Gram, problem: Problem, progress: Progress, capacity: int) -> Progress:
    """Carry the path on until it ends or its support crowds the working set."""
    p = problem.rho.shape[1]

    def has_room(progress: Progress) -> Array:
        if capacity == p:
            return ~progress.done
        fits = jnp.sum(jnp.isposinf(progress.priority)) <= int(_FULL * capacity)
        return ~progress.done & fits & (progress.rounds != _ROUNDS_BEFORE_GROWING)

    # A block that stalled in a smaller working set starts afresh in this one.
    progress = progress._replace(rounds=jnp.zeros_like(progress.rounds))
    return lax.while_loop(has_room, lambda now: _round(gram, problem, now, capacity), progress)


def _round(gram: Gram, problem: Problem, now: Progress, capacity: int) -> Progress:
    """Solve one block on one working set, then check every column."""
    lam, spent = _at(problem.lambdas, now.block), _at(now.n_iter, now.block)
    limit = _step_limit(problem, now)
    budget = jnp.maximum(limit - spent, 0)
    coef, product, lipschitz, steps = _solve_block(gram, problem, now, lam, budget, capacity)
    gradient = product - problem.rho
    violation = jnp.max(problem.penalty._excess(coef, gradient, lam), axis=1, initial=0)
    # Negative curvature along the solution itself means that the objective has no floor.
    size = jnp.maximum(problem.tolerance, jnp.finfo(coef.dtype).tiny ** 0.9)
    bending = jnp.sum(coef / size * (product + 1e-3 * problem.curvature * coef), axis=1)
    diverged = ~(bending >= 0) | ~jnp.isfinite(bending) | jnp.isnan(violation)
    coef = jnp.where(diverged[:, None], 0, coef)

    settled = jnp.all(diverged | (violation <= problem.tolerance))
    exhausted = (steps >= budget) | (now.rounds >= _MAX_ROUNDS)
    stalled = exhausted & ~settled & problem.can_widen & (spent + steps < problem.max_iter)
    moving_on = settled | (exhausted & ~stalled)
    too_many = jnp.sum(coef != 0, axis=1, dtype=jnp.int32) > problem.max_features
    last_block = now.block == len(problem.lambdas) - 1
    done = moving_on & (last_block | jnp.any(diverged | too_many))

    block = now.block + (moving_on & ~done).astype(now.block.dtype)
    next_lam, start = _at(problem.lambdas, block), _at(now.coef, block)
    if problem.extrapolate:
        start = problem.penalty._clip(_extrapolated(coef, lam, next_lam))
    start = jnp.where(block == now.block, coef, start)
    # Having moved on, the last gradient is the best guess at which columns enter next.
    gradient = jnp.where(moving_on, gradient[-1:], gradient)
    excess = problem.penalty._excess(start, gradient, next_lam)
    return Progress(
        coef=_put(_put(now.coef, coef, now.block), start, block),
        violation=_put(now.violation, jnp.where(diverged, jnp.nan, violation), now.block),
        n_iter=_put(now.n_iter, spent + steps, now.block),
        block=block,
        rounds=jnp.where(moving_on, 0, now.rounds + 1),
        priority=priority_of(start, excess),
        # Easing off lets an estimate that overshot come back down.
        lipschitz=jnp.where(moving_on, jnp.maximum(0.85 * jnp.max(lipschitz), 1), lipschitz),
        done=done | stalled,
        stalled=stalled,
    )


def _step_limit(problem: Problem, now: Progress) -> Array:
    # A gradient below this moves the largest coefficient by less than its own rounding.
    start = _at(now.coef, now.block)
    unseen = (
        jnp.max(now.lipschitz * problem.curvature * jnp.abs(start)) * jnp.finfo(start.dtype).eps
    )
    patience = jnp.where(unseen > problem.tolerance, _SHORT_PATIENCE, _PATIENCE).astype(jnp.int32)
    return jnp.where(problem.can_widen, jnp.minimum(patience, problem.max_iter), problem.max_iter)


def _solve_block(
    gram: Gram, problem: Problem, now: Progress, lam: Array, budget: Array, capacity: int
) -> tuple[Array, Array, Array, Array]:
    """The block's coefficients and their product with the Gram matrix, on all p columns."""
    start, penalty = _at(now.coef, now.block), problem.penalty
    rho, curvature = problem.rho, problem.curvature
    # Aiming below the tolerance leaves room for the drift of FISTA's running gradient.
    limits = now.lipschitz, 0.7 * problem.tolerance, budget
    if capacity == rho.shape[1]:
        coef, lipschitz, steps = fista(gram, rho, penalty, lam, start, curvature, *limits)
        return coef, gram.apply(coef), lipschitz, steps
    # Only float32 has a fast top-k, and only the order matters.
    ranking = (now.priority / jnp.maximum(problem.tolerance, 1e-30)).astype(jnp.float32)
    index = lax.top_k(ranking, capacity)[1]
    block, across = gram.restrict(index)
    rho, lam, part, curvature = (take_columns(a, index) for a in (rho, lam, start, curvature))
    part, lipschitz, steps = fista(block, rho, penalty._take(index), lam, part, curvature, *limits)
    coef = jnp.zeros_like(start).at[:, index].set(part, mode="promise_in_bounds")
    return coef, across(part), lipschitz, steps


def _extrapolated(coef: Array, lam: Array, next_lam: Array) -> Array:
    """Continue the path in a straight line, as a lasso's runs between its kinks."""
    back = max(len(coef) - 3, 0)
    last, run = coef[-1:], lam[-1:] - lam[back : back + 1]
    reach = jnp.where(run == 0, 0, jnp.clip((next_lam - lam[-1:]) / run, 0, 5))
    guess = last + reach * (last - coef[back : back + 1])
    return jnp.where(jnp.sign(guess) == jnp.sign(last), guess, 0)


def _at(stack: Array, block: Array) -> Array:
    return lax.dynamic_index_in_dim(stack, block, keepdims=False, allow_negative_indices=False)


def _put(stack: Array, values: Array, block: Array) -> Array:
    return lax.dynamic_update_index_in_dim(stack, values, block, 0, allow_negative_indices=False)

"""A few lambdas on a few columns, and the two ways in which arrays solve them."""

import jax
import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.loops import cond
from lpdjax._solve.arrays.active_set import ActiveSet
from lpdjax._solve.arrays.finish import finish, is_well_conditioned
from lpdjax._solve.arrays.fista import fista
from lpdjax._solve.arrays.newton import exact_newton, proximal_newton
from lpdjax._solve.likelihood import Likelihood
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.problem import Problem

_ALWAYS_FORMED = 4096  # columns; a wider Gram block is factorised only if it is held in full
_SMALL_HESSIAN = 512  # columns, however few the rows
_MOST_PATIENCE = 1500  # steps; any longer, and FISTA has stalled on rounding
_STEPS_BEFORE_EXACT = 60  # enough to find most supports, which leaves the finish a step or two


def _can_factorise(block: Problem) -> bool:
    loss, width = block.loss, block.width
    if isinstance(loss, Likelihood):
        return width <= max(2 * loss.offset.size, _SMALL_HESSIAN)
    return width**2 <= max(_ALWAYS_FORMED**2, *map(np.size, jax.tree.leaves(loss)))


def descend(block: Problem, start: Array, lipschitz: Array) -> tuple[Array, Array, Array]:
    """First-order steps, about as many as a finish would cost. Gives `fista`'s results."""
    if _can_factorise(block):
        patience = min(max(4 * block.width, 300), _MOST_PATIENCE)
        # Where the objective is not convex, the finish gains little on FISTA.
        patience = patience if block.penalty.convex else _MOST_PATIENCE
        patience = _STEPS_BEFORE_EXACT if block.exact else patience
        block = block._replace(max_steps=namespace(start).minimum(block.max_steps, patience))
    # Aiming below the target leaves room for the drift of FISTA's running gradient.
    aim = 0.7 * block.accuracy.target(block.allowance())
    if not isinstance(block.loss, Quadratic):
        return proximal_newton(block, start, aim, lipschitz)
    weights = block.penalty._step_weights(block.accuracy.unit**2)
    settled = namespace(aim).maximum(aim, 0.7 * block.accuracy.limit)
    limits = weights, lipschitz, (aim, settled), block.max_steps
    return fista(block.loss, block.penalty, block.lam, start, *limits)


def certify(block: Problem, coef: Array) -> tuple[Array, Array, Array]:
    """Show each row to be harmless, or solve it exactly. Gives coefficients, steps and statuses.

    CONVERGED leaves the verdict to the check on all columns, MAX_ITER asks for another round,
    and UNCERTIFIED says that none would help.
    """
    xp, loss, accuracy = namespace(coef), block.loss, block.accuracy
    gradient, allowance = loss.gradient(coef), block.allowance()
    excess = block.penalty._excess(coef, gradient, block.lam)
    if not _can_factorise(block):
        return coef, 0 * block.max_steps, accuracy.status_unaided(coef, excess, allowance)
    unfinished = (excess > accuracy.limit).any(axis=1)
    doubts = accuracy.in_doubt(coef, excess, allowance)
    doubted = (doubts & (accuracy.column_scale > 0)).any(axis=1)
    if isinstance(loss, Quadratic):
        model = ActiveSet.of(block, loss.gram.dense(), loss.rho, accuracy)

    def ill_conditioned() -> Array:
        # One Hessian judges them all: that of the closest fit, which has the least curvature.
        judge = model if isinstance(loss, Quadratic) else ActiveSet.near(block, coef, gradient)
        return doubted & ~is_well_conditioned(judge, coef, excess)[:, 0]

    needed = unfinished | doubted
    if block.expects_doubt:  # one solve for all the rows then spares each its own
        needed = unfinished | cond((doubted & ~unfinished).any(), ill_conditioned, lambda: needed)
    if not isinstance(loss, Quadratic):
        return exact_newton(block, coef, needed, unfinished)
    found, steps, status = finish(model, coef, (needed | block.exact)[:, None], block.max_steps)
    kept = needed[:, None] | (status == 0)
    return xp.where(kept, found, coef), steps, xp.where(needed, status[:, 0], 0)

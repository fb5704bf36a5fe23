"""Proximal Newton for a likelihood: the quadratic that stands in for it, and the test of a step.

The lambdas of a block share one Hessian, each with a stiffness of its own. A step along which the
loss curves much more than its model is refused, and the model stiffened. That needs only
gradients, which keep their digits where the objective would not.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._moments.gram import ShrunkGram
from lpdjax._native.layout import LAST_GAIN, PERFECT_FIT
from lpdjax._running.arrays import along_rows, namespace, take
from lpdjax._running.linalg import divide, matmul
from lpdjax._solve.arrays.polish import OPEN, UNCERTIFIED, Model
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.problem import Problem

_TOO_CURVED = 1.6  # the loss along a step, over the model. At 2 the objective would stop falling


class PathIterate(NamedTuple):
    """One row to a lambda. Least squares needs only the first two."""

    coef: Array
    gradient: Array
    eta: Any = None  # (k, K, n)
    stiffness: Any = None  # (k, 1)


def origin(loss: Any, like: Array) -> PathIterate:
    """Where a row falls back to, if its start overflows."""
    xp, eta = namespace(like), loss.null[0]
    zeros, eta = xp.zeros_like(like), xp.broadcast_to(eta, (len(like), *eta.shape[1:]))
    return PathIterate(zeros, zeros + loss.gradient_at_zero(), eta, zeros[:, :1] + 1)


def tested(loss: Any, last: PathIterate, coef: Array, expected: Array) -> tuple[PathIterate, Array]:
    """The next iterate, and where that is `coef`. The model `expected` so much curvature, or 0."""
    xp, eta = namespace(coef), loss.predictor(coef)
    gradient = loss.gradient_at(eta)
    bends = (coef - last.coef) * (gradient - last.gradient)
    overflowed, actual = along_rows([~xp.isfinite(gradient)], [bends])
    ratio = xp.where(expected > 0, actual / expected, 1)
    # Far out, a loss grows more slowly than any quadratic. No solution is worse than the null.
    astray = ~(loss.deviance_at(eta) <= 2 * abs(loss.deviance_at(loss.null[0])))[:, None]
    ratio = xp.where(overflowed | astray | xp.isnan(ratio), np.inf, ratio)
    taken = ratio <= _TOO_CURVED
    coef, gradient = xp.where(taken, coef, last.coef), xp.where(taken, gradient, last.gradient)
    eta = xp.where(taken[:, :, None], eta, last.eta)
    return PathIterate(coef, gradient, eta, last.stiffness * xp.clip(ratio, 0.5, 8)), taken


def for_polish(at: PathIterate, polishing: Array) -> PathIterate:
    """On its own Hessian a row takes whole steps, since only those land on zeros and bounds."""
    whole = polishing & (at.stiffness < _TOO_CURVED)
    return at._replace(stiffness=namespace(at).where(whole, 1, at.stiffness))


def shared_model(block: Problem, at: PathIterate, row: Array) -> Quadratic:
    """For FISTA: every lambda's quadratic, with the Hessian of one."""
    loss: Any = block.loss
    hessian = loss.hessian_at(take(at.eta, row[None]))
    ridge = np.finfo(at.coef.dtype).eps * hessian.diagonal().max()
    gram = ShrunkGram(hessian, at.stiffness, ridge * at.stiffness)
    return Quadratic(gram, gram.apply(at.coef) - at.gradient)


def exact_model(block: Problem, at: PathIterate, row: Array) -> Model:
    """For the polish: the same, formed, and in the scale of that Hessian."""
    xp, null, lam = namespace(at.coef), block.accuracy, take(block.lam, row[None])
    loss: Any = block.loss
    # Only the penalty decides a move common to all classes, so it must hardly be resisted;
    # unless lambda is too small to decide anything.
    idle = xp.all(xp.where(xp.isfinite(lam), lam, 0) <= 0.01 * null.limit.max())
    share = xp.where(idle, 0.01, 30 * np.finfo(lam.dtype).eps ** 0.5).astype(lam.dtype)
    hessian = loss.definite_hessian(take(at.eta, row[None]), share)
    scale = xp.sqrt(xp.maximum(xp.diagonal(hessian), 0))[None] * xp.sign(null.column_scale)
    # As a fit nears perfection its slopes shrink with its curvature; its coefficients do not.
    shrinking = xp.max(divide(scale, null.column_scale))
    size = null.size * xp.where(shrinking > 0, shrinking, 1)
    local = null._replace(column_scale=scale, size=size)
    rho = matmul(at.coef, hessian) - at.gradient
    return Model(hessian / local.unit / local.unit.T, rho, block.penalty, block.lam, local)


def exact_step(
    block: Problem, model: Model, at: PathIterate, best: Array, status: Array, idle: Array
) -> tuple[Array, Array, Array]:
    """Toward the model's `best` point. Gives the new point, its status and the curvature."""
    xp, null, local, move = namespace(best), block.accuracy, model.accuracy, best - at.coef
    loss: Any = block.loss
    # A slope well above its rounding must be within its allowance, however flat its direction.
    rounding = 100 * local.noise(at.coef) * (local.size * local.column_scale)
    aim = xp.clip(
        local.allowance(block.penalty, block.lam) + rounding, 0.01 * null.limit, null.limit
    )
    excess = block.penalty._excess(at.coef, at.gradient, block.lam)
    above, gain = along_rows([excess > aim], [move * model.times(move)])
    deviance = xp.maximum(loss.deviance_at(at.eta), PERFECT_FIT * null.size**2)[:, None]
    negligible = LAST_GAIN * null.share**2 * deviance
    small = gain <= negligible
    # What the model cannot certify is not worth many steps: only more precision would help.
    futile = (status == UNCERTIFIED) & (gain <= 1000 * negligible) & (idle >= 3)
    coef = xp.where(small, best, best - (1 - 1 / at.stiffness) * move)
    expected = xp.where(small, 0, gain / at.stiffness)
    return coef, xp.where(small & ~above | futile, status, OPEN), expected

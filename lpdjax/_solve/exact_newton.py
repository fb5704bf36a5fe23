"""The exact finish of a likelihood: Newton steps, each solved by the active-set method."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import scan, while_loop
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.finish import finish, is_well_conditioned
from lpdjax._solve.newton import Block
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.proximal_newton import TOO_BENT
from lpdjax._solve.status import Status

if TYPE_CHECKING:
    from lpdjax._solve.likelihood import Likelihood

_MOST_STEPS = 60  # under separation, each cuts the loss by a factor e
_MOST_HALVINGS = 40
_MOST_IDLE = 4  # steps that gain nothing, before rounding is blamed
_LAST_GAIN = 0.01  # of `tol` times the deviance: what the final step may still gain
_PERFECT_FIT = 1e-6  # a deviance below this share of one column's gain counts as that much


class _Search(NamedTuple):
    """Of one lambda."""

    coef: Array  # (1, w)
    gradient: Array
    status: Array
    idle: Array
    count: Array  # of Newton steps
    steps: Array  # of the active-set method


def is_well_conditioned_at(
    loss: "Likelihood",
    penalty: Penalty,
    lam: Array,
    coef: Array,
    gradient: Array,
    accuracy: Accuracy,
) -> Array:
    """Shape (k, 1), by the last row's Hessian: the closest fit has the least curvature."""
    block = _model(loss, penalty, lam, coef, gradient, accuracy)
    return is_well_conditioned(block, coef, penalty._excess(coef, gradient, lam))


def exact_newton(
    loss: "Likelihood",
    penalty: Penalty,
    lam: Array,
    start: Array,
    wanted: Array,
    follows: Array,
    accuracy: Accuracy,
    max_steps: Array,
) -> tuple[Array, Array, Array]:
    """Solve the `wanted` rows in turn. Gives coefficients, steps, and a status for each row.

    A row that `follows` starts from the answer to the one before it.
    """
    xp = namespace(start)

    def solve_row(
        before: tuple[Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        lam, own, wanted, follows = row
        coef, zero = xp.where(follows, before[0], own)[None], xp.zeros_like(max_steps)
        status = xp.where(wanted, Status.MAX_ITER.value, Status.CONVERGED.value).astype(np.int32)
        last = while_loop(
            lambda now: (now.status == Status.MAX_ITER.value) & (now.steps < max_steps),
            lambda now: _step(loss, penalty, lam[None], now, accuracy, max_steps),
            _Search(coef, loss.gradient(coef), status, zero, zero, zero),
        )
        return (last.coef[0], xp.maximum(before[1], last.steps)), (last.coef[0], last.status)

    rows = lam, start, wanted[:, 0], follows[:, 0]
    (_, steps), (coef, status) = scan(solve_row, (start[0], xp.zeros_like(max_steps)), rows)
    return coef, steps, status


def _model(
    loss: "Likelihood",
    penalty: Penalty,
    lam: Array,
    coef: Array,
    gradient: Array,
    accuracy: Accuracy,
) -> Block:
    """The quadratic with each row's gradient and the last row's Hessian, in its own scale."""
    xp, hessian = namespace(coef), loss.definite_hessian(coef[-1:])
    root = xp.where(accuracy.root > 0, xp.sqrt(xp.maximum(xp.diagonal(hessian), 0))[None], 0)
    # As a fit nears perfection its slopes shrink with its curvature, but its coefficients do not.
    shrinking = xp.max(divide(root, accuracy.root))
    local = accuracy._replace(root=root, size=accuracy.size * xp.where(shrinking > 0, shrinking, 1))
    rho = matmul(coef, hessian) - gradient
    return Block(hessian / local.unit / local.unit.T, rho, penalty, lam, local)


def _step(
    loss: "Likelihood",
    penalty: Penalty,
    lam: Array,
    now: _Search,
    accuracy: Accuracy,
    max_steps: Array,
) -> _Search:
    xp, block = namespace(now.coef), _model(loss, penalty, lam, now.coef, now.gradient, accuracy)
    budget = xp.minimum(max_steps - now.steps, 100 + 5 * now.coef.shape[1])
    aim, steps, verdict = finish(block, now.coef, xp.ones((1, 1), bool), budget)
    move, verdict = aim - now.coef, verdict[0, 0]
    scaled = move * block.accuracy.unit
    gain = xp.sum(scaled * matmul(scaled, block.matrix))
    deviance = xp.maximum(loss.deviance(now.coef)[0], _PERFECT_FIT * accuracy.size**2)
    negligible = _LAST_GAIN * accuracy.share**2 * deviance

    def too_bent(trial: tuple[Array, Array]) -> Array:
        """Judged by gradients, which keep their digits where the objective would not."""
        share, gradient = trial
        sound = xp.sum(move * (gradient - now.gradient)) <= TOO_BENT * gain + negligible
        return ~sound & (share > 0.5**_MOST_HALVINGS)

    def halved(trial: tuple[Array, Array]) -> tuple[Array, Array]:
        return trial[0] / 2, loss.gradient(now.coef + trial[0] / 2 * move)

    share, gradient = while_loop(too_bent, halved, (xp.ones_like(gain), loss.gradient(aim)))
    coef = xp.where(share == 1, aim, now.coef + share * move)
    failed = ~xp.all(xp.isfinite(gradient))
    coef, gradient = xp.where(failed, now.coef, coef), xp.where(failed, now.gradient, gradient)

    excess, local = penalty._excess(coef, gradient, lam), block.accuracy
    # A slope well above its rounding must be within its allowance, however flat its direction.
    rounding = 100 * local.noise(coef) * (local.size * local.root)
    reachable = xp.maximum(local.allowance(penalty, lam) + rounding, 0.01 * accuracy.limit)
    within = xp.all(excess <= xp.minimum(reachable, accuracy.limit))
    arrived = (share == 1) & (gain <= negligible) & (verdict != Status.MAX_ITER.value)
    # What the model cannot certify is not worth many steps: more precision must follow.
    idle = now.idle + (arrived | (verdict != Status.CONVERGED.value)).astype(now.idle.dtype)
    hopeless = (
        failed | (now.count >= _MOST_STEPS) | (idle >= _MOST_IDLE) & (gain <= 1e3 * negligible)
    )
    status = xp.where(hopeless, Status.UNCERTIFIED.value, Status.MAX_ITER.value)
    status = xp.where(arrived & within, verdict, status.astype(np.int32))
    return _Search(coef, gradient, status, idle, now.count + 1, now.steps + xp.maximum(steps, 1))

"""The exact finish of a likelihood: Newton steps, each solved by the active-set method."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import cond, scan, while_loop
from lpdjax._running.record import Record
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.finish import finish, is_well_conditioned
from lpdjax._solve.newton import Block
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.proximal_newton import TOO_BENT
from lpdjax._solve.status import Status

if TYPE_CHECKING:
    from lpdjax._solve.likelihood import Likelihood

_MOST_TURNS = 60  # under separation, each cuts the loss by a factor e
_SHORTEST = 0.5**40  # of a step
_MOST_IDLE = 4  # turns that gain nothing, before rounding is blamed
_LAST_GAIN = 0.01  # of `tol` times the deviance: what the final step may still gain
_PERFECT_FIT = 1e-6  # a deviance below this share of one column's gain counts as that much


class _Search(NamedTuple):
    """Of one lambda."""

    coef: Array  # (1, w)
    status: Array
    idle: Array
    turns: Array  # Newton steps
    steps: Array  # of the active-set method


class ExactNewton(Record):
    loss: "Likelihood"
    penalty: Penalty
    accuracy: Accuracy
    max_steps: Array

    def finish(
        self, lam: Array, start: Array, coef: Array, gradient: Array
    ) -> tuple[Array, Array, Array]:
        """Vouch for each row of `coef`, or solve it. Gives coefficients, steps and statuses.

        `start` is where the first-order steps that led to `coef` began.
        """
        xp, accuracy = namespace(coef), self.accuracy
        excess = self.penalty._excess(coef, gradient, lam)
        doubts = accuracy.in_doubt(coef, excess, accuracy.allowance(self.penalty, lam))
        unfinished = xp.any(excess > accuracy.limit, axis=1)
        doubted = xp.any(doubts & (accuracy.root > 0), axis=1)

        def unsafe() -> Array:
            # One Hessian judges them all: that of the closest fit, which has the least curvature.
            block = self._model(lam, coef, gradient, self.loss.predictor(coef[-1:]))
            return doubted & ~is_well_conditioned(block, coef, excess)[:, 0]

        wanted = unfinished | cond(xp.any(doubted & ~unfinished), unsafe, lambda: unfinished)

        def solve_row(before: Array, row: tuple[Array, ...]) -> tuple[Array, _Search]:
            lam, own, wanted, unfinished = row
            zero = xp.zeros_like(self.max_steps)
            status = xp.where(wanted, Status.MAX_ITER.value, Status.CONVERGED.value)
            # Stalled steps spread over collinear columns, which the finish drops one at a time.
            spread = xp.any(before != 0) & (4 * xp.sum(own != 0) > 5 * xp.sum(before != 0))
            origin = xp.where(unfinished & spread, before, own)[None]
            last = while_loop(
                lambda now: (now.status == Status.MAX_ITER.value) & (now.steps < self.max_steps),
                lambda now: self._turn(lam[None], now),
                _Search(origin, status.astype(np.int32), zero, zero, zero),
            )
            return last.coef[0], last

        found = scan(solve_row, start[0], (lam, coef, wanted, unfinished))[1]
        return found.coef[:, 0], found.steps.max(), found.status

    def _model(self, lam: Array, coef: Array, gradient: Array, eta: Array) -> Block:
        """The quadratic with each row's gradient and the Hessian at `eta`, in its own scale."""
        xp, null = namespace(coef), self.accuracy
        # Only the penalty decides a move common to all classes, so it must hardly be resisted;
        # unless lambda is too small to decide anything.
        idle = xp.all(xp.where(xp.isfinite(lam), lam, 0) <= 0.01 * null.limit.max())
        share = xp.where(idle, 0.01, 30 * np.finfo(coef.dtype).eps ** 0.5).astype(coef.dtype)
        hessian = self.loss.definite_hessian(eta, share)
        root = xp.where(null.root > 0, xp.sqrt(xp.maximum(xp.diagonal(hessian), 0))[None], 0)
        # As a fit nears perfection its slopes shrink with its curvature; its coefficients do not.
        shrinking = xp.max(divide(root, null.root))
        local = null._replace(root=root, size=null.size * xp.where(shrinking > 0, shrinking, 1))
        rho = matmul(coef, hessian) - gradient
        return Block(hessian / local.unit / local.unit.T, rho, self.penalty, lam, local)

    def _turn(self, lam: Array, now: _Search) -> _Search:
        xp, loss, accuracy = namespace(now.coef), self.loss, self.accuracy
        eta = loss.predictor(now.coef)
        before = loss.gradient_at(eta)
        block = self._model(lam, now.coef, before, eta)
        budget = xp.minimum(self.max_steps - now.steps, 100 + 5 * now.coef.shape[1])
        aim, steps, verdict = finish(block, now.coef, xp.ones((1, 1), bool), budget)
        move, verdict, local = aim - now.coef, verdict[0, 0], block.accuracy
        gain = xp.sum(move * local.unit * matmul(move * local.unit, block.matrix))
        deviance = xp.maximum(loss.deviance_at(eta)[0], _PERFECT_FIT * accuracy.size**2)
        negligible = _LAST_GAIN * accuracy.share**2 * deviance

        def too_bent(trial: tuple[Array, Array]) -> Array:
            """Judged by gradients, which keep their digits where the objective would not."""
            sound = xp.sum(move * (trial[1] - before)) <= TOO_BENT * gain + negligible
            return ~sound & (trial[0] > _SHORTEST)

        def halved(trial: tuple[Array, Array]) -> tuple[Array, Array]:
            return trial[0] / 2, loss.gradient(aim - (1 - trial[0] / 2) * move)

        untried = xp.full_like(gain, 2), xp.full_like(before, np.nan)
        share, gradient = while_loop(too_bent, halved, untried)
        failed = ~xp.all(xp.isfinite(gradient))
        coef = xp.where(failed, now.coef, aim - (1 - share) * move)

        # A slope well above its rounding must be within its allowance, however flat its direction.
        rounding = 100 * local.noise(coef) * (local.size * local.root)
        bar = xp.clip(
            local.allowance(self.penalty, lam) + rounding, 0.01 * accuracy.limit, accuracy.limit
        )
        within = xp.all(self.penalty._excess(coef, gradient, lam) <= bar)
        arrived = (share == 1) & (gain <= negligible) & (verdict != Status.MAX_ITER.value)
        # What the model cannot certify is not worth many turns: only more precision would help.
        futile = (verdict == Status.UNCERTIFIED.value) & (gain <= 1000 * negligible)
        idle = now.idle + (arrived | futile).astype(now.idle.dtype)
        hopeless = failed | (now.turns >= _MOST_TURNS) | (idle >= _MOST_IDLE)
        status = xp.where(hopeless, Status.UNCERTIFIED.value, Status.MAX_ITER.value)
        status = xp.where(arrived & within, verdict, status.astype(np.int32))
        return _Search(coef, status, idle, now.turns + 1, now.steps + xp.maximum(steps, 1))

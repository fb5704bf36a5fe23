"""The loss of a family: its mean negative log-likelihood, at the best intercepts."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import cond
from lpdjax._running.record import static
from lpdjax._solve.exact_newton import exact_newton, is_well_conditioned_at
from lpdjax._solve.linear_map import LinearMap
from lpdjax._solve.loss import Descent, Loss
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.proximal_newton import proximal_newton
from lpdjax._solve.status import Status

if TYPE_CHECKING:
    from lpdjax._solve.families.family import Family, Outcome

_UNEXPLAINED = 1e-3  # the share of the null deviance at which a path saturates
_ALWAYS_FORMED = 512  # columns whose Hessian is small, however few the rows


class Likelihood(Loss):
    """Coefficients are flat, shape (k, K * p), one output after another."""

    certifies: ClassVar[bool] = True

    family: "Family"
    linear: LinearMap
    outcome: Any  # as the family prepared it, with weights that sum to 1
    used: Array  # (n,)
    offset: Array  # (K, n)
    valid: Array
    least_deviance: Array | None  # below which the path saturates, if it may
    has_intercept: bool = static()

    def intercept(self, coef: Array) -> Array:
        """Shape (k, K)."""
        xp = namespace(self.offset, coef)
        if not self.has_intercept:
            return xp.zeros((len(coef), self.linear.n_outputs), coef.dtype)
        return self.family._intercept(
            self._without_intercept(self.linear.apply(coef)), self.outcome
        )

    def predictor(self, coef: Array) -> Array:
        """Shape (k, K, n), with the intercept and the offset."""
        return self._completed(self.linear.apply(coef))

    def deviance(self, coef: Array) -> Array:
        """Shape (k,): the weighted mean."""
        return self.family._summed_deviance(self.predictor(coef), self.outcome)

    def gradient(self, coef: Array) -> Array:
        return self.linear.transpose(self._slopes(self.predictor(coef)))

    def hessian(self, coef: Array) -> Gram:
        """At one row of coefficients, shape (1, K * p). Under Efron's ties it is approximate."""
        eta = self.predictor(coef)
        return self.family._hessian(eta, self.outcome, self.linear, self.has_intercept)

    def definite_hessian(self, coef: Array) -> Array:
        """The Hessian, formed, with a little curvature along moves that all outputs share.

        Those change no probability, and would pass for collinearity.
        """
        xp, matrix = namespace(coef), self.hessian(coef).dense()
        if (n_outputs := self.linear.n_outputs) == 1:
            return matrix
        curvatures = self._curvatures(self.predictor(coef))[0].sum(axis=0)
        z = self.linear.restrict(xp.arange(self.linear.width, dtype=np.int32)).z
        if self.has_intercept:
            z = z - divide(matmul(curvatures, z), curvatures.sum())[None]
        root = z * xp.sqrt(curvatures)[:, None]
        return matrix + 30 * np.finfo(z.dtype).eps ** 0.5 / n_outputs**2 * matmul(root.T, root)

    def diagonal(self) -> Array:
        return self.linear.squared().transpose(self._curvatures(self._null()))[0]

    def gradient_at_zero(self) -> Array:
        gradient = self.linear.transpose(self._slopes(self._null()))
        return namespace(gradient).where(self.valid, gradient, np.nan)

    def restrict(self, index: Array) -> tuple[Loss, Callable[[Array], Array]]:
        block = self._replace(linear=self.linear.restrict(index))
        return block, lambda part: self.linear.transpose(self._slopes(block.predictor(part)))

    def minimise(
        self, penalty: Penalty, lam: Array, start: Array, descent: Descent
    ) -> tuple[Array, Array, Array]:
        return proximal_newton(self, penalty, lam, start, descent)[:3]

    def solve(
        self, penalty: Penalty, lam: Array, start: Array, descent: Descent
    ) -> tuple[Array, Array, Array, Array]:
        """Proximal Newton steps; then exact ones, on the rows for which nothing cheaper vouches."""
        xp, accuracy, width = namespace(start), descent.accuracy, start.shape[1]
        formed = width <= max(2 * self.offset.size, _ALWAYS_FORMED)
        patience = xp.minimum(descent.max_steps, max(4 * width, 300) if formed else 1 << 30)
        brief = descent._replace(max_steps=patience)
        coef, lipschitz, steps, gradient = proximal_newton(self, penalty, lam, start, brief)
        excess, allowance = penalty._excess(coef, gradient, lam), accuracy.allowance(penalty, lam)
        doubts = accuracy.in_doubt(coef, excess, allowance) & (accuracy.root > 0)
        unfinished = xp.any(excess > accuracy.limit, axis=1, keepdims=True)
        if not formed:
            unsure = xp.any(doubts & (allowance > 0), axis=1) & ~unfinished[:, 0]
            status = xp.where(unsure, Status.UNCERTIFIED.value, Status.CONVERGED.value)
            return coef, lipschitz, steps, status.astype(np.int32)
        wanted = unfinished | xp.any(doubts, axis=1, keepdims=True)
        fine = coef, steps, xp.zeros(len(coef), np.int32)

        def exactly(rows: Array) -> tuple[Array, Array, Array]:
            # First-order steps spread over collinear columns, which the finish drops one by one.
            origin = xp.concatenate(
                [xp.where(_is_spread(start[:1], coef[:1]), start[:1], coef[:1]), coef[1:]]
            )
            follows = rows & unfinished & (xp.arange(len(coef)) > 0)[:, None]
            found, more, status = exact_newton(
                self,
                penalty,
                lam,
                xp.where(rows, origin, coef),
                rows,
                follows,
                accuracy,
                descent.max_steps - steps,
            )
            return found, steps + more, status

        def screened() -> tuple[Array, Array, Array]:
            safe = is_well_conditioned_at(self, penalty, lam, coef, gradient, accuracy)
            rows = wanted & (unfinished | ~safe)
            return cond(xp.any(rows), lambda: exactly(rows), lambda: fine)

        coef, steps, status = cond(xp.any(wanted), screened, lambda: fine)
        return coef, lipschitz, steps, status

    def saturated(self, coef: Array) -> Array:
        if self.least_deviance is None:
            return super().saturated(coef)
        return self.deviance(coef) < self.least_deviance

    def _slopes(self, eta: Array) -> Array:
        return self.family._derivatives(eta, self.outcome, self.has_intercept)[0]

    def _curvatures(self, eta: Array) -> Array:
        return self.family._derivatives(eta, self.outcome, self.has_intercept)[1]

    def _null(self) -> Array:
        return self._completed(namespace(self.offset).zeros_like(self.offset)[None])

    def _without_intercept(self, products: Array) -> Array:
        return namespace(products).where(self.used[None, None], products + self.offset[None], 0)

    def _completed(self, products: Array) -> Array:
        eta = self._without_intercept(products)
        if not self.has_intercept:
            return eta
        return eta + self.family._intercept(eta, self.outcome)[:, :, None]


def _is_spread(before: Array, after: Array) -> Array:
    xp = namespace(before)
    return xp.any(before != 0) & (xp.sum(after != 0) > 2 * xp.sum(before != 0))


@stage("intercept", "may_saturate", products=True)
def likelihood_of(
    family: "Family", z: Array, outcome: "Outcome", intercept: bool, may_saturate: bool
) -> Likelihood:
    xp = namespace(z, outcome)
    weights, n_outputs = outcome.weights, family._n_outputs
    valid = xp.all(xp.isfinite(weights) & (weights >= 0)) & xp.any(weights > 0)
    outcome = outcome._replace(weights=divide(weights, xp.sum(weights))).cleaned()
    offset = xp.zeros((n_outputs, len(z)), z.dtype) if outcome.offset is None else outcome.offset.T
    valid &= xp.all(xp.isfinite(offset)) & xp.all(xp.isfinite(outcome.y) & family._allows(outcome))
    loss = Likelihood(
        family=family,
        linear=LinearMap(z, n_outputs),
        outcome=family._prepare(outcome),
        used=outcome.weights > 0,
        offset=offset,
        valid=valid,
        least_deviance=None,
        has_intercept=intercept and family._has_intercept,
    )
    if not may_saturate:
        return loss
    null_deviance = family._summed_deviance(loss._null(), loss.outcome)[0]
    # Where there is nothing to explain, as with one class, rounding must not end the path.
    explicable = xp.any(loss._slopes(loss._null()) != 0)
    return loss._replace(least_deviance=xp.where(explicable, _UNEXPLAINED * null_deviance, -np.inf))

"""The loss of a family: its mean negative log-likelihood, at the best intercepts."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide
from lpdjax._running.record import static
from lpdjax._solve.linear_map import LinearMap
from lpdjax._solve.loss import Descent, Loss
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.proximal_newton import proximal_newton

if TYPE_CHECKING:
    from lpdjax._solve.families.family import Family, Outcome

_UNEXPLAINED = 1e-3  # the share of the null deviance at which a path saturates


class Likelihood(Loss):
    """Coefficients are flat, shape (k, K * p), one output after another."""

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

    def diagonal(self) -> Array:
        curvatures = self.family._derivatives(self._null(), self.outcome, self.has_intercept)[1]
        return self.linear.squared().transpose(curvatures)[0]

    def gradient_at_zero(self) -> Array:
        gradient = self.linear.transpose(self._slopes(self._null()))
        return namespace(gradient).where(self.valid, gradient, np.nan)

    def restrict(self, index: Array) -> tuple[Loss, Callable[[Array], Array]]:
        block = self._replace(linear=self.linear.restrict(index))
        return block, lambda part: self.linear.transpose(self._slopes(block.predictor(part)))

    def minimise(
        self, penalty: Penalty, lam: Array, start: Array, descent: Descent
    ) -> tuple[Array, Array, Array]:
        return proximal_newton(self, penalty, lam, start, descent)

    def saturated(self, coef: Array) -> Array:
        if self.least_deviance is None:
            return super().saturated(coef)
        return self.deviance(coef) < self.least_deviance

    def _slopes(self, eta: Array) -> Array:
        return self.family._derivatives(eta, self.outcome, self.has_intercept)[0]

    def _null(self) -> Array:
        return self._completed(namespace(self.offset).zeros_like(self.offset)[None])

    def _without_intercept(self, products: Array) -> Array:
        return namespace(products).where(self.used[None, None], products + self.offset[None], 0)

    def _completed(self, products: Array) -> Array:
        eta = self._without_intercept(products)
        if not self.has_intercept:
            return eta
        return eta + self.family._intercept(eta, self.outcome)[:, :, None]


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

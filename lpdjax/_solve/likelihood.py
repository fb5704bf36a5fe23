"""The loss of a family: its mean negative log-likelihood, at the best intercepts."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import namespace, take
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import static
from lpdjax._running.tracing import surely
from lpdjax._solve.families.family import Family, Outcome
from lpdjax._solve.linear_map import LinearMap
from lpdjax._solve.loss import Loss

UNEXPLAINED = 1e-3  # the share of the null deviance at which a path saturates


class Likelihood(Loss):
    """Coefficients are flat, shape (k, K * p), one output after another."""

    family: Family
    linear: LinearMap
    outcome: Any  # as the family prepared it, with weights that sum to 1
    used: Array  # (n,)
    offset: Array  # (K, n)
    null: Any  # the predictor at 0, and the slopes and curvatures there; each (1, K, n)
    null_gradient: Array  # (1, K * p); NaN marks invalid input
    null_deviance: Array | None  # if the path may saturate
    has_intercept: bool = static()

    def intercept(self, coef: Array) -> Array:
        """Shape (k, K)."""
        xp = namespace(self.offset, coef)
        if not self.has_intercept:
            return xp.zeros((len(coef), self.linear.n_outputs), coef.dtype)
        eta = self._without_intercept(self.linear.apply(coef))
        return self.family._intercept(eta, self.outcome)

    def predictor(self, coef: Array) -> Array:
        """Shape (k, K, n), with the intercept and the offset."""
        return self._completed(self.linear.apply(coef))

    def deviance_at(self, eta: Array) -> Array:
        """Shape (k,): the weighted mean."""
        return self.family._summed_deviance(eta, self.outcome)

    def gradient(self, coef: Array, index: Array | None = None) -> Array:
        return self.gradient_at((self if index is None else self.restrict(index)).predictor(coef))

    def gradient_at(self, eta: Array) -> Array:
        return self.linear.transpose(self._derivatives(eta)[0])

    def hessian_at(self, eta: Array) -> Gram:
        """At one linear predictor, shape (1, K, n). Under Efron's ties it is approximate."""
        return self.family._hessian(eta, self.outcome, self.linear, self.has_intercept)

    def definite_hessian(self, eta: Array, share: Array) -> Array:
        """The Hessian, formed, with a `share` of its curvature along moves common to all outputs.

        Those change no probability, and would pass for collinearity.
        """
        xp, linear, matrix = namespace(eta), self.linear, self.hessian_at(eta).dense()
        if linear.n_outputs == 1:
            return matrix
        curvatures = self._derivatives(eta)[1][0].sum(axis=0)
        z = linear.restrict(xp.arange(linear.width, dtype=np.int32)).z
        if self.has_intercept:
            z = z - divide(matmul(curvatures, z), curvatures.sum())[None]
        root = z * xp.sqrt(curvatures)[:, None]
        return matrix + share / linear.n_outputs**2 * matmul(root.T, root)

    def diagonal(self) -> Array:
        return self.linear.squared().transpose(self.null[2])[0]

    def gradient_at_zero(self) -> Array:
        return self.null_gradient

    def restrict(self, index: Array) -> "Likelihood":
        gradient = take(self.null_gradient, index, axis=1)
        return self._replace(linear=self.linear.restrict(index), null_gradient=gradient)

    def saturated(self, coef: Array) -> Array:
        if self.null_deviance is None:
            return super().saturated(coef)
        least = UNEXPLAINED * self.null_deviance
        # A convex loss lies above its tangent, which spares most short paths the rest.
        if surely(self.null_deviance + 2 * matmul(coef, self.null_gradient[0]) > 2 * least):
            return super().saturated(coef)
        return self.deviance_at(self.predictor(coef)) < least

    def _derivatives(self, eta: Array) -> tuple[Array, Array]:
        return self.family._derivatives(eta, self.outcome, self.has_intercept)

    def _without_intercept(self, products: Array) -> Array:
        return namespace(products).where(self.used[None, None], products + self.offset[None], 0)

    def _completed(self, products: Array) -> Array:
        eta = self._without_intercept(products)
        if not self.has_intercept:
            return eta
        return eta + self.family._intercept(eta, self.outcome)[:, :, None]


@stage("intercept", "may_saturate")
def likelihood_of(
    family: Family, z: Array, outcome: Outcome, intercept: bool, may_saturate: bool
) -> Likelihood:
    """The weighted mean loss on filled rows `z`, shape (n, p)."""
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
        null=None,
        null_gradient=offset,
        null_deviance=None,
        has_intercept=intercept and family._has_intercept,
    )
    null = loss._completed(xp.zeros_like(offset)[None])
    slopes, curvatures = loss._derivatives(null)
    gradient = xp.where(valid, loss.linear.transpose(slopes), np.nan)
    loss = loss._replace(null=(null, slopes, curvatures), null_gradient=gradient)
    if not may_saturate:
        return loss
    # Where there is nothing to explain, as with one class, rounding must not end the path.
    return loss._replace(null_deviance=xp.where(slopes.any(), loss.deviance_at(null)[0], -np.inf))

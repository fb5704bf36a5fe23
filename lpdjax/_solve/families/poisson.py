"""Counts and rates."""

from typing import ClassVar

import numpy as np
from jax import Array

from lpdjax._native import layout
from lpdjax._running.arrays import namespace, stop_gradient
from lpdjax._running.linalg import matmul
from lpdjax._solve.families.family import Family, Outcome, log_or_never


class Poisson(Family):
    """Counts, or rates that need not be whole: the mean is `exp(eta)`.

    For counts over unequal exposures, pass the log of the exposure as `offset`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> X, counts, years = [[0], [0], [1], [1]], [1, 3, 6, 10], [1, 1, 2, 2]
        >>> path = lpdjax.fit_path(
        ...     X, None, counts, family=lpdjax.Poisson(), offset=np.log(years), lambdas=[0]
        ... )
        >>> f"rate ratio {np.exp(path.coef[0, 0]):.1f}"
        'rate ratio 2.0'

    References:
        Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models
        via coordinate descent. Journal of Statistical Software 33(1).
    """

    _native_kind: ClassVar[int] = layout.POISSON

    def _mean(self, eta: Array) -> Array:
        return namespace(eta).exp(eta)

    def _allows(self, outcome: Outcome) -> Array:
        return outcome.y >= 0

    def _intercept(self, eta: Array, outcome: Outcome) -> Array:
        xp = namespace(eta)
        eta = xp.where(outcome.weights[None, None] > 0, eta, -np.inf)
        top = stop_gradient(xp.max(eta, axis=2))
        expected = matmul(xp.exp(eta - top[:, :, None]), outcome.weights)
        observed = matmul(outcome.y, outcome.weights)
        return log_or_never(observed) - xp.log(expected) - top

    def _derivatives(self, eta: Array, outcome: Outcome, intercept: bool) -> tuple[Array, Array]:
        xp = namespace(eta)
        weights = xp.where(xp.any(outcome.y > 0) | (not intercept), outcome.weights, 0)[None, None]
        mean = xp.exp(xp.where(weights > 0, eta, 0))
        return weights * (mean - outcome.y[None, None]), weights * mean

    def _summed_deviance(self, eta: Array, outcome: Outcome) -> Array:
        xp, y = namespace(eta), outcome.y[None]
        # In terms of the log of mean / y, large counts do not cancel.
        gap = xp.where(outcome.weights[None] > 0, eta[:, 0], 0) - xp.log(xp.where(y > 0, y, 1))
        halves = xp.where(y > 0, y * (xp.expm1(gap) - gap), xp.exp(gap))
        return 2 * matmul(halves, outcome.weights)

"""Two classes."""

from collections.abc import Hashable
from typing import ClassVar

import numpy as np
from jax import Array

from lpdjax._native import layout
from lpdjax._running.arrays import namespace, stop_gradient
from lpdjax._running.linalg import matmul
from lpdjax._running.record import static
from lpdjax._solve.families.family import Family, Outcome, log_or_never
from lpdjax._solve.families.intercepts import best_intercepts


class Binomial(Family):
    """Two classes, by logistic regression: `eta` is the log odds of the positive one.

    Attributes:
        positive: Its label. By default it is the later one in sorted order.

    Examples:
        >>> import numpy as np, lpdjax
        >>> X, y = [[0]] * 2 + [[1]] * 4, ["no", "yes", "no", "yes", "yes", "yes"]
        >>> path = lpdjax.fit_path(X, None, y, family=lpdjax.Binomial(), lambdas=[0])
        >>> f"odds ratio {np.exp(path.coef[0, 0]):.1f}"
        'odds ratio 3.0'

    References:
        Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models
        via coordinate descent. Journal of Statistical Software 33(1).
    """

    positive: Hashable = static(default=None)

    _scorings: ClassVar[tuple[str, ...]] = ("deviance", "auc", "class")
    _native_kind: ClassVar[int] = layout.BINOMIAL

    def _mean(self, eta: Array) -> Array:
        return _logistic(eta)[0]

    def _allows(self, outcome: Outcome) -> Array:
        return (outcome.y == 0) | (outcome.y == 1)

    def _intercept(self, eta: Array, outcome: Outcome) -> Array:
        def newton(eta: Array, outcome: Outcome) -> tuple[Array, Array]:
            slopes, curvatures = self._derivatives(eta, outcome, True)
            total = stop_gradient(curvatures.sum(axis=2)) + np.finfo(eta.dtype).tiny ** 0.5
            return slopes, slopes.sum(axis=2) / total

        cases, controls = _class_weights(outcome)
        odds = log_or_never(cases) - log_or_never(controls)
        return best_intercepts(newton, eta, outcome, odds - matmul(eta, outcome.weights))

    def _derivatives(self, eta: Array, outcome: Outcome, intercept: bool) -> tuple[Array, Array]:
        xp = namespace(eta)
        both = xp.minimum(*_class_weights(outcome)) > 0
        weights = xp.where(both | (not intercept), outcome.weights, 0)[None, None]
        sign = (1 - 2 * outcome.y)[None, None]
        wrong, right = _logistic(sign * eta)
        return (weights * sign) * wrong, weights * wrong * right

    def _summed_deviance(self, eta: Array, outcome: Outcome) -> Array:
        xp = namespace(eta)
        against = (1 - 2 * outcome.y)[None] * eta[:, 0]
        wrong = xp.where(against > 0, against, 0)
        losses = wrong + xp.log1p(xp.exp(against - 2 * wrong))
        return 2 * matmul(losses, outcome.weights)


def _class_weights(outcome: Outcome) -> tuple[Array, Array]:
    return matmul(outcome.y, outcome.weights), matmul(1 - outcome.y, outcome.weights)


def _logistic(eta: Array) -> tuple[Array, Array]:
    """A probability and its complement, each with all its digits."""
    xp = namespace(eta)
    # Beyond this cap the probability is 1 in any precision, and the odds would overflow.
    odds = xp.exp(xp.minimum(eta, 40))
    total = 1 + odds
    return odds / total, 1 / total

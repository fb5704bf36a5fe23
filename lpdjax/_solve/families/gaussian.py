"""A numeric response."""

from jax import Array

from lpdjax._solve.families.family import Family, Outcome


class Gaussian(Family):
    """A numeric response, fitted by least squares. The default family.

    Examples:
        >>> import lpdjax
        >>> path = lpdjax.fit_path([[1], [2], [3]], None, [2, 4, 6], lambdas=[0])
        >>> path.family.name, round(float(path.coef[0, 0]), 2)
        ('gaussian', 2.0)

    References:
        Tibshirani (1996). Regression shrinkage and selection via the lasso. Journal of the Royal
        Statistical Society B 58(1).
    """

    def _mean(self, eta: Array) -> Array:
        return eta

    def _derivatives(self, eta: Array, outcome: Outcome, intercept: bool) -> tuple[Array, Array]:
        weights = outcome.weights[None, None]
        return weights * (eta - outcome.y[None, None]), weights + 0 * eta

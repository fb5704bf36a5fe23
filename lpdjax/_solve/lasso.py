"""The lasso, and its two convex relatives."""

from __future__ import annotations

from jax import Array
from numpy.typing import ArrayLike

from lpdjax._base.aliases import NumbersLike
from lpdjax._options.checks import check_range
from lpdjax._running.arrays import namespace
from lpdjax._solve.penalty import Separable, Shape, own_copy


class Lasso(Separable):
    """`lambda * sum(factor_j * |beta_j|)`, on the standardised coefficients.

    Attributes:
        factors: One number, or one a column, used as given: 0 leaves a column
            unpenalised, and infinity excludes it. Here and in the bounds, a Series or a dict
            goes by the columns' names, and a dict may name only some.
        lower: Lower bounds on the coefficients, in the user's units; 0 or less.
        upper: Upper bounds; 0 or more.

    Examples:
        >>> import numpy as np, lpdjax
        >>> solution = lpdjax.lasso_path(np.eye(3), [2, 2, 2], [1], lpdjax.Lasso([0, 1, 2]))
        >>> [round(beta, 2) for beta in solution.coef[0].tolist()]
        [2.0, 1.0, 0.0]

    References:
        Tibshirani (1996). Regression shrinkage and selection via the lasso. Journal of the Royal
        Statistical Society B 58(1).
    """

    factors: NumbersLike | None = None
    lower: NumbersLike | None = None
    upper: NumbersLike | None = None

    def _shrink(self, size: Array, step: Array, level: Array) -> Array:
        xp = namespace(size)
        return xp.maximum(size - step * level, 0)

    def _slope(self, size: Array, level: Array) -> Array:
        return level

    def _shape(self) -> Shape:
        return Shape()


class ElasticNet(Separable):
    """`lambda * (l1_ratio * |beta|_1 + (1 - l1_ratio) / 2 * |beta|_2^2)`, as in scikit-learn.

    It also takes `Lasso`'s `factors`, which multiply both terms, `lower` and `upper`.

    Attributes:
        l1_ratio: From 0 to 1. 0 is the ridge, which `penalty="ridge"` names too. No lambda
            zeroes its path, so its default grid starts where the coefficients are still tiny.

    Examples:
        >>> import numpy as np, lpdjax
        >>> solution = lpdjax.lasso_path(np.eye(2), [2, 0.4], [1], lpdjax.ElasticNet(0.5))
        >>> [round(beta, 2) for beta in solution.coef[0].tolist()]
        [1.0, 0.0]

    References:
        Zou and Hastie (2005). Regularization and variable selection via the elastic net. Journal of
        the Royal Statistical Society B 67(2).
    """

    l1_ratio: float | Array = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("l1_ratio", self.l1_ratio, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")

    def _valid(self) -> Array:
        return super()._valid() & (self.l1_ratio >= 0) & (self.l1_ratio <= 1)

    def _shrink(self, size: Array, step: Array, level: Array) -> Array:
        xp = namespace(size)
        strength = step * level
        return xp.maximum(size - strength * self.l1_ratio, 0) / (1 + strength * (1 - self.l1_ratio))

    def _slope(self, size: Array, level: Array) -> Array:
        return level * (self.l1_ratio + (1 - self.l1_ratio) * size)

    def _shape(self) -> Shape:
        return Shape(self.l1_ratio)

    def _curvature(self, level: Array) -> Array:
        return level * (1 - self.l1_ratio)

    def _hold(self, size: Array, lam: Array) -> Array:
        return self._slope(size, self._level(lam))


class RelaxedLasso(Separable):
    """`gamma * lasso + (1 - gamma) * refit`, with an unpenalised refit on each support.

    It also takes `Lasso`'s `factors`, `lower` and `upper`.

    Attributes:
        gamma: From 0, the refit, to 1, the lasso. Given several, as by default, `cv_path`
            chooses among them; every other call needs one.

    Examples:
        >>> import numpy as np, lpdjax
        >>> solution = lpdjax.lasso_path(np.eye(2), [2, 0.4], [1], lpdjax.RelaxedLasso(0.5))
        >>> [round(beta, 2) for beta in solution.coef[0].tolist()]
        [1.5, 0.0]

    References:
        Meinshausen (2007). Relaxed lasso. Computational Statistics and Data Analysis 52(1).

        Hastie, Tibshirani and Tibshirani (2020). Best subset, forward stepwise or lasso?
        Statistical Science 35(4), for this blend.
    """

    gamma: ArrayLike = (0.0, 0.25, 0.5, 0.75, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("gamma", self.gamma, lambda v: (v >= 0) & (v <= 1), "from 0 to 1", max_ndim=1)
        object.__setattr__(self, "gamma", own_copy(self.gamma))

    def _valid(self) -> Array:
        xp = namespace(self)
        gamma = xp.asarray(self.gamma)
        return super()._valid() & xp.all((gamma >= 0) & (gamma <= 1))

    _shrink = Lasso._shrink
    _slope = Lasso._slope
    _shape = Lasso._shape

"""The estimators for counts."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from lpdjax._base.aliases import ResponseLike
from lpdjax._fit.methods import Method
from lpdjax._solve.families.poisson import Poisson
from lpdjax.sklearn._lasso import Regressor
from lpdjax.sklearn._linear import AtOneStrength, CrossValidated


class CountRegressor(Regressor):
    _deviance_of = Poisson()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _family(self, y: ResponseLike, weights: np.ndarray | None) -> str:
        return "poisson"


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class PoissonLasso(CountRegressor, AtOneStrength):
    """Poisson regression on data with gaps, at one strength. The parameters are `LPDLasso`'s.

    For unequal exposures, pass their logs as the `offset` of `fit`, `predict` and `score`.

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import PoissonLasso
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = rng.poisson(np.exp(X[:, 3]))
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> np.flatnonzero(PoissonLasso(0.5).fit(X, y).coef_).tolist()
        [3]

    References:
        Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models
        via coordinate descent. Journal of Statistical Software 33(1).
    """

    alpha: float = dataclasses.field(default=0.01, kw_only=False)
    method: Method | str = "calibrated"
    fit_intercept: bool = True


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class PoissonLassoCV(CountRegressor, CrossValidated):
    """`PoissonLasso`, with its strength and its method chosen as in `LPDLassoCV`.

    `scoring` is "deviance".

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import PoissonLassoCV
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = rng.poisson(np.exp(X[:, 3]))
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> int(PoissonLassoCV(alphas=10).fit(X, y).coef_.argmax())
        3

    References:
        Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models
        via coordinate descent. Journal of Statistical Software 33(1).
    """

    fit_intercept: bool = True

"""The estimators for counts."""

import dataclasses
import functools
from typing import Any

from sklearn.metrics import d2_tweedie_score

from lpdjax.sklearn._lasso import Regressor
from lpdjax.sklearn._linear import AtOneStrength, CrossValidated


class CountRegressor(Regressor):
    _measure = staticmethod(functools.partial(d2_tweedie_score, power=1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _family(self, y: Any, weights: Any) -> str:
        return "poisson"


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class PoissonLasso(CountRegressor, AtOneStrength):
    """Poisson regression on data with gaps, at one strength. The parameters are `LPDLasso`'s."""

    alpha: float = dataclasses.field(default=0.01, kw_only=False)
    method: Any = "calibrated"
    fit_intercept: bool = True


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class PoissonLassoCV(CountRegressor, CrossValidated):
    """`PoissonLasso`, with its strength and its method chosen as in `LPDLassoCV`."""

    fit_intercept: bool = True

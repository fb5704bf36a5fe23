"""scikit-learn estimators and an imputer. They read NaN as a gap, and take sample weights."""

from lpdjax._base.extras import require

require("sklearn", "sklearn", "lpdjax.sklearn")

from lpdjax.sklearn._cox import CoxLasso, CoxLassoCV  # noqa: E402
from lpdjax.sklearn._imputer import ConditionalImputer  # noqa: E402
from lpdjax.sklearn._lasso import LPDLasso, LPDLassoCV  # noqa: E402
from lpdjax.sklearn._logistic import LogisticLasso, LogisticLassoCV  # noqa: E402
from lpdjax.sklearn._poisson import PoissonLasso, PoissonLassoCV  # noqa: E402
from lpdjax.sklearn._selector import StabilitySelector  # noqa: E402

__all__ = [
    "ConditionalImputer",
    "CoxLasso",
    "CoxLassoCV",
    "LPDLasso",
    "LPDLassoCV",
    "LogisticLasso",
    "LogisticLassoCV",
    "PoissonLasso",
    "PoissonLassoCV",
    "StabilitySelector",
]

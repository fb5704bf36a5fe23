"""scikit-learn estimators. They read NaN as a gap, in X and in y, and take sample weights."""

from lpdjax._base.extras import require

require("sklearn", "sklearn", "lpdjax.sklearn")

from lpdjax.sklearn._cv import LPDLassoCV  # noqa: E402
from lpdjax.sklearn._lasso import LPDLasso  # noqa: E402
from lpdjax.sklearn._selector import StabilitySelector  # noqa: E402

__all__ = ["LPDLasso", "LPDLassoCV", "StabilitySelector"]

"""`ConditionalImputer` and the imputers that it is set against, for accuracy and for speed."""

from sklearn.base import TransformerMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer

from lpdjax.sklearn import ConditionalImputer

# On a wider table, regressing each column on all the others takes hours.
_MOST_REGRESSORS, _NEAREST, _FEW_ROUNDS = 100, 30, 4
# As missForest, but with 30 trees for its 100.
_TREES, _FOREST_ROUNDS = 30, 3


def iterative(p: int) -> IterativeImputer:
    wide = {"n_nearest_features": _NEAREST, "max_iter": _FEW_ROUNDS} if p > _MOST_REGRESSORS else {}
    return IterativeImputer(skip_complete=True, keep_empty_features=True, random_state=0, **wide)


def contenders(p: int) -> dict[str, TransformerMixin]:
    """For p columns that are already standardised."""
    forest = RandomForestRegressor(_TREES, max_features="sqrt", min_samples_split=5, random_state=0)
    return {
        "ConditionalImputer": ConditionalImputer(),
        "SimpleImputer": SimpleImputer(keep_empty_features=True),
        "KNNImputer": KNNImputer(keep_empty_features=True),
        "IterativeImputer": iterative(p),
        "Random forest": IterativeImputer(
            forest, max_iter=_FOREST_ROUNDS, keep_empty_features=True, random_state=0
        ),
    }

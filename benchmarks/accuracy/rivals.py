"""scikit-learn's imputers, each followed by LassoCV."""

import warnings
from typing import Any

import numpy as np
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

NAMES = ("SimpleImputer", "KNNImputer", "IterativeImputer")
_MOST_REGRESSORS, _NEAREST = 200, 30


def imputer(name: str, p: int) -> Pipeline:
    """Scaling comes first, since the neighbours' distances depend on it."""
    # On a wider table, regressing each column on all the others takes hours.
    nearest = None if p <= _MOST_REGRESSORS else _NEAREST
    steps: dict[str, Any] = {
        "SimpleImputer": SimpleImputer(keep_empty_features=True),
        "KNNImputer": KNNImputer(keep_empty_features=True),
        "IterativeImputer": IterativeImputer(
            n_nearest_features=nearest, skip_complete=True, keep_empty_features=True, random_state=0
        ),
    }
    return make_pipeline(StandardScaler(), steps[name])


def lasso(X: np.ndarray, y: np.ndarray, n_jobs: int = 1) -> Pipeline:
    # Below 0.01 of lambda_max a wide fit interpolates, slowly; glmnet and lpdjax stop there too.
    eps = 1e-2 if X.shape[1] >= len(X) else 1e-3
    folds = KFold(5, shuffle=True, random_state=0)
    return make_pipeline(StandardScaler(), LassoCV(eps=eps, cv=folds, n_jobs=n_jobs)).fit(X, y)


def predictions(name: str, X: np.ndarray, Y: np.ndarray, X_test: np.ndarray) -> np.ndarray:
    """Shape (m, q). The imputer also learns from the training rows that have no response."""
    with warnings.catch_warnings(action="ignore"):
        fitted = imputer(name, X.shape[1])
        X, X_test = fitted.fit_transform(X), fitted.transform(X_test)
        return np.stack([lasso(X[y == y], y[y == y]).predict(X_test) for y in Y.T], axis=1)


def coefficients(name: str, X: np.ndarray, y: np.ndarray, n_jobs: int = 1) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        filling = imputer(name, X.shape[1])
        with threadpool_limits(1):  # on these small regressions, BLAS's threads only slow it
            model = lasso(filling.fit_transform(X), y, n_jobs)
    return model[1].coef_ / model[0].scale_ / filling[0].scale_

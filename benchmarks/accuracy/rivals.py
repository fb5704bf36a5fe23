"""scikit-learn's imputers and two from proteomics, each followed by LassoCV."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.imputers import iterative

NAMES = ("SimpleImputer", "KNNImputer", "IterativeImputer", "Minimum", "Perseus")
_REAL_LAMBDAS = 34  # every third of the usual 100


class _Perseus(TransformerMixin, BaseEstimator):
    """For standardised columns: a draw from a normal 1.8 sd lower and 0.3 as wide."""

    def fit(self, X: np.ndarray, y: None = None) -> "_Perseus":
        self.rng_ = np.random.default_rng(0)
        self.varies_ = np.nan_to_num(np.nanstd(X, axis=0)) > 0
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        filled = np.where(np.isnan(X), self.rng_.normal(-1.8, 0.3, X.shape), X)
        return np.where(self.varies_[None], filled, 0)


def _minimum(observed: np.ndarray) -> float:
    return observed.min() if observed.size else 0.0


def imputer(name: str, p: int) -> Pipeline:
    """Scaling comes first, since the neighbours' distances depend on it."""
    steps: dict[str, Any] = {
        "SimpleImputer": SimpleImputer(keep_empty_features=True),
        "KNNImputer": KNNImputer(keep_empty_features=True),
        "IterativeImputer": iterative(p),
        "Minimum": SimpleImputer(strategy=_minimum, keep_empty_features=True),
        "Perseus": _Perseus(),
    }
    return make_pipeline(StandardScaler(), steps[name])


def lasso(
    X: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None, n_lambdas: int = 100
) -> Pipeline:
    # Below 0.01 of lambda_max a wide fit interpolates, slowly; glmnet and lpdjax stop there too.
    eps = 1e-2 if X.shape[1] >= len(X) else 1e-3
    folds = KFold(5, shuffle=True, random_state=0)
    if groups is not None:
        folds = list(GroupKFold(5, shuffle=True, random_state=0).split(X, y, groups))
    return make_pipeline(StandardScaler(), LassoCV(eps=eps, alphas=n_lambdas, cv=folds)).fit(X, y)


def predictions(
    name: str, X: np.ndarray, Y: np.ndarray, groups: np.ndarray | None, X_test: np.ndarray
) -> np.ndarray:
    """Shape (m, q). The imputer also learns from the training rows that have no response."""
    with warnings.catch_warnings(action="ignore"):
        fitted = imputer(name, X.shape[1])
        X, X_test = fitted.fit_transform(X), fitted.transform(X_test)
        models = [
            lasso(X[known], y[known], None if groups is None else groups[known], _REAL_LAMBDAS)
            for y, known in zip(Y.T, ~np.isnan(Y.T), strict=True)
        ]
        return np.stack([model.predict(X_test) for model in models], axis=1)


def coefficients(name: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        filling = imputer(name, X.shape[1])
        model = lasso(filling.fit_transform(X), y)
    return model[1].coef_ / model[0].scale_ / filling[0].scale_

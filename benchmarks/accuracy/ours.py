"""lpdjax's methods, each choosing its lambda on the training rows alone."""

import warnings

import numpy as np

import lpdjax

_OPTIONS = {
    "LPD": {},
    "floored": {"method": "floored", "scoring": "prediction"},
    "calibrated": {"method": "calibrated"},
    "auto": {"method": "auto"},
}
NAMES = tuple(_OPTIONS)


def _fit(name: str, X: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> lpdjax.CVPath:
    with warnings.catch_warnings(action="ignore", category=lpdjax.DataWarning):
        return lpdjax.cv_path(X, None, y, weights=weights, **_OPTIONS[name])


def predictions(name: str, X: np.ndarray, Y: np.ndarray, X_test: np.ndarray) -> np.ndarray:
    # Rows of weight 0 bring the outer folds to one shape, so that they compile once.
    padding = ((0, -len(X) % 8), (0, 0))
    weights = np.pad(np.ones(len(X)), padding[0])
    return np.asarray(_fit(name, np.pad(X, padding), np.pad(Y, padding), weights).predict(X_test)).T


def coefficients(name: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.asarray(_fit(name, X, y, None).coef)

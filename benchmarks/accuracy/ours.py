"""lpdjax's methods, each choosing its lambda on the training rows alone."""

import warnings

import numpy as np

import lpdjax

NAMES = ("lpd", "floored", "calibrated", "censored", "censored2", "auto")


def _fit(name: str, X: np.ndarray, y: np.ndarray, groups: np.ndarray | None) -> lpdjax.CVPath:
    scoring = "corrected" if name == "lpd" else "prediction"
    with warnings.catch_warnings(action="ignore", category=lpdjax.DataWarning):
        # Each outer fold has a shape of its own, so compiling would never pay.
        return lpdjax.cv_path(
            X, None, y, scoring=scoring, method=name, groups=groups, compile=False
        )


def predictions(
    name: str, X: np.ndarray, Y: np.ndarray, groups: np.ndarray | None, X_test: np.ndarray
) -> np.ndarray:
    return np.asarray(_fit(name, X, Y, groups).predict(X_test)).T


def coefficients(name: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.asarray(_fit(name, X, y, None).coef)

"""The error of the coefficients, where they are known and every column has gaps."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

N, P, SIGNALS, NOISE, MISSING, REPETITIONS = 200, 100, 10, 3.0, 0.3, 10
_LAGS = np.abs(np.subtract.outer(np.arange(P), np.arange(P)))
COVARIANCES = {"equal": np.where(_LAGS == 0, 1, 0.5), "AR(1)": 0.7**_LAGS, "none": np.eye(P)}
MECHANISMS = ("MCAR", "MAR", "MNAR")


def _gaps(X: np.ndarray, mechanism: str, rng: np.random.Generator) -> np.ndarray:
    if mechanism == "MCAR":
        return rng.random(X.shape) < MISSING
    if mechanism == "MNAR":  # a noisy detection limit
        return X + rng.normal(size=X.shape) < NormalDist(0, 2**0.5).inv_cdf(MISSING)
    # In each row one of two neighbouring columns is observed and, if low, hides the other.
    at_risk = np.repeat(rng.integers(2, size=(N, P // 2)), 2, axis=1) == np.arange(P) % 2
    return at_risk & (X[:, np.arange(P) ^ 1] < NormalDist().inv_cdf(2 * MISSING))


def prediction_error(
    estimate: Callable[..., np.ndarray], name: str, correlation: str, mechanism: str
) -> float:
    """The mean over the repetitions of d' Sigma d, with d the error of the coefficients."""
    covariance, errors = COVARIANCES[correlation], []
    for seed in range(REPETITIONS):
        rng = np.random.default_rng(seed)
        X = rng.multivariate_normal(np.zeros(P), covariance, N, method="cholesky")
        beta = rng.permutation(np.arange(P) < SIGNALS).astype(float)
        y = X @ beta + NOISE * rng.normal(size=N)
        error = estimate(name, np.where(_gaps(X, mechanism, rng), np.nan, X), y) - beta
        errors.append(error @ covariance @ error)
    return float(np.mean(errors))

"""The simulated data sets on which intervals are judged."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from benchmarks import real_data

SIZES = np.array([1, -1, 0.8, -0.6, 0.5])
PLACES = np.array([3, 13, 23, 33, 43])


@dataclasses.dataclass(frozen=True)
class Sample:
    X: np.ndarray  # NaN in its gaps
    y: np.ndarray
    beta: np.ndarray
    neighbours: np.ndarray  # positions of the columns most like the signals
    groups: np.ndarray | None = None


def chain(rng: np.random.Generator, n: int, p: int, correlation: float) -> np.ndarray:
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    return X


def _beta(p: int, places: np.ndarray, sizes: np.ndarray | float = SIZES) -> np.ndarray:
    beta = np.zeros(p)
    beta[places] = sizes
    return beta


def autoregressive(
    seed: int, n: int, p: int, correlation: float, missing: float, twist: str = ""
) -> Sample:
    """Five signals among AR(1) columns, with noise of variance 1."""
    rng = np.random.default_rng(seed)
    X, noise, groups = chain(rng, n, p, correlation), rng.normal(size=n), None
    hidden = rng.random((n, p)) < missing
    if twist == "unequal":
        noise *= np.sqrt(0.2 + 0.4 * X[:, 3] ** 2 + 0.4 * X[:, 14] ** 2)
    if twist == "clustered":  # of 5 rows, which share half the variance of X and of the noise
        groups = np.arange(n) // 5
        X = (X + chain(rng, n, p, correlation)[groups]) / np.sqrt(2)
        noise = (noise + rng.normal(size=n)[groups]) / np.sqrt(2)
    if twist == "MAR":  # an odd column is hidden where the complete one before it is low
        hidden[:, ::2], hidden[:, 1::2] = False, X[:, ::2] < np.quantile(X, 2 * missing)
    if twist == "limit":
        hidden = np.quantile(X, missing * rng.uniform(0, 2, p)) > X
    beta = _beta(p, PLACES)
    neighbours = np.concatenate([PLACES - 1, PLACES + 1])
    return Sample(np.where(hidden, np.nan, X), X @ beta + noise, beta, neighbours, groups)


def equicorrelated(seed: int, n: int = 200, p: int = 200) -> Sample:
    """The paper's: correlation 0.5, 5% signals, noise sd 3; y and every third column 10% hidden."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(0.5) * (rng.normal(size=(n, 1)) + rng.normal(size=(n, p)))
    places = rng.choice(p, p // 20, replace=False)
    beta = _beta(p, places, 1.0)
    y = np.where(rng.random(n) < 0.9, X @ beta + 3 * rng.normal(size=n), np.nan)
    neighbours = most_alike(X, places)
    X[:, 2::3] = np.where(rng.random((n, p // 3)) < 0.9, X[:, 2::3], np.nan)
    return Sample(X, y, beta, neighbours)


def most_alike(X: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The two other columns that each signal is most correlated with."""
    centred = X - X.mean(axis=0)
    likeness = np.abs(centred[:, places].T @ centred) / np.linalg.norm(centred, axis=0)
    likeness[:, places] = 0
    return np.unique(np.argsort(-likeness, axis=1)[:, :2])


@functools.cache
def complete_columns(name: str) -> np.ndarray:
    X = getattr(real_data, name)()[0].dropna(axis=1).to_numpy()
    return (X - X.mean(axis=0)) / X.std(axis=0)


def real_columns(seed: int, name: str, missing: float = 0.2) -> Sample:
    """A real table's complete columns, five of them signals, with entries hidden at random."""
    rng, X = np.random.default_rng(seed), complete_columns(name)
    places = rng.choice(X.shape[1], len(SIZES), replace=False)
    beta = _beta(X.shape[1], places)
    y = X @ beta + rng.normal(size=len(X))
    return Sample(
        np.where(rng.random(X.shape) < missing, np.nan, X), y, beta, most_alike(X, places)
    )


def _ar(n: int, p: int, correlation: float, missing: float, twist: str = "") -> Callable:
    return lambda seed: autoregressive(seed, n, p, correlation, missing, twist)


SIMULATED: dict[str, Callable[[int], Sample]] = {
    "n=200, p=100, AR 0.5, 20% gaps": _ar(200, 100, 0.5, 0.2),
    "n=500, p=100, AR 0.7, 30% gaps": _ar(500, 100, 0.7, 0.3),
    "n=200, p=400, AR 0.5, 20% gaps": _ar(200, 400, 0.5, 0.2),
    "n=400, p=60, AR 0.6, 25% gaps": _ar(400, 60, 0.6, 0.25),
    "The paper's equicorrelated design": equicorrelated,
    "Unequal error variances": _ar(200, 100, 0.5, 0.2, "unequal"),
    "60 clusters of 5 rows": _ar(300, 100, 0.5, 0.2, "clustered"),
}
REAL: dict[str, Callable[[int], Sample]] = {
    "Crime columns, 20% gaps": functools.partial(real_columns, name="crime"),
    "CSF columns, 20% gaps": functools.partial(real_columns, name="csf"),
}
NOT_RANDOM: dict[str, Callable[[int], Sample]] = {
    "Gaps that depend on another column (MAR)": _ar(400, 60, 0.6, 0.2, "MAR"),
    "A detection limit": _ar(400, 60, 0.6, 0.2, "limit"),
}

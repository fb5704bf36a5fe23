"""The simulated problems. Each is (X with NaN in its gaps, y), in float64 as a user has them."""

import numpy as np

Problem = tuple[np.ndarray, np.ndarray]


def factor_model(
    n: int = 867,
    p: int = 4183,
    missing: float = 0.07,
    seed: int = 0,
    factors: int = 20,
    signals: int = 50,
) -> Problem:
    """The size of the paper's proteomics data. The factors hold half the variance."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, factors)) @ rng.normal(size=(factors, p)) / np.sqrt(factors)
    X += rng.normal(size=(n, p))
    signal = X[:, rng.choice(p, signals, replace=False)] @ rng.choice([-1.0, 1.0], signals)
    y = signal + 0.5 * signal.std() * rng.normal(size=n)
    X[rng.random((n, p)) < missing] = np.nan
    return X, y


def paper_design(n: int = 200, p: int = 500, seed: int = 0) -> Problem:
    """Correlation 0.5, 5% signals, noise sd 3; every third column, and y, 10% missing."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(0.5) * (rng.normal(size=(n, 1)) + rng.normal(size=(n, p)))
    y = X[:, rng.choice(p, p // 20, replace=False)].sum(axis=1) + 3 * rng.normal(size=n)
    X[:, 2::3] = np.where(rng.random((n, p // 3)) < 0.9, X[:, 2::3], np.nan)
    return X, np.where(rng.random(n) < 0.9, y, np.nan)

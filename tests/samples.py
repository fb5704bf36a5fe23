"""Simulated problems. Tests that compile keep to these few shapes."""

import numpy as np

N, P = 60, 12
SIGNALS = [1, 4, 7]


def complete(n=N, p=P, seed=0, noise=0.5):
    """Correlated columns of different units and means; y depends on the SIGNALS."""
    rng = np.random.default_rng(seed)
    z = 0.6 * rng.normal(size=(n, 1)) + 0.8 * rng.normal(size=(n, p))
    y = 1 + z[:, SIGNALS] @ [2, -1.5, 1] + noise * rng.normal(size=n)
    return z * rng.uniform(0.5, 3, p) + rng.normal(size=p), y


def gappy(n=N, p=P, seed=0, missing=0.3, noise=0.5):
    """The same, with NaN in X's gaps. The default's Gram matrix is indefinite."""
    X, y = complete(n, p, seed, noise)
    return np.where(np.random.default_rng(seed + 1000).random(X.shape) < missing, np.nan, X), y


def wide(seed=0):
    """Enough columns for Lanczos and a working set."""
    return gappy(80, 400, seed, missing=0.1)

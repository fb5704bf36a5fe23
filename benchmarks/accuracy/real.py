"""Held-out R^2 on the real tables, under nested cross-validation."""

from collections.abc import Callable

import numpy as np

from benchmarks import real_data

HIDDEN = (0.0, 0.2, 0.4)
TABLES = {
    # The three drugs whose targets are among the proteins.
    "RPPA": (real_data.rppa, ["Lapatinib", "PLX4720", "Afatinib"]),
    "CSF": (real_data.csf, ["log tau", "age"]),
    "Crime": (real_data.crime, ["violent crime"]),
}
_OUTER_FOLDS = 5


def load(table: str, hidden: float) -> tuple[np.ndarray, np.ndarray]:
    loader, responses = TABLES[table]
    predictors, outcomes = loader()
    X = predictors.to_numpy(float)
    X = np.where(np.random.default_rng(0).random(X.shape) < hidden, np.nan, X)
    return X, outcomes[responses].to_numpy(float)


def r_squared(predict: Callable[..., np.ndarray], name: str, table: str, hidden: float) -> float:
    """From the pooled predictions of the outer folds, averaged over the table's responses."""
    X, Y = load(table, hidden)
    folds = np.random.default_rng(1).permutation(len(X)) % _OUTER_FOLDS
    predicted = np.empty_like(Y)
    for fold in range(_OUTER_FOLDS):
        test = folds == fold
        predicted[test] = predict(name, X[~test], Y[~test], X[test])
    if not np.isfinite(predicted).all():
        raise FloatingPointError(f"{name} gave a non-finite prediction on {table}.")
    return float(np.mean(1 - np.nanmean((Y - predicted) ** 2, axis=0) / np.nanvar(Y, axis=0)))

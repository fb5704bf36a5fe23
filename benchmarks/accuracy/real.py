"""Held-out R^2 on the real tables, under nested cross-validation."""

from collections.abc import Callable

import numpy as np

from benchmarks import real_data

# Each table's loader and responses. A response of two classes is fitted as 0 and 1.
TABLES = {
    # The three drugs whose targets are among the proteins.
    "RPPA": (real_data.rppa, ["Lapatinib", "PLX4720", "Afatinib"]),
    "CSF": (real_data.csf, ["log tau", "age"]),
    "Crime": (real_data.crime, ["violent crime"]),
    "QMDiab": (real_data.qmdiab, ["t2d", "age", "bmi"]),
    "Prostate": (real_data.prostate, ["cancer"]),
    "COVID": (real_data.covid, ["hfd45", "icu"]),
    "Mice": (real_data.mice, ["genotype", "treatment"]),
    "KIRC": (real_data.kirc, ["event"]),
}
# Gaps are imposed on these tables' nearly complete columns, whose own gaps hardly count. Only the
# first response is fitted.
IMPOSED_ON = ("CSF", "Crime", "QMDiab", "Mice")
_NEARLY_COMPLETE, _HIDDEN_AT_RANDOM = 0.95, 0.3
_OUTER_FOLDS = 3


def nearly_complete(X: np.ndarray) -> np.ndarray:
    return X[:, np.mean(~np.isnan(X), axis=0) >= _NEARLY_COMPLETE]


def with_gaps(X: np.ndarray, gaps: str) -> np.ndarray:
    if gaps == "natural":
        return X
    rng = np.random.default_rng(0)
    X = nearly_complete(X)
    if gaps == "random":
        return np.where(rng.random(X.shape) < _HIDDEN_AT_RANDOM, np.nan, X)
    z = (X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)
    limits = rng.uniform(-1.5, 0.5, X.shape[1])
    return np.where(z + 0.5 * rng.normal(size=X.shape) < limits[None], np.nan, X)


def load(table: str, gaps: str) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """X, the responses, and the rows' groups if any. `gaps` is "natural", "limit" or "random"."""
    loader, responses = TABLES[table]
    responses = responses if gaps == "natural" else responses[:1]
    predictors, annotations = loader()
    Y = annotations[responses].apply(lambda y: y if y.dtype.kind in "if" else y == y.max())
    groups = annotations["mouse"].factorize()[0] if "mouse" in annotations else None
    return with_gaps(predictors.to_numpy(float), gaps), Y.to_numpy(float), groups


def r_squared(predict: Callable[..., np.ndarray], name: str, table: str, gaps: str) -> float:
    """From the pooled predictions of the outer folds, averaged over the table's responses."""
    X, Y, groups = load(table, gaps)
    units = np.arange(len(X)) if groups is None else groups
    folds = np.random.default_rng(1).permutation(units.max() + 1)[units] % _OUTER_FOLDS
    predicted = np.empty_like(Y)
    for fold in range(_OUTER_FOLDS):
        test = folds == fold
        training_groups = None if groups is None else groups[~test]
        predicted[test] = predict(name, X[~test], Y[~test], training_groups, X[test])
    if not np.isfinite(predicted).all():
        raise FloatingPointError(f"{name} gave a non-finite prediction on {table}.")
    return float(np.mean(1 - np.nanmean((Y - predicted) ** 2, axis=0) / np.nanvar(Y, axis=0)))

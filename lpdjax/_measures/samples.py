"""Checks of the samples themselves: their levels, their depth, and how alike they are."""

import warnings
from typing import NamedTuple

import numpy as np

_MOST_COLUMNS = 5000
_FAR = 5.0  # robust standard deviations
_FEWEST_ROWS, _FEWEST_COLUMNS = 6, 20


class SampleChecks(NamedTuple):
    """One entry a row."""

    quantiles: np.ndarray  # (5, n): at 5, 25, 50, 75 and 95%
    depth: np.ndarray  # the columns seen
    doubts: list[str]  # why it stands out; empty if it does not


def check_samples(X: np.ndarray) -> SampleChecks:
    """A row stands out if it is far from the others, both by their spread and by a margin."""
    depth = np.sum(~np.isnan(X), axis=1)
    with warnings.catch_warnings(
        action="ignore", category=RuntimeWarning
    ):  # an empty row or column
        quantiles = np.nanpercentile(X, (5, 25, 50, 75, 95), axis=1)
        if len(X) < _FEWEST_ROWS or X.shape[1] < _FEWEST_COLUMNS:
            return SampleChecks(quantiles, depth, [""] * len(X))
        deviations = X - np.nanmedian(X, axis=0)
        spreads = np.nanmedian(np.abs(deviations), axis=0)
        deviations[:, ~(spreads > 0)] = np.nan
        shifts = np.nanmedian(deviations, axis=1)
        level = np.nanmedian(deviations / spreads, axis=1)
        scatter = np.log(np.nanmedian(np.abs(deviations - shifts[:, None]) / spreads, axis=1))
        tests = {
            "few values": -_distance(np.log(depth + 1.0), margin=0.2) > 1,
            "shifted": np.abs(_distance(level, margin=2)) > 1,
            "unlike the others": _distance(scatter, margin=0.7) > 1,
        }
    doubts = [", ".join(name for name, far in tests.items() if far[row]) for row in range(len(X))]
    return SampleChecks(quantiles, depth, doubts)


def _distance(values: np.ndarray, margin: float) -> np.ndarray:
    centred = values - np.nanmedian(values)
    return np.asarray(centred / max(_FAR * 1.4826 * np.nanmedian(np.abs(centred)), margin))


def components(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, int] | None:
    """The first two scores, their shares of the variance, and how many columns they rest on."""
    counts = np.sum(~np.isnan(X), axis=0)
    often = np.flatnonzero(counts >= max(2, len(X) / 2))
    X = X[:, often[np.argsort(-counts[often], kind="stable")[:_MOST_COLUMNS]]]
    X = X[:, np.nanmax(X, axis=0, initial=-np.inf) > np.nanmin(X, axis=0, initial=np.inf)]
    if min(X.shape) < 3:
        return None
    Z = np.nan_to_num((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0))
    is_wide = Z.shape[1] > len(Z)
    values, vectors = np.linalg.eigh(Z @ Z.T if is_wide else Z.T @ Z)
    values, vectors = np.maximum(values[:-3:-1], 0), vectors[:, :-3:-1]
    return vectors * np.sqrt(values) if is_wide else Z @ vectors, values / np.sum(Z**2), Z.shape[1]


def confounding(batches: np.ndarray, terms: np.ndarray) -> tuple[float, float]:
    """The largest share of a term's variance that the batches explain, and its p-value.

    `terms` has shape (n, k): a number, an event, or each class's indicator.
    """
    from scipy import special

    codes = np.unique(batches, return_inverse=True)[1]
    sizes, centred = np.bincount(codes), terms - terms.mean(axis=0)
    between = np.array([np.sum(np.bincount(codes, each) ** 2 / sizes) for each in centred.T])
    total = np.sum(centred**2, axis=0)
    if not 1 < len(sizes) < len(codes) or not total.any():
        return 0.0, 1.0
    share = min(np.max(between[total > 0] / total[total > 0]), 1)
    p_value = special.betainc((len(codes) - len(sizes)) / 2, (len(sizes) - 1) / 2, 1 - share)
    return float(share), float(min(p_value * terms.shape[1], 1))

"""The columns that matter, filled again by EM for a normal law, without the ridge.

A ridge leaves part of a signal's gaps unfilled, and its neighbours would take the credit.
"""

from typing import NamedTuple

import numpy as np

_PRIOR_ROWS = 2
_MOST_ROUNDS, _SETTLED = 30, 0.25  # the change of a covariance, in its standard errors
_BATCH_CELLS = 200_000


class _Batch(NamedTuple):
    """Rows that have the same number of gaps, m."""

    rows: np.ndarray  # (r, 1)
    columns: np.ndarray  # (r, m), rising


class Refill(NamedTuple):
    """Of the first s columns."""

    values: np.ndarray  # (s, n), filled
    guesses: np.ndarray  # (s, n): each entry's expected value given the rest of its filled row
    batches: list[_Batch]
    covariances: list[np.ndarray]  # for each batch, of as many gaps as can be in those columns

    def variance(self, form: np.ndarray) -> np.ndarray:
        """Shape (n,): what the gaps leave uncertain of `b @ values`, for the form `outer(b, b)`."""
        form, variance = np.pad(form, (0, 1)), np.zeros(self.values.shape[1])
        for (rows, columns), covariance in zip(self.batches, self.covariances, strict=True):
            own = np.minimum(columns[:, : covariance.shape[1]], len(self.values))
            weights = form[own[:, :, None], own[:, None]]
            variance[rows[:, 0]] = np.einsum("rab,rab->r", covariance, weights)
        return variance


def refill(x: np.ndarray, gaps: np.ndarray, weights: np.ndarray, s: int) -> Refill:
    """From standardised rows (n, w) that have a first fill. The first s columns are wanted."""
    n, w, batches = weights.sum(), x.shape[1], _batches(gaps)
    # Fills vary less than data, and the first round can only guess by how much.
    unseen = np.diag(weights @ gaps * np.maximum(1 - weights @ x**2 / n, 0.02))
    last, seen, x = np.zeros((w, w)), ~gaps, x.copy()
    for _ in range(_MOST_ROUNDS):
        mean = weights @ x / n
        centred = x - mean
        products = (centred.T * weights) @ centred
        covariance = (products + unseen + _PRIOR_ROWS * np.eye(w)) / (n + _PRIOR_ROWS)
        precision = np.linalg.inv(covariance)
        pulls, unseen, kept = (centred * seen) @ precision, np.zeros((w, w)), []
        for rows, columns in batches:
            cells = columns[:, :, None] * w + columns[:, None]
            own = np.linalg.inv(precision.take(cells))
            x[rows, columns] = mean[columns] - np.vecdot(own, pulls[rows, columns][:, None])
            shares = (own * weights[rows, None]).ravel()
            unseen += np.bincount(cells.ravel(), shares, w * w).reshape(w, w)
            wanted = np.sum(columns < s, axis=1).max()
            kept.append(own[:, :wanted, :wanted].copy())
        if np.abs(covariance - last).max() < _SETTLED / np.sqrt(n):
            break
        last = covariance
    guesses = x[:, :s] - (x - mean) @ precision[:, :s] / np.diag(precision)[:s]
    return Refill(x[:, :s].T, guesses.T, batches, kept)


def _batches(gaps: np.ndarray) -> list[_Batch]:
    counts, batches = gaps.sum(axis=1), []
    for m in np.unique(counts[counts > 0]):
        own = np.flatnonzero(counts == m)
        for rows in np.array_split(own, min(1 + len(own) * m * m // _BATCH_CELLS, len(own))):
            batches.append(_Batch(rows[:, None], np.nonzero(gaps[rows])[1].reshape(-1, m)))
    return batches

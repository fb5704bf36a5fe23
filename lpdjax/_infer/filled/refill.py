"""The columns that matter, filled again by EM for a normal law, without the ridge.

A ridge leaves part of a signal's gaps unfilled, and its neighbours would take the credit.
"""

from typing import NamedTuple

import numpy as np

_PRIOR_ROWS = 2
_MOST_ROUNDS, _SETTLED = 12, 0.3  # the change of a covariance, in its standard errors
_BATCH_CELLS, _FEWEST_IN_A_BATCH = 80_000, 64


class _Batch(NamedTuple):
    """Rows by their falling number of gaps, of which the most is m."""

    rows: np.ndarray  # (r,)
    columns: np.ndarray  # (m, r): each row's gaps, rising, and then the width of the table
    depths: np.ndarray  # (m,): how many rows have more than 0 gaps, more than 1, and so on


class Refill(NamedTuple):
    """All but the `values` are of the first s columns, the signals."""

    values: np.ndarray  # (w, n), filled
    guesses: np.ndarray  # (s, n): each entry's expected value given the rest of its filled row
    batches: list[_Batch]
    covariances: list[np.ndarray]  # for each batch, of as many gaps as can be in those columns

    def variance(self, form: np.ndarray) -> np.ndarray:
        """Shape (n,): what the gaps leave uncertain of `b @ signals`, for the form `outer(b, b)`."""
        form, variance = np.pad(form, (0, 1)), np.zeros(self.values.shape[1])
        for batch, covariance in zip(self.batches, self.covariances, strict=True):
            own = np.minimum(batch.columns[: len(covariance)], len(self.guesses))
            variance[batch.rows] = np.einsum("abr,abr->r", covariance, form[own[:, None], own])
        return variance


def refill(x: np.ndarray, gaps: np.ndarray, weights: np.ndarray, s: int) -> Refill:
    """From standardised columns (w, n) that have a first fill. The first s are the signals."""
    n, w, batches = weights.sum(), len(x), _batches(gaps)
    # Fills vary less than data, and the first round can only guess by how much.
    unseen = np.diag(gaps @ weights * np.maximum(1 - x**2 @ weights / n, 0.02))
    last, seen, padded = np.zeros((w, w)), ~gaps, np.concatenate([x, np.zeros_like(x[:1])])
    x, precision = padded[:w], np.zeros((w + 1, w + 1))
    for _ in range(_MOST_ROUNDS):
        mean = padded @ weights / n
        centred = x - mean[:w, None]
        products = (centred * weights) @ centred.T
        covariance = (products + unseen + _PRIOR_ROWS * np.eye(w)) / (n + _PRIOR_ROWS)
        precision[:w, :w] = np.linalg.inv(covariance)
        pulls, total, kept = precision[:, :w] @ (centred * seen), np.zeros(precision.size), []
        for rows, columns, depths in batches:
            cells = columns[:, None] * (w + 1) + columns
            own = _inverses(precision.take(cells), depths)
            moves = np.einsum("abr,br->ar", own, pulls[columns, rows])
            padded[columns, rows] = mean[columns] - moves
            total += np.bincount(cells.ravel(), (own * weights[rows]).ravel(), precision.size)
            wanted = np.count_nonzero(columns.min(axis=1) < s)
            kept.append(own[:wanted, :wanted].copy())
        if np.abs(covariance - last).max() < _SETTLED / np.sqrt(n):
            break
        last, unseen = covariance, total.reshape(w + 1, w + 1)[:w, :w]
    errors = precision[:s, :w] @ (x - mean[:w, None]) / np.diag(precision)[:s, None]
    return Refill(x, x[:s] - errors, batches, kept)


def _inverses(blocks: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Invert (m, m, r) in place, by bordering. With r last, this is several times LAPACK's speed."""
    for k, r in enumerate(depths):
        known, border = blocks[:k, :k, :r], blocks[k, :k, :r]
        slopes = np.einsum("abr,br->ar", known, border)
        blocks[k, k, :r] = corner = 1 / (blocks[k, k, :r] - np.einsum("ar,ar->r", slopes, border))
        blocks[k, :k, :r] = blocks[:k, k, :r] = edge = -corner * slopes
        known -= edge[:, None] * slopes
    return blocks


def _batches(gaps: np.ndarray) -> list[_Batch]:
    counts, batches = gaps.sum(axis=0), []
    rest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    while len(rest):
        m = counts[rest[0]]
        rows, rest = np.split(rest, [max(_BATCH_CELLS // m**2, _FEWEST_IN_A_BATCH)])
        real = np.arange(m)[:, None] < counts[rows]
        columns = np.argsort(~gaps[:, rows], axis=0, kind="stable")[:m]
        batches.append(_Batch(rows, np.where(real, columns, len(gaps)), real.sum(axis=1)))
    return batches

"""The columns that matter, filled again by EM for a normal law, without the ridge.

A ridge leaves part of a signal's gaps unfilled, and its neighbours would take the credit.
"""

from typing import NamedTuple

import numpy as np

_PRIOR_ROWS = 2
_MOST_ROUNDS, _SETTLED = 12, 0.3  # the change of a covariance, in its standard errors
_MEMORY, _SWEEPS = 5, 2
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
        """Shape (n,): what the gaps leave uncertain of `b @ signals`, given `outer(b, b)`."""
        form, variance = np.pad(form, (0, 1)), np.zeros(self.values.shape[1])
        for batch, covariance in zip(self.batches, self.covariances, strict=True):
            own = np.minimum(batch.columns[: len(covariance)], len(self.guesses))
            variance[batch.rows] = np.einsum("abr,abr->r", covariance, form[own[:, None], own])
        return variance


def refill(x: np.ndarray, gaps: np.ndarray, weights: np.ndarray, s: int, linked: np.ndarray) -> Refill:
    """From standardised columns (w, n) that have a first fill. The first s are the signals.

    Two columns that are not `linked`, (w, w), are taken to be independent given the rest.
    """
    n, batches = weights.sum(), _batches(gaps)
    links = [(j, np.flatnonzero(own)) for j, own in enumerate(linked) if gaps[j].any()]
    # Fills vary less than data, and at first one can only guess by how much.
    law = _law(x, np.diag(gaps @ weights * np.maximum(1 - x**2 @ weights / n, 0.02)), weights, links)
    laws, changes = [], []
    for _ in range(_MOST_ROUNDS):
        found, unseen = _expectations(law, x, gaps, weights, batches, s)
        laws.append(_law(found.values, unseen, weights, links))
        changes.append((laws[-1] - law).ravel())
        last, law = law, _extrapolated(laws[-_MEMORY:], changes[-_MEMORY:])
        if len(laws) > 2 and np.abs(law - last).max() < _SETTLED / np.sqrt(n):
            break
    return found


def _law(x: np.ndarray, unseen: np.ndarray, weights: np.ndarray, links: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """The M step: the covariance, with the mean as one more row."""
    mean = x @ weights / weights.sum()
    centred = x - mean[:, None]
    products = (centred * weights) @ centred.T + unseen + _PRIOR_ROWS * np.eye(len(x))
    products /= weights.sum() + _PRIOR_ROWS
    # Covariance selection (Dempster 1972). A fill from many columns would be partly noise, to
    # which y does not respond, and the fit would move the signal's credit to its neighbours.
    covariance = products.copy()
    for j, own in links * _SWEEPS:
        rows = covariance[own]
        covariance[j] = covariance[:, j] = np.linalg.solve(rows[:, own], products[j, own]) @ rows
        covariance[j, j] = products[j, j]
    return np.vstack([covariance, mean])


def _expectations(
    law: np.ndarray,
    x: np.ndarray,
    gaps: np.ndarray,
    weights: np.ndarray,
    batches: list[_Batch],
    s: int,
) -> tuple[Refill, np.ndarray]:
    """The E step: the fill, and the weighted sum of its covariances."""
    w, precision = len(x), np.pad(np.linalg.inv(law[:-1]), (0, 1))
    centred = np.zeros((w + 1, len(weights)))
    np.multiply(x - law[-1][:, None], ~gaps, out=centred[:w])
    pulls, total, kept = precision @ centred, np.zeros(precision.size), []
    for rows, columns, depths in batches:
        cells = columns[:, None] * (w + 1) + columns
        own = _inverses(precision.take(cells), depths)
        centred[columns, rows] = -np.einsum("abr,br->ar", own, pulls[columns, rows])
        total += np.bincount(cells.ravel(), (own * weights[rows]).ravel(), precision.size)
        wanted = np.count_nonzero(columns.min(axis=1) < s)
        kept.append(own[:wanted, :wanted].copy())
    values, variances = centred[:w] + law[-1][:, None], 1 / np.diag(precision)[:s]
    guesses = values[:s] - variances[:, None] * (precision[:s] @ centred)
    return Refill(values, guesses, batches, kept), total.reshape(w + 1, w + 1)[:w, :w]


def _extrapolated(laws: list[np.ndarray], changes: list[np.ndarray]) -> np.ndarray:
    """Anderson's (1965) mix of the last rounds. Plain EM crawls where gaps are many."""
    products = np.inner(changes, changes)
    shares = np.linalg.solve(
        products + (1e-6 * products[-1, -1] + 1e-300) * np.eye(len(laws)), np.ones(len(laws))
    )
    mixed = np.tensordot(shares / shares.sum(), laws, 1)
    # No direction may lose half its variance in one leap.
    return mixed if np.linalg.eigvalsh(mixed[:-1] - laws[-1][:-1] / 2)[0] > 0 else laws[-1]


def _inverses(blocks: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Invert (m, m, r) in place, by bordering, which for small m is quicker than LAPACK."""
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

"""The columns that matter, filled again by EM for a normal law, without the ridge.

A ridge leaves part of a signal's gaps unfilled, and its neighbours would take the credit.
"""

from typing import NamedTuple

import numpy as np

_PRIOR_ROWS = 2
_MOST_ROUNDS, _SETTLED = 30, 0.1  # the change of a covariance, in its standard errors


class Refill(NamedTuple):
    rows: np.ndarray  # (n, w), filled
    gaps: np.ndarray
    mean: np.ndarray
    precision: np.ndarray

    def variance(self, form: np.ndarray) -> np.ndarray:
        """Shape (n,): what the gaps leave uncertain of `b @ row`, for the form `outer(b, b)`."""
        return _expectations(self, np.zeros(len(self.rows)), form)[2]

    def guesses(self) -> np.ndarray:
        """Shape (n, w): each entry's expected value given the rest of its filled row."""
        return self.rows - (self.rows - self.mean) @ self.precision / np.diag(self.precision)


def refill(rows: np.ndarray, gaps: np.ndarray, weights: np.ndarray) -> Refill:
    """From standardised rows that have a first fill."""
    n, identity = weights.sum(), np.eye(rows.shape[1])
    # Fills vary less than data, and the first round can only guess by how much.
    unseen = np.diag(weights @ gaps * np.maximum(1 - weights @ rows**2 / n, 0.02))
    last = np.zeros_like(identity)
    for _ in range(_MOST_ROUNDS):
        mean = weights @ rows / n
        rooted = (rows - mean) * np.sqrt(weights)[:, None]
        covariance = (rooted.T @ rooted + unseen + _PRIOR_ROWS * identity) / (n + _PRIOR_ROWS)
        found = Refill(rows, gaps, mean, np.linalg.inv(covariance))
        rows, unseen, _ = _expectations(found, weights, identity)
        if np.abs(covariance - last).max(initial=0) < _SETTLED / np.sqrt(n):
            break
        last = covariance
    return found._replace(rows=rows)


def _expectations(
    law: Refill, weights: np.ndarray, form: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (n, w), rows = law.rows.shape, law.rows - law.mean
    total, traces = np.zeros((w, w)), np.zeros(n)
    if law.gaps.any():
        from lpdjax._infer.filled.gap_kernel import condition  # Numba is slow to import

        rows *= ~law.gaps
        scratch = np.empty(w, np.intp), np.empty((w + 1, w))
        pulls = rows @ law.precision
        condition(law.precision, law.gaps, pulls, weights, form, rows, total, traces, *scratch)
    rows += law.mean
    return rows, total, traces

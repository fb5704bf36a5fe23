"""The columns that matter, filled again by EM for a normal law, without the ridge.

A ridge leaves part of a signal's gaps unfilled, and its neighbours would take the credit.
"""

import numpy as np

from lpdjax._infer.filled.em_steps import expect, select_covariance
from lpdjax._native.layout import CovarianceSelection, Expectation

PRIOR_ROWS = 2
_MOST_ROUNDS, _SETTLED = 12, 0.3  # the change of a covariance, in its standard errors
_MEMORY, _SWEEPS, _LANES = 5, 2, 32


class Refill:
    """Of standardised columns (w, n) that have a first fill.

    Two columns that are not `linked`, (w, w), are taken to be independent given the rest
    (Dempster 1972). A fill from many columns would be partly noise, to which y does not respond,
    and that too would move a signal's credit to its neighbours.
    """

    def __init__(
        self, x: np.ndarray, gaps: np.ndarray, weights: np.ndarray, linked: np.ndarray
    ) -> None:
        counts = gaps.sum(axis=0, dtype=np.int32)
        order = np.argsort(-counts, kind="stable")
        self._position, self._counts = np.argsort(order), counts[order]
        self._x, self._seen, self._weights = x.T[order], ~gaps.T[order], weights[order]
        first = np.argsort(self._seen, axis=1, kind="stable")[:, : counts.max()]
        self._gaps = np.ascontiguousarray(first, np.int32)
        self._linked = np.ascontiguousarray(linked, np.int32)
        self._turns = np.tile(np.flatnonzero(gaps.any(axis=1)), _SWEEPS).astype(np.int32)

        # Fills vary less than data, and at first one can only guess by how much.
        lost = gaps @ weights * np.maximum(1 - x**2 @ weights / weights.sum(), 0.02)
        law, laws, changes = self._maximise(self._x, np.diag(lost)), [], []
        for _ in range(_MOST_ROUNDS):
            self._law, step = law, self._expect(law, np.zeros_like(law[:-1]))
            laws.append(self._maximise(step.rows, step.total + step.total.T))
            laws[-1][-1] += law[-1]
            changes.append((laws[-1] - law).ravel())
            law = _extrapolated(laws[-_MEMORY:], changes[-_MEMORY:])
            if len(laws) > 2 and np.abs(law - self._law).max() < _SETTLED / weights.sum() ** 0.5:
                break
        self._centred, self._precision = step.rows[self._position].T, step.precision
        self.values = self._centred + self._law[-1][:, None]

    def guesses(self) -> np.ndarray:
        """Shape (w, n): each entry's expected value, given the rest of its filled row."""
        slopes = self._precision / np.diag(self._precision)[:, None]
        return self.values - slopes @ self._centred

    def variance(self, form: np.ndarray) -> np.ndarray:
        """Shape (n,): what the gaps leave uncertain of `b @ values[:s]`, given `outer(b, b)`."""
        form = np.pad(form, (0, len(self.values) - len(form)))
        return self._expect(self._law, np.ascontiguousarray(form, float)).variances[self._position]

    def _expect(self, law: np.ndarray, form: np.ndarray) -> Expectation:
        (n, m), precision = self._gaps.shape, np.linalg.inv(law[:-1])
        rows = np.subtract(self._x, law[-1], order="C")
        rows *= self._seen
        given = self._gaps, self._counts, self._weights, precision, rows @ precision, form
        scratch = np.empty((m, m, _LANES)), np.empty((m, _LANES))
        step = Expectation(rows, *given, np.zeros(form.shape), np.empty(n), *scratch)
        expect(step)
        return step

    def _maximise(self, rows: np.ndarray, unseen: np.ndarray) -> np.ndarray:
        """A law: the covariance, with the mean as one more row."""
        n, w = self._weights.sum(), len(unseen)
        mean, rooted = self._weights @ rows / n, rows * np.sqrt(self._weights)[:, None]
        products = rooted.T @ rooted - n * np.outer(mean, mean) + unseen
        products = (products + PRIOR_ROWS * np.eye(w)) / (n + PRIOR_ROWS)
        scratch = np.empty((w, w)), np.empty(w, np.int32)
        step = CovarianceSelection(products, self._linked, self._turns, products.copy(), *scratch)
        select_covariance(step)
        return np.vstack([step.covariance, mean])


def _extrapolated(laws: list[np.ndarray], changes: list[np.ndarray]) -> np.ndarray:
    """Anderson's (1965) mix of the last rounds. Plain EM crawls where gaps are many."""
    products = np.inner(changes, changes)
    products += (1e-6 * products[-1, -1] + 1e-12 * products.max() + 1e-100) * np.eye(len(laws))
    shares = np.linalg.solve(products, np.ones(len(laws)))
    mixed = np.tensordot(shares / shares.sum(), laws, 1)
    try:  # no direction may lose half its variance in one leap
        np.linalg.cholesky(mixed[:-1] - laws[-1][:-1] / 2)
    except np.linalg.LinAlgError:
        return laws[-1]
    return mixed

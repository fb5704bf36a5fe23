"""The few columns that predict each column best, by forward selection."""

import functools

import numpy as np

from lpdjax._infer.filled.study import Study
from lpdjax._running.jobs import Batching, batches_of, in_threads
from lpdjax._running.linalg import divide

MOST_NEIGHBOURS = 10
_LEAST_GAIN = 1.2
_CLEAR_GAIN = 2.0  # a neighbour by chance would add only noise to a fill
_CLEAR_SCORE = 4.0  # a normal score
_EXPLAINED = 1e-4  # a column with so little variance left is a copy of those chosen
_BATCH_CELLS, _LARGEST_MATRIX = 240_000, 8000


class Neighbours:
    def __init__(self, study: Study) -> None:
        weights = study.model.weights
        # Lowered fills would make columns look alike for sharing their gaps.
        z = study.unlowered(np.s_[:]).astype(np.float32)
        z -= (z @ (weights / weights.sum()).astype(np.float32))[:, None]
        z *= np.sqrt(weights)
        self._z = divide(z, np.linalg.norm(z, axis=1, keepdims=True))
        self._seen, self._roots = study.seen, np.sqrt(weights).astype(np.float32)
        self._matrix: np.ndarray | None = None
        self._chance = np.log(max(study.live.sum(), 2)) / np.maximum(study.seen @ weights, 1)

    def of(self, columns: np.ndarray, least_gain: float = _LEAST_GAIN) -> np.ndarray:
        """Shape (k, MOST_NEIGHBOURS), in the order of their choice, and then -1.

        Each explains at least `least_gain * log(p) / n` of the variance that is left, for the n
        rows in which the column was seen.
        """
        p = len(self._z)
        if self._matrix is None and p <= min(_LARGEST_MATRIX, 10 * len(columns)):
            self._matrix = self._z @ self._z.T
        size = max(_BATCH_CELLS // p, 8 if self._matrix is not None else 64)
        choose = functools.partial(self._choose, least_gain=least_gain)
        threads = Batching(8 * MOST_NEIGHBOURS * size * p).affordable()
        found = in_threads(choose, batches_of(columns, size), threads)
        return np.concatenate([np.empty((0, MOST_NEIGHBOURS), int), *found])

    def for_filling(self, columns: np.ndarray) -> np.ndarray:
        """The clear neighbours, and what a first fill may hide where the gaps are not random.

        That is the two columns most like each in the rows where it was seen, and the one that
        its gaps follow most. A row may repeat a column, and has -1 for none.
        """
        seen = self._seen[columns] * self._roots
        alike = self._most_like(columns, self._z[columns] * (seen > 0), seen, 2)
        chosen = self.of(columns, _CLEAR_GAIN)
        return np.hstack([alike, chosen[:, :2], self.followed(columns), chosen[:, 2:]])

    def followed(self, columns: np.ndarray) -> np.ndarray:
        """Shape (k, 1): the other column that each one's gaps follow most, if clearly; else -1."""
        return self._most_like(columns, ~self._seen[columns] * self._roots, self._roots[None], 1)

    def correlations(self, columns: np.ndarray) -> np.ndarray:
        return self._z[columns] @ self._z.T if self._matrix is None else self._matrix[columns]

    def _most_like(
        self, columns: np.ndarray, values: np.ndarray, rows: np.ndarray, count: int
    ) -> np.ndarray:
        values = values - rows * divide(np.vecdot(values, rows), np.vecdot(rows, rows))[:, None]
        values = divide(values, np.linalg.norm(values, axis=1, keepdims=True))
        scores = np.abs(values @ self._z.T) * np.linalg.norm(self._roots)
        each = np.arange(len(columns))
        scores[each, columns] = 0
        best = np.full((len(columns), count), -1)
        for place in best.T:
            found = scores.argmax(axis=1)
            place[:] = np.where(scores[each, found] > _CLEAR_SCORE, found, -1)
            scores[each, found] = 0
        return best

    def _choose(self, columns: np.ndarray, least_gain: float) -> np.ndarray:
        """A Cholesky factorisation for each column, which pivots on the best next predictor."""
        each, cross = np.arange(len(columns)), self.correlations(columns)
        factor = np.empty((len(columns), MOST_NEIGHBOURS, cross.shape[1]), np.float32)
        left, going = np.ones_like(cross), np.ones(len(columns), bool)
        found = np.full((len(columns), MOST_NEIGHBOURS), -1)
        least = least_gain * self._chance[columns]
        for step in range(MOST_NEIGHBOURS):
            gains = cross * cross
            gains /= left
            gains[each, columns] = 0
            best, unexplained = gains.argmax(axis=1), left[each, columns]
            going &= (gains[each, best] > least * unexplained) & (unexplained > _EXPLAINED)
            if not going.any():
                break
            found[going, step] = best[going]
            row = self.correlations(best)
            if step:
                row -= (factor[each, :step, best][:, None] @ factor[:, :step])[:, 0]
            scale = going / np.sqrt(left[each, best])
            row *= scale[:, None]
            factor[:, step] = row
            cross -= (cross[each, best] * scale)[:, None] * row
            row *= row
            left -= row
            np.maximum(left, _EXPLAINED, out=left)
        return found

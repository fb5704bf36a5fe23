"""The few columns that predict each column best, by forward selection."""

import numpy as np

from lpdjax._infer.filled.study import Study
from lpdjax._running.linalg import divide

MOST_NEIGHBOURS = 10
_EXPLAINED = 1e-4  # a column with so little variance left is a copy of those chosen
_BATCH_CELLS, _LARGEST_MATRIX = 60_000, 8000


class Neighbours:
    def __init__(self, study: Study) -> None:
        weights = study.model.weights
        # Lowered fills would make columns look alike for sharing their gaps.
        z = (study.z + ~study.seen * study.lowering[:, None]).astype(np.float32)
        z -= (z @ (weights / weights.sum()).astype(np.float32))[:, None]
        z *= np.sqrt(weights)
        self._z = divide(z, np.linalg.norm(z, axis=1, keepdims=True))
        self._matrix: np.ndarray | None = None
        self._chance = np.log(max(study.live.sum(), 2)) / np.maximum(study.seen @ weights, 1)

    def of(self, columns: np.ndarray, least_gain: float = 1.2) -> np.ndarray:
        """Shape (k, MOST_NEIGHBOURS), in the order of their choice, and then -1.

        Each explains at least `least_gain * log(p) / n` of the variance that is left, for the n rows
        in which the column was seen.
        """
        p = len(self._z)
        if self._matrix is None and p <= min(_LARGEST_MATRIX, 10 * len(columns)):
            self._matrix = self._z @ self._z.T
        found = np.full((len(columns), MOST_NEIGHBOURS), -1)
        size = max(_BATCH_CELLS // p, 8 if self._matrix is not None else 64)
        for at in range(0, len(columns), size):
            self._choose(columns[at : at + size], found[at : at + size], least_gain)
        return found

    def correlations(self, columns: np.ndarray) -> np.ndarray:
        return self._z[columns] @ self._z.T if self._matrix is None else self._matrix[columns]

    def _choose(self, columns: np.ndarray, found: np.ndarray, least_gain: float) -> None:
        """A Cholesky factorisation for each column, which pivots on the best next predictor."""
        each, cross = np.arange(len(columns)), self.correlations(columns)
        factor = np.empty((len(columns), MOST_NEIGHBOURS, cross.shape[1]), np.float32)
        left, going = np.ones_like(cross), np.ones(len(columns), bool)
        least = least_gain * self._chance[columns]
        for step in range(MOST_NEIGHBOURS):
            gains = cross * cross
            gains /= left
            gains[each, columns] = 0
            best, unexplained = gains.argmax(axis=1), left[each, columns]
            going &= (gains[each, best] > least * unexplained) & (unexplained > _EXPLAINED)
            if not going.any():
                return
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

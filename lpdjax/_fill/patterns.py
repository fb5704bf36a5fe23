"""Blocks of rows with like patterns of gaps, whose solve needs little of the precision matrix."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fill.conditional import Precision
from lpdjax._moments import blocks
from lpdjax._running.arrays import namespace, submatrices
from lpdjax._running.linalg import matmul

EVERY: Any = slice(None)
_FEWEST_ROWS = 512  # of a block, so that its products repay reading a p x p matrix
_MOST_SHARED, _MOST_SCATTERED = 0.8, 0.05  # of the columns; beyond, gathering them saves nothing
_GATHERED = 64  # rows at a time, which bounds the memory of their indices


class LikeRows:
    """Rows whose gaps may lie anywhere. Its solve works on all their cells."""

    def __init__(self, rows: Any, columns: Any = EVERY) -> None:
        self.rows, self._columns = rows, columns

    def cells(self, values: Any) -> Array:
        """Of these rows' values, shape (m, p), the cells that the solve works on."""
        return values

    def product(self, values: Array, matrix: Array) -> Array:
        """Those cells of `values @ matrix`, for a symmetric matrix."""
        return self.cells(matmul(values, matrix))

    def precision(self, matrix: Any) -> Precision:
        """The matrix, among those cells."""
        return Precision(lambda moves: matmul(moves, matrix), namespace(matrix).diagonal(matrix))

    def moved(self, values: Any, moves: Array) -> Array:
        """The values, which the caller gives up, with the moves added to those cells."""
        return values + moves


class _Panels(LikeRows):
    """Rows that lack the same columns, and so share one block of the matrix."""

    def cells(self, values: Any) -> Array:
        return values.take(self._columns, axis=1)

    def product(self, values: Array, matrix: Array) -> Array:
        return matmul(values, matrix[self._columns].T)

    def precision(self, matrix: Any) -> Precision:
        return super().precision(self.cells(matrix[self._columns]))

    def moved(self, values: Any, moves: Array) -> Array:
        values[:, self._columns] = self.cells(values) + moves
        return values


class _Scattered(LikeRows):
    """Rows with few gaps. Each has its own columns, and its own small block of the matrix."""

    def cells(self, values: Any) -> Array:
        return np.take_along_axis(values, self._columns, axis=1)  # type: ignore[return-value]

    def precision(self, matrix: Any) -> Precision:
        parts: Any = np.array_split(self._columns, 1 + len(self._columns) // _GATHERED)
        own = np.concatenate([submatrices(matrix, part) for part in parts])
        return Precision(lambda moves: (own @ moves[..., None])[..., 0], own.diagonal(0, 1, 2))  # type: ignore[arg-type]

    def moved(self, values: Any, moves: Array) -> Array:
        np.put_along_axis(values, self._columns, self.cells(values) + moves, axis=1)
        return values


def like_patterns(gaps: Any, rows: Any) -> list[LikeRows]:
    """These rows in blocks, those with the most gaps first."""
    p, patterns = gaps.shape[1], np.packbits(gaps, axis=1)[rows]
    counts = np.bitwise_count(patterns).sum(axis=1, dtype=int)
    kinds = np.unique(patterns.view(f"V{patterns.shape[1]}")[:, 0], return_inverse=True)[1]
    order, size = rows[np.lexsort((kinds, -counts))], max(_FEWEST_ROWS, blocks.CELLS // p)
    return [_block(order[at : at + size], gaps) for at in range(0, max(len(rows), 1), size)]


def _block(rows: Any, gaps: Any) -> LikeRows:
    gaps, p = gaps[rows], gaps.shape[1]
    columns, most = np.flatnonzero(gaps.any(axis=0)), np.count_nonzero(gaps[:1])
    if most < min(_MOST_SCATTERED * p, len(columns) / 4):
        return _Scattered(rows, np.argsort(~gaps, axis=1, kind="stable")[:, :most].astype(np.int32))
    return _Panels(rows, columns) if len(columns) < _MOST_SHARED * p else LikeRows(rows)

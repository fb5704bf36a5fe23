"""A Gram matrix that the caller made."""

from typing import Any

import numpy as np

from lpdjax._base.aliases import TableLike
from lpdjax._input.tables import Table, as_array
from lpdjax._running.tracing import is_traced


def read_gram(value: TableLike, what: str) -> Any:
    """A square, finite and symmetric matrix, in the type to compute in."""
    matrix = as_array(value, what)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(
            f"{what} must be a square matrix, got shape {matrix.shape}. Use vmap for a stack."
        )
    with np.errstate(over="ignore"):
        matrix = matrix.astype(Table(what, matrix, None, None).dtype, copy=False)
    if is_traced(matrix):
        return matrix
    size = max(matrix.max(), -matrix.min())
    if not np.isfinite(size):
        raise ValueError(f"{what} must be finite, but holds NaN or infinity.")
    # Tile by tile, the transpose is read from the cache.
    tiles = [slice(first, first + 256) for first in range(0, len(matrix), 256)]
    gaps = (
        np.abs(matrix[j, k] - matrix[k, j].T).max()
        for j in tiles
        for k in tiles
        if j.start <= k.start
    )
    if max(gaps) > 1e-4 * size:
        raise ValueError(
            f"{what} must be symmetric. If rounding is the cause, pass ({what} + {what}.T) / 2."
        )
    return matrix

"""Assays that were not run: sets of columns that some rows lack altogether.

A detection limit also makes rows lack many of the same columns, but by degrees: beside the rows
that lack them all, there are rows that lack nearly all. An assay leaves a sharp edge.
"""

import math

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import matmul

MOST_ASSAYS = 6
_FEWEST_COLUMNS, _FEWEST_ROWS = 5, 4
_NOT_RUN, _NEARLY = 0.9, 0.8  # shares of an assay's columns
_SHARPNESS = 5  # rows that lack all of it, for each that lacks nearly all


def not_run(gaps: Array, assays: Array) -> Array:
    """The cells of `gaps`, shape (m, p), that belong to an assay which their row lacks."""
    members = assays.astype(np.float32)
    lacked = matmul(gaps.astype(np.float32), members.T) > _NOT_RUN * members.sum(axis=1)[None]
    return namespace(gaps, assays).logical_and(gaps, matmul(lacked.astype(np.float32), members) > 0)


class _GapTable:
    """A table's gaps as bits, since the search counts them in many sets of rows and of columns."""

    def __init__(self, flags: np.ndarray) -> None:
        self.shape, self._rows, self._columns = flags.shape, _words(flags), _words(flags.T)
        self.row_counts = self.in_columns(np.ones(flags.shape[1], bool))
        self.column_counts = self.in_rows(np.ones(len(flags), bool))

    def in_rows(self, rows: np.ndarray) -> np.ndarray:
        """For each column, how many of these rows lack it."""
        return np.bitwise_count(self._columns & _words(rows[None])).sum(axis=1, dtype=int)

    def in_columns(self, columns: np.ndarray) -> np.ndarray:
        """For each row, how many of these columns it lacks."""
        return np.bitwise_count(self._rows & _words(columns[None])).sum(axis=1, dtype=int)


def _words(flags: np.ndarray) -> np.ndarray:
    """Each row, 64 flags to a word."""
    packed = np.packbits(flags, axis=1)
    words = np.zeros((len(flags), -(-flags.shape[1] // 64)), np.uint64)
    words.view(np.uint8)[:, : packed.shape[1]] = packed
    return words


def find_assays(gaps: np.ndarray) -> np.ndarray:
    """Each assay's columns, as flags of shape (MOST_ASSAYS, p). The unused rows are all false."""
    assays = np.zeros((MOST_ASSAYS, gaps.shape[1]), bool)
    if (empty := gaps.all(axis=1)).any():  # such a row says nothing of which columns go together
        gaps = gaps[~empty]
    counts = gaps.sum(axis=0, dtype=np.int32)
    searched = np.flatnonzero((counts >= _FEWEST_ROWS) & (counts < len(gaps)))
    if len(searched) < _FEWEST_COLUMNS:
        return assays
    gaps = gaps.T[searched].T
    table, found, explained, tried = _GapTable(gaps), 0, np.zeros(len(gaps), bool), set()
    for core in _cores(gaps.astype(np.float32), table.column_counts, table.row_counts):
        if found == MOST_ASSAYS or assays[:, searched[core]].any(axis=0).all():
            continue
        start = np.asarray(gaps[:, core].all(axis=1))
        if start.tobytes() in tried:
            continue
        tried.add(start.tobytes())
        # The start may hold a few rows that lack the core by chance.
        for agreement in (_NEARLY, 1.0):
            rows, columns = _grown(table, start, agreement)
            if (assays[:found, searched] == columns).all(axis=1).any():
                break
            if _is_assay(table, rows, columns, explained):
                assays[found, searched[columns]] = True
                explained, found = explained | rows, found + 1
                break
    return assays


def _cores(table: np.ndarray, counts: np.ndarray, row_counts: np.ndarray) -> np.ndarray:
    """Sets of a few columns whose gaps go together, one at each end of the leading components."""
    # The standardised table, z = (table - means) / norms, is used only in products.
    means = (counts / len(table)).astype(table.dtype)
    norms = np.sqrt(counts * (1 - counts / len(table))).astype(table.dtype)

    def loadings_of(scores: np.ndarray) -> np.ndarray:
        return (scores - scores.mean(axis=0)).T @ table / norms

    # Starting from the rows' own counts keeps the search free of the columns' order.
    scores = np.cos(np.outer(row_counts, np.arange(1, MOST_ASSAYS + 1))).astype(table.dtype)
    for _ in range(2):
        slopes = (loadings_of(scores) / norms).T
        scores = np.linalg.qr(table @ slopes - means @ slopes)[0]
    loadings = loadings_of(scores)
    loadings = np.linalg.eigh(loadings @ loadings.T)[1].T[::-1] @ loadings
    seeds = list(dict.fromkeys(np.c_[loadings.argmax(axis=1), loadings.argmin(axis=1)].ravel()))
    return np.argpartition(-loadings_of(table[:, seeds]), _FEWEST_COLUMNS - 1)[:, :_FEWEST_COLUMNS]


def _grown(table: _GapTable, rows: np.ndarray, agreement: float) -> tuple[np.ndarray, np.ndarray]:
    """From rows to the columns that they lack, and back, twice."""
    columns = np.zeros(table.shape[1], bool)
    for lacking in (_NOT_RUN, 1.0):
        if (size := int(rows.sum())) < _FEWEST_ROWS:
            break
        inside = table.in_rows(rows)
        elsewhere = (table.column_counts - inside) / max(len(rows) - size, 1)
        # A sparse column is lacked by any few rows.
        columns = (inside == size) & (elsewhere < 0.01 ** (1 / size))
        columns |= (inside >= agreement * size) & (elsewhere < 0.5)
        if not columns.any():
            break
        rows = table.in_columns(columns) >= lacking * columns.sum()
    return rows, columns


def _is_assay(
    table: _GapTable, rows: np.ndarray, columns: np.ndarray, explained: np.ndarray
) -> bool:
    """Whether the block has a sharp edge, and is far beyond what a search finds by chance."""
    (n, p), size, width = table.shape, int(rows.sum()), int(columns.sum())
    if width < _FEWEST_COLUMNS or size < _FEWEST_ROWS:
        return False
    lacked = table.in_columns(columns)
    nearly = (lacked >= min(_NEARLY * width, width - 2)) & ~rows & ~explained
    if size < _SHARPNESS * nearly.sum():
        return False
    # A poor sample lacks more of every column. The other columns tell how much more.
    others = table.row_counts - lacked
    poorer = _odds(others[rows].sum(), size * (p - width))
    poorer /= _odds(others[~rows].sum(), (n - size) * (p - width))
    odds = max(poorer, 1) * _odds(table.column_counts[columns], n)
    surprise = size * np.log1p(1 / odds).sum()
    ways = _log_choose(n, size) + _log_choose(p, width)
    return bool(surprise > 1.25 * ways)


def _odds(gaps: np.ndarray, cells: int) -> np.ndarray:
    """Half a cell of each kind keeps them finite."""
    return (gaps + 0.5) / (cells - gaps + 0.5)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)

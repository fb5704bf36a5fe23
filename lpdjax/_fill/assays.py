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


def find_assays(gaps: np.ndarray) -> np.ndarray:
    """Each assay's columns, as flags of shape (MOST_ASSAYS, p). The unused rows are all false."""
    assays = np.zeros((MOST_ASSAYS, gaps.shape[1]), bool)
    gaps = gaps[~gaps.all(axis=1)]  # an empty row says nothing of which columns go together
    counts = gaps.sum(axis=0)
    searched = np.flatnonzero((counts >= _FEWEST_ROWS) & (counts < len(gaps)))
    if len(searched) < _FEWEST_COLUMNS:
        return assays
    table, found = gaps[:, searched].astype(np.float32), 0
    explained, row_counts, tried = np.zeros(len(table), bool), table.sum(axis=1), set()
    for core in _cores(table):
        if found == MOST_ASSAYS or assays[:, searched[core]].any(axis=0).all():
            continue
        start = np.asarray(table[:, core].all(axis=1))
        if start.tobytes() in tried:
            continue
        tried.add(start.tobytes())
        # The start may hold a few rows that lack the core by chance.
        for agreement in (_NEARLY, 1.0):
            rows, columns = _grown(table, counts[searched], start, agreement)
            if (assays[:found, searched] == columns).all(axis=1).any():
                break
            if _is_assay(table, row_counts, rows, columns, explained):
                assays[found, searched[columns]] = True
                explained, found = explained | rows, found + 1
                break
    return assays


def _cores(table: np.ndarray) -> np.ndarray:
    """Sets of a few columns whose gaps go together, one at each end of the leading components."""
    z = table - table.mean(axis=0)
    z /= np.sqrt(np.einsum("ij,ij->j", z, z))
    # Starting from the rows' own counts keeps the search free of the columns' order.
    scores = np.cos(np.outer(table.sum(axis=1), np.arange(1, MOST_ASSAYS + 1))).astype(z.dtype)
    for _ in range(2):
        scores = np.linalg.qr(z @ (scores.T @ z).T)[0]
    loadings = scores.T @ z
    loadings = np.linalg.eigh(loadings @ loadings.T)[1].T[::-1] @ loadings
    seeds = list(dict.fromkeys(np.c_[loadings.argmax(axis=1), loadings.argmin(axis=1)].ravel()))
    return np.argpartition(-(z[:, seeds].T @ z), _FEWEST_COLUMNS - 1)[:, :_FEWEST_COLUMNS]


def _grown(
    table: np.ndarray, counts: np.ndarray, rows: np.ndarray, agreement: float
) -> tuple[np.ndarray, np.ndarray]:
    """From rows to the columns that they lack, and back, twice."""
    columns = np.zeros(table.shape[1], bool)
    for lacking in (_NOT_RUN, 1.0):
        if (size := int(rows.sum())) < _FEWEST_ROWS:
            break
        inside = rows.astype(table.dtype) @ table
        elsewhere = (counts - inside) / max(len(table) - size, 1)
        # A sparse column is lacked by any few rows.
        columns = (inside == size) & (elsewhere < 0.01 ** (1 / size))
        columns |= (inside >= agreement * size) & (elsewhere < 0.5)
        if not columns.any():
            break
        rows = table @ columns.astype(table.dtype) >= lacking * columns.sum()
    return rows, columns


def _is_assay(
    table: np.ndarray,
    row_counts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    explained: np.ndarray,
) -> bool:
    """Whether the block has a sharp edge, and is far beyond what a search finds by chance."""
    (n, p), size, width = table.shape, int(rows.sum()), int(columns.sum())
    if width < _FEWEST_COLUMNS or size < _FEWEST_ROWS:
        return False
    lacked = table @ columns.astype(table.dtype)
    nearly = (lacked >= min(_NEARLY * width, width - 2)) & ~rows & ~explained
    if size < _SHARPNESS * nearly.sum():
        return False
    # A poor sample lacks more of every column. The other columns tell how much more.
    others = row_counts - lacked
    poorer = _odds(others[rows].sum(), size * (p - width))
    poorer /= _odds(others[~rows].sum(), (n - size) * (p - width))
    odds = max(poorer, 1) * _odds(table[:, columns].sum(axis=0), n)
    surprise = size * np.log1p(1 / odds).sum()
    ways = _log_choose(n, size) + _log_choose(p, width)
    return bool(surprise > 1.25 * ways)


def _odds(gaps: np.ndarray, cells: int) -> np.ndarray:
    """Half a cell of each kind keeps them finite."""
    return (gaps + 0.5) / (cells - gaps + 0.5)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)

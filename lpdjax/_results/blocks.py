"""Blocks of gaps: some rows that all lack some columns, as when a batch skips an assay."""

from typing import NamedTuple

import numpy as np

_SEARCHES, _MOST_BLOCKS = 8, 5
_LEAST_SHARE = 0.01  # of all the gaps
_POWER_STEPS = 12


class Block(NamedTuple):
    """Positions. Every one of these rows lacks every one of these columns."""

    rows: np.ndarray
    columns: np.ndarray

    def is_in(self, other: "Block") -> bool:
        """Whether most of its cells are the other's."""
        shared = np.isin(self.rows, other.rows).mean() * np.isin(self.columns, other.columns).mean()
        return bool(shared > 0.5)


def find_blocks(gaps: np.ndarray) -> tuple[Block, ...]:
    """A greedy search for blocks that chance would not make. They share no cell."""
    shares = gaps.mean(axis=0)
    left, blocks = (gaps & (shares < 1)[None]).astype(np.float32), []
    for _ in range(_SEARCHES):
        if not left.any():
            break
        first = _most_typical_column(left)
        if (block := _grown(left, first)) is None:
            left[:, first] = 0
        else:
            blocks.append(block)
            left[np.ix_(*block)] = 0
    large = [block for block in blocks if _cells(block) >= _LEAST_SHARE * gaps.sum()]
    return tuple(sorted(large, key=_cells, reverse=True)[:_MOST_BLOCKS])


def _cells(block: Block) -> int:
    return len(block.rows) * len(block.columns)


def _most_typical_column(gaps: np.ndarray) -> int:
    """The one with the largest loading on the gaps' first principal component."""
    shares = gaps.mean(axis=0)
    loadings = np.random.default_rng(0).random(len(shares), np.float32)
    for _ in range(_POWER_STEPS):
        loadings = (gaps @ loadings - shares @ loadings) @ gaps
        loadings /= max(np.abs(loadings).max(), 1e-30)
    return int(np.argmax(np.where(shares > 0, np.abs(loadings), -1)))


def _grown(gaps: np.ndarray, first: int) -> Block | None:
    """Add the column that costs the fewest rows, again and again, and keep the best block.

    A block's worth is minus the log of its chance if columns had independent gaps, less the log
    of the number of blocks of its shape.
    """
    n, p = gaps.shape
    surprise = -np.log(np.maximum(gaps.mean(axis=0, dtype=float), 1 / n))
    log_factorials = np.concatenate([[0], np.cumsum(np.log(np.arange(1, n + 1)))])
    rows = np.flatnonzero(gaps[:, first])
    lacking, best, best_worth, most = gaps[rows].sum(axis=0), None, np.log(100), len(rows)
    while len(rows) >= max(2, most // 20):
        size = len(rows)
        inside = (lacking == size) & (size * surprise > np.log(p))
        ways = log_factorials[n] - log_factorials[size] - log_factorials[n - size]
        worth = np.sum(size * surprise[inside] - np.log(p)) - ways
        if worth > best_worth and inside.sum() > 1:
            best, best_worth = Block(rows, np.flatnonzero(lacking == size)), worth
        # Beyond what chance gives, so that a nearly empty column does not lead the search.
        gain = np.where(lacking < size, lacking - size * np.exp(-surprise), 0)
        if gain.max() <= 0:
            break
        kept = gaps[rows, np.argmax(gain)] > 0
        rows, lacking = rows[kept], lacking - gaps[rows[~kept]].sum(axis=0)
    return best

"""Gaps that say nothing of abundance, because their panel was never run on that row.

Columns that are truly absent from one class make a block of gaps too. But they are few, or beside
them lie others that are nearly absent, where a panel ends sharply.
"""

from typing import Any

import numpy as np

from lpdjax._associate.cells import cells_of
from lpdjax._associate.detection import is_aligned
from lpdjax._associate.regression import ColumnFits, Terms, regress
from lpdjax._fill.assays import find_assays, not_run

_NEARLY = 0.9  # of the rows that lack a block
_ELSEWHERE = 0.2  # the most gaps in the other rows, for a column to tell
_SHARPNESS = 12  # columns that a panel's rows lack, for each that they nearly lack
_FEW, _FEW_SHARE = 20, 0.1  # of the columns: as many may be absent from a class by nature


def cells_run(seen: np.ndarray, detected: ColumnFits, terms: Terms, p: int) -> np.ndarray:
    """False in a panel that the row lacks. `seen` holds the columns with gaps, of a table of p."""
    gaps: Any = ~seen.T
    cells = np.zeros(seen.shape, bool).T
    for columns in _blocks(gaps, is_aligned(detected)):
        rows: Any = not_run(gaps, columns[None]).any(axis=1)
        fit = regress(cells_of(rows[None], np.ones((1, len(rows)), bool)), terms)
        one_class = fit.variance[0] < 0.1 * fit.null_variance[0]
        if one_class and columns.sum() <= min(_FEW, _FEW_SHARE * p - 1):
            continue
        if _ends_sharply(gaps[:, ~cells.any(axis=0) | columns], rows):
            cells |= rows[:, None] & gaps & (columns | gaps[rows].all(axis=0))
    return ~cells.T


def _blocks(gaps: np.ndarray, suspects: np.ndarray) -> Any:
    """Each one's columns, as flags.

    A second search, among the columns whose gaps follow the response, finds a panel that would be
    taken for discoveries and that the table's other patterns hide.
    """
    among = find_assays(gaps[:, suspects])
    blocks = np.r_[find_assays(gaps), np.zeros((len(among), len(suspects)), bool)]
    blocks[-len(among) :, suspects] = among
    return blocks[blocks.any(axis=1)]


def _ends_sharply(gaps: np.ndarray, rows: np.ndarray) -> bool:
    """Whether few columns are nearly absent from these rows, beyond those that are so by chance."""
    from scipy import special

    size, rest = rows.sum(), np.sum(~rows)
    inside, elsewhere = gaps[rows].sum(axis=0), gaps[~rows].sum(axis=0)

    def nearly(inside: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
        return (inside >= min(_NEARLY * size, size - 1)) & (elsewhere <= _ELSEWHERE * rest)

    absent = np.sum((inside == size) & nearly(inside, elsewhere))
    inside, elsewhere = inside[inside < size], elsewhere[inside < size]
    near = nearly(inside, elsewhere)
    # Poor samples lack more of every column: Mantel and Haenszel's odds ratio says how much.
    poorer = 1 + np.sum((inside * (rest - elsewhere))[~near])
    poorer /= 1 + np.sum((elsewhere * (size - inside))[~near])
    counts, repeats = np.unique(inside + elsewhere, return_counts=True)
    here = np.arange(size)
    there = counts[:, None] - here
    factorials = here, size - here, there, rest - there
    logs = here * np.log(max(poorer, 1)) - sum(special.gammaln(each + 1.0) for each in factorials)
    expected = repeats @ np.sum(special.softmax(logs, axis=1) * nearly(here, there), axis=1)
    return bool(near.sum() - expected - 2 * np.sqrt(expected) <= absent / _SHARPNESS)

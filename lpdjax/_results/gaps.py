"""The description of a table's gaps."""

import dataclasses

import numpy as np

from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._results.blocks import Block

_CLEAR_CORRELATION, _CLEAR_Z = 0.2, 2.58
_LONGEST = 20  # characters of a name; a protein group's can run to hundreds


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Gaps:
    """Where a table's gaps are. Printing it gives a summary.

    Attributes:
        names: The columns' names, or None if X has none.
        missing: The share of all the cells that are gaps.
        by_column: Shape (p,), the share of each column that is missing.
        by_row: Shape (n,), that of each row.
        never_together: The number of pairs of columns that no row has both of. An empty column
            is in no pair.
        blocks: Up to five blocks of gaps that chance would not make, the largest first. Each has
            `rows` and `columns`, as positions: all those rows lack all those columns.
        means: Shape (p,), each column's observed mean; NaN for an empty one.
        abundance_correlation: Spearman's correlation of `means` with `by_column`, or NaN if
            either is constant. Where the columns share a unit, a negative one suggests a
            detection limit.
    """

    names: Names
    missing: float
    by_column: np.ndarray
    by_row: np.ndarray
    never_together: int
    blocks: tuple[Block, ...]
    means: np.ndarray
    abundance_correlation: float

    def __repr__(self) -> str:
        size = f"{counted(len(self.by_row), 'row')} x {counted(len(self.by_column), 'column')}"
        if self.missing == 0:
            return f"Gaps: {size}, none missing"
        worst = np.argsort(-self.by_column, kind="stable")[:5]
        worst = worst[self.by_column[worst] > 0]
        named = zip(self._labels(worst), self.by_column[worst], strict=True)
        n_seen = int(np.sum(self.by_column < 1))
        pairs = f"{self.never_together:,} of {n_seen * (n_seen - 1) // 2:,}"
        blocks = "\n             ".join(map(self._block, self.blocks)) or "none found"
        lines = [
            f"Gaps: {size}, {_percent(self.missing)} missing",
            f"columns:   {_spread(self.by_column)}",
            f"rows:      {_spread(self.by_row)}",
            f"most gaps: {listing([f'{name} ({_percent(share)})' for name, share in named])}",
            f"pairs:     {pairs} never observed together",
            f"blocks:    {blocks}",
            f"abundance: {self._abundance(n_seen)}",
        ]
        return "\n  ".join(lines)

    def _labels(self, columns: np.ndarray) -> list[str]:
        whole = labels(self.names, columns)
        return [name if len(name) <= _LONGEST else f"{name[: _LONGEST - 3]}..." for name in whole]

    def _block(self, block: Block) -> str:
        size = f"{counted(len(block.rows), 'row')} lack {counted(len(block.columns), 'column')}"
        return f"{size} ({listing(self._labels(block.columns), 3)})"

    def _abundance(self, n_seen: int) -> str:
        correlation = self.abundance_correlation
        if np.isnan(correlation):
            return "the columns do not differ enough to tell"
        figure = f"(rank correlation {correlation:.2f})"
        if -correlation > max(_CLEAR_CORRELATION, _CLEAR_Z / np.sqrt(n_seen - 1)):
            return f"low columns have more gaps {figure}, as under a detection limit"
        return f"no clear sign that low columns have more gaps {figure}"


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    def ranks(values: np.ndarray) -> np.ndarray:
        _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
        return (np.cumsum(ties) - (ties + len(values)) / 2)[position]

    a, b = ranks(first), ranks(second)
    size = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / size) if size > 0 else np.nan


def _percent(share: float) -> str:
    """Never rounded to none or to all."""
    if 0 < share < 0.001:
        return "under 0.1%"
    return "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def _spread(shares: np.ndarray) -> str:
    complete, most, empty = (np.sum(flags) for flags in (shares == 0, shares > 0.5, shares == 1))
    return (
        f"{complete:,} complete, {most:,} over half missing, {empty:,} empty; "
        f"median {_percent(float(np.median(shares)))} missing"
    )

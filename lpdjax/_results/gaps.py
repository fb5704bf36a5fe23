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
        abundance_correlation: Spearman's correlation of `means` with `undetected`, within each
            assay, or NaN if either is constant. Where the columns share a unit, a negative one
            suggests a detection limit.
        assays: Assays that were not run, as blocks: sets of columns that some rows lack
            altogether, or very nearly, while the other rows have most of them.
        undetected: Shape (p,), the share of each column that is missing where its assay was run.
            It is NaN for an indicator, a covariate or an empty column.
    """

    names: Names
    missing: float
    by_column: np.ndarray
    by_row: np.ndarray
    never_together: int
    blocks: tuple[Block, ...]
    means: np.ndarray
    abundance_correlation: float
    assays: tuple[Block, ...]
    undetected: np.ndarray

    def __repr__(self) -> str:
        size = f"{counted(len(self.by_row), 'row')} x {counted(len(self.by_column), 'column')}"
        if self.missing == 0:
            return f"Gaps: {size}, none missing"
        worst = np.argsort(-self.by_column, kind="stable")[:5]
        worst = worst[self.by_column[worst] > 0]
        named = zip(self._labels(worst), self.by_column[worst], strict=True)
        n_seen = int(np.sum(self.by_column < 1))
        pairs = f"{self.never_together:,} of {n_seen * (n_seen - 1) // 2:,}"
        indent = "\n             "
        others = [block for block in self.blocks if not any(block.is_in(a) for a in self.assays)]
        described = [f"{self._block(assay)}, as if an assay was not run" for assay in self.assays]
        blocks = indent.join([*described, *map(self._block, others)]) or "none found"
        lines = [
            f"Gaps: {size}, {_percent(self.missing)} missing",
            f"columns:   {_spread(self.by_column)}",
            f"rows:      {_spread(self.by_row)}",
            f"most gaps: {listing([f'{name} ({_percent(share)})' for name, share in named])}",
            f"pairs:     {pairs} never observed together",
            f"blocks:    {blocks}",
            f"abundance: {self._abundance()}",
        ]
        return "\n  ".join(lines)

    def _labels(self, columns: np.ndarray) -> list[str]:
        whole = labels(self.names, columns)
        return [name if len(name) <= _LONGEST else f"{name[: _LONGEST - 3]}..." for name in whole]

    def _block(self, block: Block) -> str:
        size = f"{counted(len(block.rows), 'row')} lack {counted(len(block.columns), 'column')}"
        return f"{size} ({listing(self._labels(block.columns), 3)})"

    def _abundance(self) -> str:
        correlation, judged = self.abundance_correlation, ~np.isnan(self.undetected)
        if self.assays and not self.undetected[judged].any():
            return "the measurements have no gap outside those assays"
        if np.isnan(correlation):
            return "the columns do not differ enough to tell"
        figure = f"(rank correlation {correlation:.2f}{', those assays apart' * bool(self.assays)})"
        if -correlation > max(_CLEAR_CORRELATION, _CLEAR_Z / np.sqrt(judged.sum() - 1)):
            return f"low columns have more gaps {figure}, as under a detection limit"
        return f"no clear sign that low columns have more gaps {figure}"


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

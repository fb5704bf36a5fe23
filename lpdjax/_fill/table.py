"""The training rows, as every round of the fill sees them."""

from typing import NamedTuple

from jax import Array

from lpdjax._running.arrays import namespace


class GappedTable(NamedTuple):
    gaps: Array  # (n, p): the cells to fill
    shares: Array  # (n,): the weights over their sum. One copy of a row has those of them all
    copy: Array  # (n,): for each row, that copy
    low: Array  # (p,): the observed range, standardised
    high: Array

    def clipped(self, rows: Array) -> Array:
        xp = namespace(rows)
        return xp.minimum(xp.maximum(rows, self.low[None]), self.high[None])

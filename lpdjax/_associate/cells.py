"""A table of columns with gaps, held so that sums over the rows seen are matrix products."""

from typing import Any, NamedTuple

import numpy as np

from lpdjax._running.arrays import count_in_rows


class Centred(NamedTuple):
    table: np.ndarray  # (p, n): the centred values; or flags, which as floats would be as large
    seen: np.ndarray  # (p, n) flags; (1, n) if there is no gap
    means: np.ndarray
    count: np.ndarray  # type: ignore[assignment]

    @property
    def centred(self) -> np.ndarray:
        """Shape (p, n), with 0 in the gaps."""
        if self.table.dtype != bool:
            return self.table
        centred = self.table - self.means[:, None]
        return centred if self.seen.all() else centred * self.seen

    def take(self, columns: np.ndarray) -> "Centred":
        seen = self.seen[columns] if len(self.seen) == len(self.table) else self.seen
        return Centred(self.table[columns], seen, self.means[columns], self.count[columns])

    @property
    def flags(self) -> np.ndarray:
        """`seen`, always of shape (p, n)."""
        return np.broadcast_to(self.seen, self.table.shape)


def cells_of(values: np.ndarray, seen: np.ndarray) -> Centred:
    """From flags or finite floats, shape (p, n), that are 0 where not seen. It centres in place."""
    complete = bool(seen.all())
    count = np.full(len(values), values.shape[1]) if complete else _counts(seen)
    means = ratio(_counts(values) if values.dtype == bool else values.sum(axis=1), count)
    if values.dtype != bool:
        values -= means[:, None]
        if not complete:
            values *= seen
    return Centred(values, np.ones((1, values.shape[1]), bool) if complete else seen, means, count)


def _counts(flags: Any) -> np.ndarray:
    return np.asarray(count_in_rows(flags), int)


def block_sums(values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Along the last axis, for sorted codes from 0."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(blocks, prepend=-1)), axis=-1)


def ratio(top: Any, bottom: Any) -> np.ndarray:
    """0 where the denominator is not positive."""
    return top / np.where(bottom > 0, bottom, np.inf)

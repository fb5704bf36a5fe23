"""A table of columns with gaps, held so that sums over the rows seen are matrix products."""

from typing import Any, NamedTuple

import numpy as np


class Centred(NamedTuple):
    centred: np.ndarray  # (p, n), with 0 in the gaps
    seen: np.ndarray  # (p, n) flags; (1, n) if there is no gap
    means: np.ndarray
    count: np.ndarray  # type: ignore[assignment]

    def take(self, columns: np.ndarray) -> "Centred":
        seen = self.seen[columns] if len(self.seen) == len(self.centred) else self.seen
        return Centred(self.centred[columns], seen, self.means[columns], self.count[columns])

    @property
    def flags(self) -> np.ndarray:
        """`seen`, always of shape (p, n)."""
        return np.broadcast_to(self.seen, self.centred.shape)


def cells_of(values: np.ndarray, seen: np.ndarray) -> Centred:
    """From finite values, shape (p, n), that are 0 where not seen."""
    complete = bool(seen.all())
    count = np.full(len(values), values.shape[1]) if complete else np.count_nonzero(seen, axis=1)
    means = ratio(values.sum(axis=1), count)
    centred = values - means[:, None]
    if complete:
        return Centred(centred, np.ones((1, values.shape[1]), bool), means, count)
    centred *= seen
    return Centred(centred, seen, means, count)


def block_sums(values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Along the last axis, for sorted codes from 0."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(blocks, prepend=-1)), axis=-1)


def ratio(top: Any, bottom: Any) -> np.ndarray:
    """0 where the denominator is not positive."""
    return top / np.where(bottom > 0, bottom, np.inf)

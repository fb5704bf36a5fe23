"""Predictions beside the outcomes that they are judged by."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np

from lpdjax._solve.families.family import Family, Outcome


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Predictions:
    """One entry for each time that a row was held out, as NumPy arrays of length m.

    Attributes:
        family: The response's family.
        row: The position in X.
        fold: Which fit made the prediction, numbered from 0 across the repeats.
        group: The row's group, numbered from 0; its position if there are no groups.
        y: The response: a number, a class's position among the classes, or a time.
        weights: The rows' weights.
        link: Shape (m, K), the linear predictor with its offset. K is 1 but for a multinomial.
        offset: Shape (m, K), zeros if there is none.
        event: For survival, 1 for an event and 0 for a censoring. Otherwise None.
        strata: Each row's stratum, numbered from 0; zeros if there are none.
        risk: Shape (m, T), for survival: the predicted chance of an event by each time.
    """

    family: Family
    row: np.ndarray
    fold: np.ndarray
    group: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    link: np.ndarray
    offset: np.ndarray
    event: np.ndarray | None
    strata: np.ndarray
    risk: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """Shape (m, K), as `predict` gives it: a number, or the classes' probabilities."""
        with np.errstate(all="ignore"):
            return np.asarray(self.family._mean(self.link))  # type: ignore[arg-type]

    @property
    def _block(self) -> np.ndarray:
        """Rows are ranked only within one fit and one stratum: others differ in their baseline."""
        pairs = self.fold.astype(np.int64) * (self.strata.max() + 1) + self.strata
        return np.unique(pairs, return_inverse=True)[1].astype(np.int32)

    @property
    def _outcome(self) -> Outcome:
        return Outcome(self.y, self.weights, None, self.event, self._block)  # type: ignore[arg-type]

    @classmethod
    def _joined(cls, parts: Sequence[Self]) -> Self:
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name, value in vars(parts[0]).items()
            if isinstance(value, np.ndarray)
        }
        return dataclasses.replace(parts[0], **arrays)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return f"Predictions({len(self.row):,} held-out rows, {self.family.name})"

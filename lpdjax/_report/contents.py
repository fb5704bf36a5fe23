"""What a page has to tell."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpdjax._base.wording import labels
from lpdjax._report.held_out import Cohort, HeldOut, classes_of


class Contents(NamedTuple):
    """Each part may be absent, but for one of the first three."""

    model: Any = None  # a CVPath or a Path
    selection: Any = None  # a Stability or a Bolasso
    intervals: Any = None
    cohort: Cohort | None = None
    response: str | None = None  # its name; None if y was not given, and empty if it has none
    held: HeldOut | None = None
    nested: HeldOut | None = None
    title: str | None = None
    notes: Sequence[str] = ()
    penalty: str | None = None
    kept: Sequence[str] = ()  # unpenalised columns
    groups: str | None = None  # what was resampled whole
    preparation: str = ""  # sentences on how the table was read
    command: str | None = None
    seed: str | None = None

    @property
    def cv(self) -> Any:
        return self.model if hasattr(self.model, "folds") else None

    @property
    def path(self) -> Any:
        return self.model if self.cv is None else self.cv.path

    @property
    def family(self) -> str:
        return self.path.family.name

    @property
    def classes(self) -> list[Any]:
        return classes_of(self.path)

    @property
    def position(self) -> int:
        """Of the lambda that is reported: the chosen one, or else the last that converged."""
        if self.cv is not None:
            return int(self.cv.index_min)
        return int(max(np.flatnonzero(self.path.converged), default=0))

    @property
    def coef(self) -> np.ndarray:
        """A row for each class of a multinomial fit, and otherwise one row."""
        return np.atleast_2d(np.asarray(self.path.coef, float)[self.position])

    @property
    def names(self) -> list[str]:
        if self.model is not None:
            return labels(self.path.names, range(self.coef.shape[1]))
        if self.selection is not None:
            return labels(self.selection.names, range(len(self.selection.frequency)))
        return interval_names(self.intervals)

    @property
    def n_stable(self) -> int:
        """An unpenalised column is in every resample's model, which says nothing of it."""
        selected = zip(self.names, np.asarray(self.selection.selected), strict=True)
        return sum(bool(flag) and name not in self.kept for name, flag in selected)

    @property
    def X(self) -> np.ndarray | None:
        """The rows that have a response."""
        return None if self.cohort is None else self.cohort.X[self.cohort.used]


def interval_names(intervals: Any) -> list[str]:
    return labels(intervals.names, range(len(intervals.coef)))

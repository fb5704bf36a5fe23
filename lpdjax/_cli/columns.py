"""Finding a table's columns by the names that the user gave, and encoding its categories."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.wording import listing
from lpdjax._files.names import Header, as_text
from lpdjax._files.notes import note
from lpdjax._files.table import Annotation, Table


class Columns:
    """An export's feature also answers to its identifier alone, or to its gene."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._annotations = {annotation.name: annotation for annotation in table.annotations}
        self._header = Header([*self._annotations, *table.features, *table.dropped])
        self._aliases = []
        if table.identifiers is not None:
            genes = [name.rpartition(" (")[0] for name in table.features]
            self._aliases = [Header(table.identifiers), Header(genes)]

    def names(self, given: Sequence[str]) -> list[str]:
        """Their own spellings. Names may be joined by commas."""
        found = []
        for part in (part for name in given for part in self._header.split(name)):
            own = [self._header.names[position] for position in self._header.matches(part)]
            for alias in self._aliases:
                own = own or [self._table.features[position] for position in alias.matches(part)]
            if not own:
                raise self._lacks(part)
            found += own
        return list(dict.fromkeys(found))

    def one(self, name: str) -> Annotation:
        first, *others = self.names([name])
        if others:
            raise ValueError(f"{name!r} may be {listing([first, *others])}. Name one of them.")
        if first in self._annotations:
            return self._annotations[first]
        values = self._table.values[:, self._table.features.index(first)]
        words = np.array([None if v != v else as_text(v) for v in values.tolist()], object)
        return Annotation(first, words, values, "")

    def _lacks(self, name: str) -> ValueError:
        if self._table.format != "table" and not self._annotations:
            return ValueError(
                f"It has no feature named {name!r}, and an export has nothing else. Pass "
                "--samples with a table that has the samples' names and that column."
            )
        return self._header.lacks([name])


class Covariates(NamedTuple):
    """Annotations that enter the model, by their names."""

    columns: dict[str, dict[str, np.ndarray]]  # the model's columns that each gives
    levels: dict[str, list[str]]  # of those that are categories


def covariates(annotations: Sequence[Annotation], categorical: Sequence[str]) -> Covariates:
    """Text is a category even if it is not named as one."""
    levels = {a.name: levels_of(a) for a in annotations if a.name in categorical or a.is_text}
    if said := [f"{name} (against {own[0]!r})" for name, own in levels.items() if own]:
        note(f"Encoded {listing(said)} as columns of 0 and 1.")
    columns = {
        a.name: encoded(a, levels[a.name]) if a.name in levels else {a.name: a.numbers()}
        for a in annotations
    }
    return Covariates(columns, levels)


def levels_of(annotation: Annotation) -> list[str]:
    """In order. The first is the reference, which gets no column."""
    distinct = set(_labels(annotation)) - {None}
    return sorted(distinct, key=None if annotation.values is None else float)


def encoded(annotation: Annotation, levels: Sequence[str]) -> dict[str, np.ndarray]:
    """A column of 0 and 1 for each level but the first."""
    labels = _labels(annotation)
    known = pd.Series(labels, dtype=object).isin(levels).to_numpy()
    if new := sorted(set(labels[~known]) - {None}):
        note(f"The model has not seen {listing(new)} in {annotation.name}, so those are gaps.")
    return {
        level_name(annotation.name, level): np.where(known, labels == level, np.nan)
        for level in levels[1:]
    }


def level_name(name: str, level: str) -> str:
    return f"{name}={level}"


def _labels(annotation: Annotation) -> np.ndarray:
    """1, 1.0 and 1,0 are one level."""
    if annotation.values is None:
        return annotation.labels()
    return np.array([None if v != v else as_text(v) for v in annotation.values.tolist()], object)

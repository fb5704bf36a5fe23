"""A table once it has been read: samples by features, and what else is known of each sample."""

import contextlib
import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._files.names import folded, tidy
from lpdjax._files.notes import FileError, naming, note
from lpdjax._files.numbers import Reader


class Annotation(NamedTuple):
    """A column that is not a feature. Its faults are raised only if it is used."""

    name: str
    words: np.ndarray  # objects, with None in the gaps
    values: np.ndarray | None  # if every cell is a number or a gap
    problem: str  # if not, why not
    is_text: bool = False
    n_numbers: int = 0
    broken: bool = False  # it cannot even be read as words

    def numbers(self) -> np.ndarray:
        if self.values is None:
            raise FileError(self.problem)
        return self.values

    def labels(self) -> np.ndarray:
        """Words that look alike are one label."""
        if self.broken:
            raise FileError(self.problem)
        return np.array([word and tidy(word) for word in self.words], object)

    def take(self, rows: np.ndarray) -> "Annotation":
        values = None if self.values is None else self.values[rows]
        return self._replace(words=self.words[rows], values=values)


def annotation_at(reader: Reader, position: int, file: str) -> Annotation:
    name, words = reader.body.header.names[position], np.full(len(reader.body.rows), None, object)
    found = Annotation(name, words, None, "", broken=True)
    try:
        with naming(file):
            column = reader.column(position)
            words[column.present] = reader.words(column)
            found = Annotation(
                name, words, None, "", reader.is_text(column), column.is_number.sum()
            )
            values = reader.numbers(column)
    except FileError as error:
        return found._replace(problem=str(error))
    words[np.isnan(values)] = None
    return found._replace(values=values)


@dataclasses.dataclass(frozen=True)
class Table:
    values: np.ndarray  # samples by features, with NaN in the gaps
    features: list[str]
    samples: "pd.Index[Any]"
    annotations: tuple[Annotation, ...] = ()
    format: str = "table"
    quantity: str | None = None
    identifiers: list[str] | None = None  # of an export's features; genes change, these do not
    is_logged: bool = False
    transposed: bool = False
    # Of an ordinary table's columns: why each of these is no feature, and those never read.
    set_aside: dict[str, str] = dataclasses.field(default_factory=dict)
    dropped: list[str] = dataclasses.field(default_factory=list)

    def take(self, rows: np.ndarray) -> "Table":
        return dataclasses.replace(
            self,
            values=self.values[rows],
            samples=self.samples[rows],
            annotations=tuple(annotation.take(rows) for annotation in self.annotations),
        )

    def has_annotation(self, name: str) -> bool:
        return any(folded(annotation.name) == folded(name) for annotation in self.annotations)

    def indicators(self) -> list[str]:
        """The features that hold 0 and 1 and nothing else, as a category does."""
        if self.format != "table":
            return []
        zero, one = self.values == 0, self.values == 1
        found = (
            (zero | one | np.isnan(self.values)).all(axis=0) & zero.any(axis=0) & one.any(axis=0)
        )
        return [self.features[position] for position in np.flatnonzero(found)]

    def logged(self, spared: Collection[str] = ()) -> "Table":
        """On the log2 scale, where a 0 is a gap. The `spared` features stay as they are."""
        if self.is_logged:
            note(f"{self.quantity} is on the log2 scale already, so --log changes nothing.")
            return self
        taken = np.array([name not in spared for name in self.features], bool)
        for row, column in np.argwhere((self.values < 0) & taken)[:1]:
            raise ValueError(
                f"{self.features[column]!r} is {self.values[row, column]:g} for "
                f"{self.samples.name} {self.samples[row]}, which has no log. "
                "If the values are logs already, leave out --log."
            )
        zero = (self.values == 0) & taken
        if zero.any():
            where = [self.features[position] for position in np.flatnonzero(zero.any(axis=0))]
            note(
                f"Took {counted(int(zero.sum()), 'zero')} as gaps for the log, in {listing(where)}."
            )
        if spared:
            note(f"Took no log of {listing(list(spared))}, where the values are 0 and 1.")
        values = np.where(zero, np.nan, self.values)
        np.log2(values, out=values, where=taken)
        return dataclasses.replace(self, values=values, is_logged=True)

    def frame(self) -> pd.DataFrame:
        """The annotations, then the features."""
        features = pd.DataFrame(self.values, self.samples, self.features, copy=False)
        if not self.annotations:
            return features
        columns = {each.name: _typed(each) for each in self.annotations}
        return pd.concat([pd.DataFrame(columns, self.samples), features], axis=1)


def _typed(annotation: Annotation) -> np.ndarray:
    with contextlib.suppress(FileError):
        return annotation.numbers()
    if not (annotation.is_text or annotation.broken):
        note(f"{annotation.problem.partition(' Correct it')[0]} The column is kept as text.")
    return np.where(pd.isna(annotation.labels()), np.nan, annotation.words)

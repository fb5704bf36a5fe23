"""A table once it has been read: samples by features, and what else is known of each sample."""

import contextlib
import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpdjax._files.names import as_text, folded, tidy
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

    def levels(self) -> np.ndarray:
        """Labels, where 1, 1.0 and 1,0 are one."""
        if self.values is None:
            return self.labels()
        return np.array([None if v != v else as_text(v) for v in self.values.tolist()], object)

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
class SampleTable:
    values: np.ndarray  # samples by features, with NaN in the gaps
    features: list[str]
    samples: "pd.Index[Any]"
    annotations: tuple[Annotation, ...] = ()
    format: str = "table"
    quantity: str | None = None
    identifiers: list[str] | None = None  # of an export's features; genes change, these do not
    is_logged: bool = False
    transposed: bool = False
    groups: list[str] | None = None  # all of each feature's accessions, if its identifier is one
    contaminants: Sequence[str] = ()  # features that stay, though they are marked as such
    # Of an ordinary table's columns: why each of these is no feature, and those never read.
    set_aside: dict[str, str] = dataclasses.field(default_factory=dict)
    dropped: list[str] = dataclasses.field(default_factory=list)

    def take(self, rows: np.ndarray) -> "SampleTable":
        return dataclasses.replace(
            self,
            values=self.values[rows],
            samples=self.samples[rows],
            annotations=tuple(annotation.take(rows) for annotation in self.annotations),
        )

    def has_annotation(self, name: str) -> bool:
        return any(folded(annotation.name) == folded(name) for annotation in self.annotations)

    def all_but(self, names: Collection[str]) -> np.ndarray:
        """For each feature, whether it is none of these."""
        names = set(names)
        return np.array([name not in names for name in self.features], bool)


def annotations_frame(annotations: Sequence[Annotation], samples: "pd.Index[Any]") -> pd.DataFrame:
    return pd.DataFrame({each.name: _typed(each) for each in annotations}, samples)


def _typed(annotation: Annotation) -> np.ndarray:
    with contextlib.suppress(FileError):
        return annotation.numbers()
    if not (annotation.is_text or annotation.broken):
        note(f"{annotation.problem.partition(' Correct it')[0]} The column is kept as text.")
    return np.where(pd.isna(annotation.labels()), np.nan, annotation.words)

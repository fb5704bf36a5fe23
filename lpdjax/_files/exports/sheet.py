"""What the formats share: finding columns however they are spelt, and reading only those."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa

from lpdjax._base.wording import listing
from lpdjax._files.grid import TEXT, Cells
from lpdjax._files.layout import Body, Located, body_of
from lpdjax._files.names import Header, tidy
from lpdjax._files.notes import option
from lpdjax._files.numbers import Reader
from lpdjax._files.source import Spelling
from lpdjax._files.table import SampleTable, annotation_at

Described = Sequence[tuple[str, Sequence[str]]]  # names, each with a cell for each sample

_MOST_THREADS = 4  # Arrow parses a column without the interpreter's lock, but the rest needs it
_FEWEST_ROWS = 1000  # in shorter columns the threads mostly wait for that lock


def spelt(name: str) -> str:
    """A pattern for a column's name, with any marks between its words, as R and Parquet vary."""
    return r"[\W_]*".join(map(re.escape, re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name)))


class Fields:
    """An export's header."""

    def __init__(self, header: Header) -> None:
        self.names = header.names
        self._positions: dict[str, int] = {}
        for position, name in enumerate(self.names):
            self._positions.setdefault(_key(name), position)

    def find(self, *names: str) -> int | None:
        """The position of the first of these that it has."""
        return next((self._positions[k] for k in map(_key, names) if k in self._positions), None)

    def has(self, *names: str) -> bool:
        return self.find(*names) is not None

    def need(self, *names: str) -> int:
        if (position := self.find(*names)) is None:
            raise ValueError(f"It has no column named {names[0]!r}. Export that column too.")
        return position

    def matching(self, pattern: str) -> dict[int, str]:
        """The columns whose whole name fits the pattern, with what its group matched."""
        compiled = re.compile(pattern, re.IGNORECASE)
        matches = enumerate(map(compiled.fullmatch, self.names))
        return {position: match[1] for position, match in matches if match}

    def quantity(
        self, wanted: str | None, usual: Sequence[str], columns: Callable[[str], dict[int, str]]
    ) -> tuple[str, dict[int, str]]:
        """The `wanted` quantity, or else the first of the `usual` that has any `columns`."""
        for name in usual if wanted is None else (wanted,):
            if found := columns(name):
                return name, found
        raise ValueError(
            f"It has no column of {wanted or ' or '.join(usual)} for each sample. Name the samples "
            f"and export it, or choose another {option('quantity')}. Its last columns are "
            f"{listing([repr(name[:40]) for name in self.names[-8:] if name])}."
        )


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


class Sheet(Fields):
    """An export as it is read: `load` some columns, `remove` some rows, and take what is left."""

    def __init__(
        self, file: str, located: Located, spelling: Spelling, apart: Sequence[str]
    ) -> None:
        super().__init__(located.header)
        # The columns that the user has named, such as a response on each row of a long table.
        self.asked = [position for name in apart for position in located.header.matches(name)]
        self._file, self._located, self._spelling = file, located, spelling
        self.preamble = [[*map(str.strip, row)] for row in located.preamble or () if any(row)]
        self.removed: list[str] = []
        self.remarks: list[str] = []

    @property
    def n_rows(self) -> int:
        return len(self._kept)

    def load(self, positions: Iterable[int | None], gaps: tuple[str, ...] = ()) -> None:
        self._whole = body_of(
            self._located, sorted({j for j in (*positions, *self.asked) if j is not None})
        )
        self._spelling = self._spelling._replace(na=(*self._spelling.na, *gaps))
        self._kept = np.arange(len(self._whole.rows))
        self.reader = Reader(self._whole, self._spelling)

    def remove(self, rows: np.ndarray, said: str | None = None) -> None:
        if said is not None:
            self.removed.append(said)
        if rows.all():
            raise ValueError(f"It is empty, after removing {' and '.join(self.removed)}.")
        if rows.any():
            self._kept = kept = self._kept[~rows]

            def column(position: int) -> Cells:
                return self._whole.column(position).take(kept)

            body = self._whole._replace(column=column, rows=self._whole.rows[kept])
            self.reader = Reader(body, self._spelling)

    def text(self, position: int | None) -> "pd.Series[str]":
        """Empty text for a gap, and for a column that the export lacks."""
        if position is None:
            return pd.Series("", range(len(self._kept)), "string[pyarrow]")
        text = pd.Series(pd.arrays.ArrowStringArray(self.reader.body.column(position).text))
        return text.mask(text.isin(["NA", "NaN", "nan"]), "")

    def above(self, positions: Iterable[int]) -> list[list[str]]:
        """The cells in these columns of each row above the header."""
        positions = list(positions)
        return [[row[j] if j < len(row) else "" for j in positions] for row in self.preamble]

    def joined(self, parts: dict[int | None, int | None]) -> list[str]:
        """For each row, its cells in these columns: numbers to so many decimals, or else text."""
        columns = [
            self.text(j).tolist()
            if digits is None
            else [f"{v:.{digits}f}" if np.isfinite(v) else "" for v in self._numbers_or_gaps(j)]
            for j, digits in parts.items()
            if j is not None
        ]
        return ["_".join(filter(None, cells)) for cells in zip(*columns, strict=True)]

    def is_in(self, position: int | None, *words: str) -> np.ndarray:
        return self.text(position).str.lower().isin(words).to_numpy(bool)

    def numbers(self, positions: Iterable[int]) -> np.ndarray:
        """A row for each column."""
        if self.n_rows < _FEWEST_ROWS:
            return self.reader.table([self.reader.column(position) for position in positions]).T
        with ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS)) as pool:
            columns = list(pool.map(self.reader.column, positions))
        return self.reader.table(columns).T

    def _numbers_or_gaps(self, position: int) -> np.ndarray:
        """For a column that only describes its rows, where a word need not stop the reading."""
        column, values = self.reader.column(position), np.full(self.n_rows, np.nan)
        values[column.present] = column.readings[column.marks[0]]
        return values

    def without_text(self, samples: dict[int, str]) -> dict[int, str]:
        """Where any other column is a sample, someone's remarks are none."""
        if added := [j for j in samples if self.reader.is_text(self.reader.column(j))]:
            self.remarks.append(f"Left out {listing([samples[j] for j in added])}, as text.")
        return {j: name for j, name in samples.items() if j not in added}

    def take_rows(self, count: int, positions: Iterable[int]) -> list[list[str]]:
        """Remove the first rows, which describe the others, and give their cells."""
        if count >= self.n_rows:
            raise ValueError("It is empty: it has descriptions, but no measurements.")
        if not count:
            return []
        columns = [self.reader.body.column(j).text[:count].to_pylist() for j in positions]
        self.remove(np.arange(self.n_rows) < count)
        return [list(cells) for cells in zip(*columns, strict=True)]

    def annotated(self, table: SampleTable, described: Described) -> SampleTable:
        names: list[str] = []
        taken = set(table.features)
        for name, _ in described:
            spellings = (tidy(name) if k == 1 else f"{tidy(name)} #{k}" for k in itertools.count(1))
            names.append(next(own for own in spellings if own not in taken and own not in names))

        def column(position: int) -> Cells:
            return Cells(pa.array(described[position][1], TEXT))

        def place(row: int, position: int) -> str:
            return f"The {names[position]!r} of sample {table.samples[row]!r}"

        rows = np.arange(len(table.samples))
        body = Body(Header(names), column, rows, self._whole.delimiter, place)
        reader = Reader(body, self._spelling)
        positions = [position for position, (name, _) in enumerate(described) if name]
        reader.learn_mark(own for own in map(reader.column, positions) if own.is_number.all())
        found = tuple(annotation_at(reader, position, self._file) for position in positions)
        return dataclasses.replace(table, annotations=found)

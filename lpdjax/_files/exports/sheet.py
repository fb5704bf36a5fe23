"""What the formats share: finding columns however they are spelt, and reading only those."""

import dataclasses
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from lpdjax._base.wording import counted
from lpdjax._files.grid import Cells
from lpdjax._files.layout import Located, body_of
from lpdjax._files.names import Header
from lpdjax._files.notes import note
from lpdjax._files.numbers import Reader
from lpdjax._files.source import Spelling
from lpdjax._files.table import SampleTable

_MOST_THREADS = 4  # Arrow parses a column without the interpreter's lock, but the rest needs it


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


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


class Sheet(Fields):
    """An export as it is read: `load` some columns, `remove` some rows, and take what is left."""

    def __init__(self, located: Located, spelling: Spelling) -> None:
        super().__init__(located.header)
        self._located, self._spelling = located, spelling
        self.removed: list[str] = []
        self.remarks: list[str] = []

    def load(self, positions: Iterable[int | None], gaps: tuple[str, ...] = ()) -> None:
        self._whole = body_of(self._located, [j for j in positions if j is not None])
        self._spelling = self._spelling._replace(na=(*self._spelling.na, *gaps))
        self._kept = np.arange(len(self._whole.rows))
        self.reader = Reader(self._whole, self._spelling, is_export=True)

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
            self.reader = Reader(body, self._spelling, is_export=True)

    def text(self, position: int | None) -> "pd.Series[str]":
        """Empty text for a gap, and for a column that the export lacks."""
        if position is None:
            return pd.Series("", range(len(self._kept)), "string[pyarrow]")
        text = pd.Series(pd.arrays.ArrowStringArray(self.reader.body.column(position).text))
        return text.mask(text.isin(["NA", "NaN", "nan"]), "")

    def is_in(self, position: int | None, *words: str) -> np.ndarray:
        return self.text(position).str.lower().isin(words).to_numpy(bool)

    def numbers(self, positions: Iterable[int]) -> np.ndarray:
        """A row for each column."""
        with ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS)) as pool:
            columns = list(pool.map(self.reader.column, positions))
        return self.reader.table(columns).T


class Format(NamedTuple):
    key: str
    name: str
    identifiers: tuple[str, ...]  # it has one of these columns; in lower case
    recognises: Callable[[Fields], bool]  # given that
    read: Callable[
        [Sheet, str | None, bool], SampleTable
    ]  # given the quantity, and keep_contaminants

    @property
    def source(self) -> str:
        return f"an export of {self.name}"

    def table(
        self, located: Located, spelling: Spelling, quantity: str | None, keep_contaminants: bool
    ) -> SampleTable:
        sheet = Sheet(located, spelling)
        table = self.read(sheet, quantity, keep_contaminants)
        size = (
            f"{counted(len(table.samples), 'sample')} by {counted(len(table.features), 'feature')}"
        )
        removed = f" Removed {', '.join(sheet.removed)}." if sheet.removed else ""
        remarks = "".join(f" {remark}" for remark in sheet.remarks)
        note(f"Read {self.source}: {table.quantity}, {size}.{removed}{remarks}")
        return dataclasses.replace(table, format=self.key)

"""What a format is: how to tell it, and how to read it."""

import dataclasses
import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

from lpdjax._base.wording import counted, listing
from lpdjax._files.exports.sheet import Fields, Sheet
from lpdjax._files.grid import Candidate, Top
from lpdjax._files.layout import Located
from lpdjax._files.names import Header
from lpdjax._files.notes import note
from lpdjax._files.table import SampleTable


class ByColumns(NamedTuple):
    """A format that is told by the names in its header."""

    identifiers: tuple[str, ...]  # it has one of these columns; in lower case
    recognises: Callable[[Fields], bool]  # given that

    @property
    def sought(self) -> str:
        return f"column named {self.identifiers[0]!r}"

    def locate(self, candidate: Candidate, top: Top, asked_for: bool) -> Located | None:
        marks = re.compile("|".join(name.replace(" ", r"[\W_]*") for name in self.identifiers))
        for row, cells in enumerate(top):
            if len(cells) > 1 and marks.search("\n".join(cells).lower()):
                fields = Fields(header := Header(cells))
                if fields.has(*self.identifiers) and (asked_for or self.recognises(fields)):
                    return Located(candidate, row, header)
        return None


class BySignature(NamedTuple):
    """A format that has lines of its own around the header."""

    sought: str
    header_row: Callable[[Top], int | None]
    opening: str = ""  # a pattern for a first cell that makes it worth looking far down
    closing: str = ""  # and for that of the line under the table

    def locate(self, candidate: Candidate, top: Top, _asked_for: bool) -> Located | None:
        if self.opening and any(re.match(self.opening, mark) for mark in marks(top)):
            top = candidate.top(_LONGEST_PREAMBLE)
        row = self.header_row(top)
        if row is None or len(top[row]) < 2:
            return None
        return Located(candidate, row, Header(top[row]), top[:row], closing=self.closing)


_LONGEST_PREAMBLE = (
    10_000  # an ADAT has several lines for each plate, and mwTab one for each sample
)


def under(pattern: str) -> Callable[[Top], int | None]:
    """The header is the next row after a line that fits the pattern."""

    def header_row(top: Top) -> int | None:
        first, pairs = marks(top), itertools.pairwise(filled_rows(top))
        return next((header for row, header in pairs if re.match(pattern, first[row])), None)

    return header_row


def moved(source: str, sign: str) -> ValueError:
    return ValueError(
        f"It is {source}, but {sign}. Its columns are known by their places, so none may be moved "
        "or added. Read the file as it was written."
    )


def first_cells(top: Top) -> list[str]:
    return [cells[0].strip() if cells else "" for cells in top]


def marks(top: Top) -> list[str]:
    """Each row's first cell, or else its only one, which is where moved columns leave a mark."""

    def only(cells: list[str]) -> str:
        filled = list(itertools.islice(filter(None, map(str.strip, cells)), 2))
        return filled[0] if len(filled) == 1 else ""

    return [first or only(cells) for first, cells in zip(first_cells(top), top, strict=True)]


def filled_rows(top: Top) -> list[int]:
    return [row for row, cells in enumerate(top) if any(map(str.strip, cells))]


class Format(NamedTuple):
    key: str
    source: str  # as in "Read an export of MaxQuant"
    signs: ByColumns | BySignature
    read: Callable[[Sheet, str | None, bool], SampleTable]  # given the quantity, keep_contaminants
    has_groups: bool = True  # of proteins, whose members a semicolon parts; a lipid has one too

    def table(self, sheet: Sheet, quantity: str | None, keep_contaminants: bool) -> SampleTable:
        table = self.read(sheet, quantity, keep_contaminants)
        samples, features = counted(len(table.samples), "sample"), len(table.features)
        said = [
            f"Read {self.source}: {table.quantity}, {samples} by {counted(features, 'feature')}."
        ]
        if sheet.removed:
            said.append(f"Removed {', '.join(sheet.removed)}.")
        if marked := table.contaminants:
            said.append(
                f"Kept {counted(len(marked), 'feature')} marked as a contaminant or a spike-in: "
                f"{listing(marked, 3)}."
            )
        if names := [annotation.name for annotation in table.annotations]:
            said.append(f"The samples' annotations are {listing(names)}.")
        note(" ".join([*said, *sheet.remarks]))
        return dataclasses.replace(table, format=self.key)

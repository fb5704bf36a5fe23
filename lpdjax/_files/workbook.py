"""xlsx workbooks. pandas would turn an error or an uncomputed formula into a gap, unannounced."""

import contextlib
import functools
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import openpyxl

from lpdjax._files import limits
from lpdjax._files.grid import TOP_ROWS, Candidate, Grid
from lpdjax._files.names import as_text


def sheets(data: bytes) -> list[Candidate]:
    """The sheets, with the hidden ones last."""
    with _opening(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    limits.check_bytes(size)
    with _opening():
        found = sorted(_open(data).worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        return [
            Candidate(_top(sheet), functools.partial(_grid, data, sheet), sheet.title)
            for sheet in found
        ]


@contextlib.contextmanager
def _opening() -> Iterator[None]:
    # openpyxl warns of each feature that it would lose on saving, and nothing is saved here.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        yield
    except Exception as error:  # zip, XML and openpyxl each have several kinds of their own
        raise ValueError(f"It is damaged, or is not an xlsx workbook ({error}).") from error


def _open(data: bytes, computed: bool = True) -> Any:
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs declare too few cells, and some far too many
    with _opening():
        yield from sheet.iter_rows()


def _top(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()
    rows = itertools.islice(sheet.iter_rows(values_only=True), TOP_ROWS)
    return [[as_text(_cell(value)) for value in row] for row in rows]


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _grid(data: bytes, sheet: Any) -> Grid:
    rows: list[list[str | float]] = []
    blanks, width, seen = set(), 0, 0
    for number, cells in enumerate(_rows(sheet)):
        row = [_cell(cell.value) for cell in cells]
        blanks |= {(number, j) for j, c in enumerate(cells) if _may_be_uncomputed(c)}
        limits.check_shape(number, (seen := seen + len(row)) // (number + 1))
        while row and row[-1] == "":
            row.pop()
        rows.append(row)
        width = max(width, len(row))
    while not rows[-1]:
        rows.pop()
    limits.check_shape(len(rows), width)
    if blanks:
        _check_computed(data, sheet.title, blanks)
    grid = np.full((len(rows), width), "", object)
    for number, row in enumerate(rows):
        grid[number, : len(row)] = row
    return Grid(grid, None, None)


def _may_be_uncomputed(cell: Any) -> bool:
    """Whether the file has this cell, but no value for it. Empty text has the type "str"."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")


def _check_computed(data: bytes, title: str, blanks: set[tuple[int, int]]) -> None:
    for number, cells in enumerate(_rows(_open(data, computed=False)[title])):
        for j, cell in enumerate(cells):
            if cell.data_type == "f" and (number, j) in blanks:
                raise ValueError(
                    f"Cell {cell.coordinate} is a formula with no saved value. "
                    "Open the workbook in a spreadsheet program, and save it again."
                )

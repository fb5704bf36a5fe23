"""xlsx workbooks. pandas would turn an error or an uncomputed formula into a gap, unannounced."""

import contextlib
import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa

from lpdjax._files import limits
from lpdjax._files.grid import TEXT, TOP_ROWS, Candidate, CellGrid, Cells, Extent
from lpdjax._files.names import as_text


def sheets(data: bytes) -> list[Candidate]:
    """The sheets, with the hidden ones last."""
    with _opening(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    limits.check_bytes(size)
    with _opening():
        found = sorted(_open(data).worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        if not found:
            raise ValueError("it has no sheet")
        return [
            Candidate(
                functools.partial(_first, _top(sheet)),
                functools.partial(_grid, data, sheet),
                sheet.title,
            )
            for sheet in found
        ]


@contextlib.contextmanager
def _opening() -> Iterator[None]:
    try:
        # openpyxl warns of each feature that it would lose on saving, and nothing is saved here.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except Exception as error:  # zip, XML and openpyxl each have several kinds of their own
        cause = str(error).partition("\n")[0][:100]
        raise ValueError(f"It is damaged, or is not an xlsx workbook ({cause}).") from error


def _open(data: bytes, computed: bool = True) -> Any:
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs declare too few cells, and some far too many
    rows = iter(sheet.iter_rows())
    while True:
        with _opening():  # which must not stay open while the caller has the row
            batch = list(itertools.islice(rows, 16))
        if not batch:
            return
        yield from batch


def _top(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()
    rows = itertools.islice(sheet.iter_rows(values_only=True), TOP_ROWS)
    return [[as_text(_cell(value)) for value in row] for row in rows]


def _first(top: list[list[str]], count: int) -> list[list[str]]:
    return top[:count]


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _grid(data: bytes, sheet: Any, _width: int, _keep: Sequence[int] | None) -> CellGrid:
    rows: list[list[str | float]] = []
    width, seen = 0, 0
    with _opening():
        formulas = _formulas(data, sheet.title)
    for number, cells in enumerate(_rows(sheet)):
        row = [_cell(cell.value) for cell in cells]
        limits.check_shape(number, (seen := seen + len(row)) // (number + 1))
        while row and row[-1] == "" and (number, len(row) - 1) not in formulas:
            row.pop()
        rows.append(row)
        width = max(width, len(row))
    while not rows[-1]:
        rows.pop()
    limits.check_shape(len(rows), width)
    grid = np.full((len(rows), width), "", object)
    for number, row in enumerate(rows):
        grid[number, : len(row)] = row
    uncomputed = _uncomputed(data, sheet, formulas)
    for position, addresses in uncomputed.items():
        grid[list(addresses), position] = "="

    def column(position: int) -> Cells:
        cells = grid[:, position] if position < width else [""] * len(grid)
        stored = np.array([cell if isinstance(cell, float) else np.nan for cell in cells])
        return Cells(pa.array(map(as_text, cells), TEXT), stored)

    filled = grid != ""
    return CellGrid(
        column, width, Extent(filled.sum(axis=1), filled.argmax(axis=1)), None, uncomputed
    )


def _formulas(data: bytes, title: str) -> set[tuple[int, int]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        if not any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts):
            return set()  # which spares most workbooks a second reading
    rows = enumerate(_rows(_open(data, computed=False)[title]))
    return {(i, j) for i, cells in rows for j, cell in enumerate(cells) if cell.data_type == "f"}


def _uncomputed(
    data: bytes, sheet: Any, formulas: set[tuple[int, int]]
) -> dict[int, dict[int, str]]:
    """The formulas that have no value, or only the 0 that XlsxWriter puts in a value's place."""
    if not formulas:
        return {}
    by_column: dict[int, dict[int, Any]] = {}
    for i, cells in enumerate(_rows(sheet)):
        for j, cell in enumerate(cells):
            if (i, j) in formulas:
                by_column.setdefault(j, {})[i] = cell
    with _opening(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        book = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
    stale = re.search(rb'fullCalcOnLoad="(1|true)"|calcId="124519"[^>]*calcOnSave="0"', book)
    found = {}
    for j, own in by_column.items():
        # A program that gave some of a column's values gave its zeros too.
        placeholders = stale and not any(cell.value for cell in own.values())
        found[j] = {
            i: cell.coordinate
            for i, cell in own.items()
            if placeholders or (cell.value is None and cell.data_type == "n")  # "str" is empty text
        }
    return found

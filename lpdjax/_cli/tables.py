"""The results as CSV files, or as the sheets of one workbook. Names stay text."""

import math
import zipfile
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lpdjax._base.writing import replacing

TABLES = ("associations", "credible_sets", "coefficients", "stability", "intervals", "matrix")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_CREATOR = "lpdjax"


def is_workbook(target: str) -> bool:
    return target.lower().endswith(".xlsx")


def is_our_workbook(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive, archive.open("docProps/core.xml") as member:
            return f">{_CREATOR}<".encode() in member.read(4096)
    except (zipfile.BadZipFile, KeyError):
        return False


def inert(label: Hashable) -> Hashable:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{label}" if isinstance(label, str) and label.startswith(tuple("=+-@\t\r")) else label


def write_tables(target: str, tables: dict[str, pd.DataFrame]) -> None:
    if is_workbook(target):
        return _write_workbook(target, tables)
    Path(target).mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table = table.reset_index(allow_duplicates=True)
        for at in np.flatnonzero([dtype.kind not in "fiub" for dtype in table.dtypes]).tolist():
            table.isetitem(at, table.iloc[:, at].map(inert).to_numpy())
        with replacing(Path(target, f"{name}.csv")) as stream:
            table.rename(columns=inert).to_csv(stream, index=False, lineterminator="\n")
    return None


def _write_workbook(target: str, tables: dict[str, pd.DataFrame]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    tables = {
        name: each.T if each.shape[1] >= _SHEET_COLUMNS else each for name, each in tables.items()
    }
    for name, table in tables.items():
        if len(table) >= _SHEET_ROWS or table.shape[1] >= _SHEET_COLUMNS:
            raise ValueError(
                f"The table of {name} is too large for a sheet. Give --tables a folder."
            )
    book = Workbook(write_only=True)
    book.properties.creator = _CREATOR

    def cell(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value))
        text.data_type, text.number_format = "s", "@"
        return text

    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes, sheet.column_dimensions["A"].width = "B2", 28
        sheet.append(list(map(cell, [table.index.name or "column", *table.columns])))
        for row in table.itertuples(name=None):
            sheet.append(list(map(cell, row)))
    with replacing(target) as stream:
        book.save(stream)

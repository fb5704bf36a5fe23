"""A file's cells, before anything is known of their meaning."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

TOP_ROWS = 200  # how far down the header may be
TEXT = pa.large_string()
GAPS = frozenset(("", "na", "nan", "n/a", "#n/a", "<na>", "null", "?", "."))
# A spreadsheet in another language writes its own #N/A.
GAPS |= {"#nv", "#n/d", "#n/b", "#i/t", "#saknas!", "#puuttuu!"}
# The Cancer Genome Atlas says why a value is missing.
GAPS |= {"[not available]", "[not applicable]", "[not evaluated]", "[unknown]", "[discrepancy]"}

Top = list[list[str]]  # a file's first rows


class Cells(NamedTuple):
    """One column. A workbook has both parts, and each column of a Parquet file has one."""

    written: Any = None  # an Arrow array of stripped text
    stored: np.ndarray | None = None  # NaN where the file does not store a number

    @property
    def text(self) -> Any:
        if self.written is not None:
            return self.written
        return pc.cast(pa.array(self.stored, from_pandas=True), TEXT).fill_null("")

    def take(self, rows: np.ndarray) -> "Cells":
        return Cells(
            None if self.written is None else self.written.take(rows),
            None if self.stored is None else self.stored[rows],
        )


class Extent(NamedTuple):
    """Where each row has something."""

    n_filled: np.ndarray  # among the columns that were read
    first: np.ndarray  # the position of the first of those
    lengths: np.ndarray | None = None  # how many cells it had in a text file
    reach: np.ndarray | None = None  # and how many, up to the last that is not empty


class CellGrid(NamedTuple):
    column: Callable[[int], Cells]
    width: int
    extent: Extent | None  # None if the file holds the table's rows and nothing else
    delimiter: str | None = None
    uncomputed: dict[int, dict[int, str]] | None = None  # formulas' addresses, by column and row


class Candidate(NamedTuple):
    """One place where the table may be: a sheet, or the text split at one delimiter."""

    top: Callable[[int], list[list[str]]]  # so many rows
    read: Callable[[int, Sequence[int] | None], CellGrid]  # given the header's width, these columns
    sheet: str | None = None
    hint: str = ""  # another reason why a name may not be found
    label_columns: Sequence[int] = ()  # the columns that hold a pandas index


def flags(answers: Any) -> np.ndarray:
    return answers.to_numpy(zero_copy_only=False)

"""A file's cells, before anything is known of their meaning."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

TOP_ROWS = 200  # how far down the header may be


class Grid(NamedTuple):
    cells: np.ndarray  # objects: stripped text, or a float where a workbook stores a number
    lengths: np.ndarray | None  # how many cells each row had in a text file
    delimiter: str | None


class Candidate(NamedTuple):
    """One place where the table may be: a sheet, or the text split at one delimiter."""

    top: list[list[str]]
    read: Callable[[], Grid]
    sheet: str | None = None

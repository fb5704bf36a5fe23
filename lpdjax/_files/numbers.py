"""From cells to numbers, with either decimal mark."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpdjax._files.layout import Body

_GAPS = frozenset(("", "na", "nan", "n/a", "#n/a", "<na>", "null", "?", "."))
_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: math.inf for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_GROUPING = "'\N{RIGHT SINGLE QUOTATION MARK}" + _SPACES
_MINUS = "\N{MINUS SIGN}\N{EN DASH}"


class _Style:
    """A way to write numbers: a decimal mark, with the other mark to group thousands."""

    def __init__(self, mark: str, other: str) -> None:
        whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+)"
        self._pattern = re.compile(
            rf"[-+{_MINUS}]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        )
        self._mark, self._simple = mark, re.compile(rf"[-+0-9eE{mark}\0]+")
        self._plain = str.maketrans(mark + _MINUS, ".--", other + _GROUPING)

    def read_all(self, cells: np.ndarray) -> np.ndarray:
        # Most columns hold only plain numbers, which need no look at each cell.
        with contextlib.suppress(TypeError, ValueError):
            if self._simple.fullmatch(text := "\0".join(cells)):
                return np.array(text.replace(self._mark, ".").split("\0"), float)
        return np.fromiter(map(self.read, cells), float, len(cells))

    def read(self, cell: str | float) -> float:
        """NaN for what is not a number."""
        if isinstance(cell, float):
            return cell
        if self._pattern.fullmatch(cell):
            return float(cell.translate(self._plain))
        return _WORDS.get(cell.lower(), math.nan)


_STYLES = {"point": _Style(".", ","), "comma": _Style(",", ".")}


class Column(NamedTuple):
    name: str
    cells: np.ndarray  # those that are not gaps
    places: np.ndarray  # their positions among the table's rows
    readings: dict[str, np.ndarray]  # by decimal mark; NaN where a cell is no number with it

    @property
    def is_number(self) -> np.ndarray:
        return np.any([~np.isnan(values) for values in self.readings.values()], axis=0)

    @property
    def is_text(self) -> bool:
        """Whether the words are too many, and too varied, to be strays among numbers."""
        is_number = self.is_number
        words, numbers = self.cells[~is_number], self.cells[is_number]
        return len(words) > len(numbers) and len(set(words)) > len(set(numbers))

    @property
    def marks(self) -> list[str]:
        """The decimal marks with which the most cells are numbers."""
        failures = {mark: np.isnan(values).sum() for mark, values in self.readings.items()}
        return [mark for mark, count in failures.items() if count == min(failures.values())]


class Reader:
    """Reads the columns of one table, under the user's options."""

    def __init__(self, body: Body, gaps: Sequence[str], decimal: str | None) -> None:
        self._body = body
        self._gaps = _GAPS | {gap.strip().lower() for gap in gaps}
        self._gap_values = [_STYLES["point"].read(gap.replace(",", ".")) for gap in gaps]
        either = body.delimiter == ";" or any("," in str(cell) for cell in body.cells.flat)
        self._marks = [decimal] if decimal else list(_STYLES) if either else ["point"]

    def column(self, position: int) -> Column:
        cells = self._body.cells[:, position]
        places = np.flatnonzero([str(cell).lower() not in self._gaps for cell in cells])
        readings = {mark: _STYLES[mark].read_all(cells[places]) for mark in self._marks}
        return Column(self._body.header.names[position], cells[places], places, readings)

    def values(self, columns: Sequence[Column]) -> np.ndarray:
        """The columns side by side, with NaN in the gaps. Any other cell must be a number."""
        evident = {column.marks[0] for column in columns if len(column.marks) == 1}
        table = np.full((len(self._body.rows), len(columns)), np.nan)
        for position, column in enumerate(columns):
            values = column.readings[self._mark_of(column, evident)]
            is_gap = np.isin(values, self._gap_values)
            if (wrong := ~np.isfinite(values) & ~is_gap).any():
                raise self._not_a_number(column, values, wrong)
            table[column.places, position] = np.where(is_gap, np.nan, values)
        return table

    def _mark_of(self, column: Column, evident: set[str]) -> str:
        """The mark that the table's columns agree on. Failing that, no cell may depend on it."""
        if len(evident) == 1:
            return next(iter(evident))
        if len(column.readings) > 1:
            point, comma = column.readings["point"], column.readings["comma"]
            for index in np.flatnonzero(np.isfinite(point) & np.isfinite(comma) & (point != comma)):
                if evident or self._body.delimiter == ";" or "," in column.cells[index]:
                    raise ValueError(
                        f"{self._cell(column, index)}, which is {point[index]:.15g} or "
                        f"{comma[index]:.15g}. Pass --decimal point or --decimal comma."
                    )
        return column.marks[0]

    def _not_a_number(self, column: Column, values: np.ndarray, wrong: np.ndarray) -> ValueError:
        index, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
        problem = "is not a number" if np.isnan(values[index]) else "is infinite"
        if np.isnan(values[index]) and column.is_number[index]:
            problem = "has another decimal mark than the rest"
        more = f" ({others:,} more in that column)" if others else ""
        return ValueError(
            f"{self._cell(column, index)}, which {problem}{more}. "
            "Correct it, pass it to --na if it means a gap, or fit with --drop on that column."
        )

    def _cell(self, column: Column, index: int | np.integer) -> str:
        row = self._body.rows[column.places[index]]
        return f"Row {row}, column {column.name!r} holds {str(column.cells[index])[:40]!r}"

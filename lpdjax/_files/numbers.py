"""From cells to numbers, with either decimal mark."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lpdjax._files.grid import GAPS, TEXT, flags
from lpdjax._files.layout import Body
from lpdjax._files.notes import option, setting_aside
from lpdjax._files.source import Spelling
from lpdjax._files.styles import STYLES, holds, shows_a_point


class Column(NamedTuple):
    name: str
    position: int
    present: np.ndarray  # for each row, whether its cell is not a gap
    readings: dict[str, np.ndarray]  # of those cells, by decimal mark; NaN for what is no number

    @property
    def is_number(self) -> np.ndarray:
        return np.any([~np.isnan(values) for values in self.readings.values()], axis=0)

    @property
    def marks(self) -> list[str]:
        """The decimal marks with which the most cells are numbers."""
        failures = {mark: np.isnan(values).sum() for mark, values in self.readings.items()}
        return [mark for mark, count in failures.items() if count == min(failures.values())]


class Reader:
    """Reads the columns of one table, under the user's options."""

    def __init__(self, body: Body, spelling: Spelling) -> None:
        self.body, self._spelling = body, spelling
        self._gaps = pa.array(sorted(GAPS | {gap.strip().lower() for gap in spelling.na}), TEXT)
        self._gap_values = [STYLES["point"].read(gap.replace(",", ".")) for gap in spelling.na]
        self._evident: set[str] = set()

    def column(self, position: int) -> Column:
        text, stored = self.body.column(position)
        if text is None:
            assert stored is not None
            present = ~np.isnan(stored)
            readings = dict.fromkeys(self._marks(), stored[present])
        else:
            present = ~flags(pc.is_in(pc.utf8_lower(text), self._gaps))
            if stored is None:
                readings = self._readings(text.filter(present))
            else:  # a number that a workbook stores has no mark to mistake
                own = stored[present]
                readings = self._readings(pc.if_else(np.isnan(own), text.filter(present), "0"))
                readings = {m: np.where(np.isnan(own), v, own) for m, v in readings.items()}
        return Column(self.body.header.names[position], position, present, readings)

    def _marks(self) -> list[str]:
        return [self._spelling.decimal] if self._spelling.decimal else list(STYLES)

    def _readings(self, text: Any) -> dict[str, np.ndarray]:
        first, *others = self._marks()
        readings = {first: STYLES[first].read_all(text)}
        if others and not (holds(text, ",") or holds(text, ".")):
            readings["comma"] = readings["point"]
        elif others and (holds(text, ",") or not shows_a_point(text)):
            readings["comma"] = STYLES["comma"].read_all(text)
        return readings

    def words(self, column: Column) -> np.ndarray:
        """The text of the cells that are not gaps."""
        return flags(self.body.column(column.position).text.filter(column.present))

    def is_text(self, column: Column) -> bool:
        """Whether the words are too many, and too varied, to be strays among numbers."""
        is_number = column.is_number
        if 2 * is_number.sum() >= len(is_number):
            return False
        cells = self.words(column)
        return len(set(cells[~is_number])) > len(set(cells[is_number]))

    def learn_mark(self, columns: Iterable[Column]) -> None:
        self._evident |= {marks[0] for column in columns if len(marks := column.marks) == 1}

    def table(self, columns: Sequence[Column], dispensable: bool = False) -> np.ndarray:
        """The columns side by side, with NaN in the gaps. Any other cell must be a number.

        If they are `dispensable`, an error also offers to leave its column out.
        """
        self.learn_mark(columns)
        table = np.empty((len(columns), len(self.body.rows)))
        for index, column in enumerate(columns):
            table[index] = self.numbers(column, dispensable)
        return table.T

    def numbers(self, column: Column, dispensable: bool = False) -> np.ndarray:
        values = column.readings[self._mark_of(column)]
        is_gap = np.isin(values, self._gap_values) if self._gap_values else np.False_
        if (wrong := ~np.isfinite(values) & ~is_gap).any():
            raise self._not_a_number(column, values, wrong, dispensable)
        numbers = np.full(len(column.present), np.nan)
        numbers[column.present] = np.where(is_gap, np.nan, values)
        return numbers

    def _mark_of(self, column: Column) -> str:
        """The mark that the table's columns agree on. Failing that, no cell may depend on it."""
        if len(column.readings) == 1:
            return column.marks[0]
        if len(self._evident) == 1:
            return next(iter(self._evident))
        if not self._evident and self._spelling.usual_decimal in column.marks:
            return str(self._spelling.usual_decimal)
        point, comma = column.readings["point"], column.readings["comma"]
        if point is not comma:
            differing = np.flatnonzero(np.isfinite(point) & np.isfinite(comma) & (point != comma))
            words = self.words(column) if differing.size else ()
            for index in differing:
                if self._evident or self.body.delimiter == ";" or "," in words[index]:
                    raise ValueError(
                        f"{self._cell(column, index)}, which is {point[index]:.15g} or "
                        f"{comma[index]:.15g}. Pass {option('decimal', 'point')} or "
                        f"{option('decimal', 'comma')}."
                    )
        return column.marks[0]

    def _not_a_number(
        self, column: Column, values: np.ndarray, wrong: np.ndarray, dispensable: bool
    ) -> ValueError:
        index, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
        problem = "is not a number" if np.isnan(values[index]) else "is infinite"
        if np.isnan(values[index]) and column.is_number[index]:
            problem = "has another decimal mark than the rest"
        more = f" ({others:,} more in that column)" if others else ""
        as_gap = f"pass it to {option('na')} if it means a gap"
        remedy = f"{as_gap}, or {setting_aside()}" if dispensable else f"or {as_gap}"
        return ValueError(
            f"{self._cell(column, index)}, which {problem}{more}. Correct it, {remedy}."
        )

    def place(self, row: int, position: int) -> str:
        if self.body.place is not None:
            return self.body.place(row, position)
        return f"Row {self.body.rows[row]}, column {self.body.header.names[position]!r}"

    def _cell(self, column: Column, index: int | np.integer) -> str:
        place = self.place(np.flatnonzero(column.present)[index], column.position)
        return f"{place} holds {self.words(column)[index][:40]!r}"

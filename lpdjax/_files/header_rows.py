"""A header of several rows: which of them has the names, and which only describe the columns."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from lpdjax._files.grid import Top

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?|true|false", re.IGNORECASE)
_LIMIT = re.compile(r"(?i)[LU]?LO[DQ]\b.*|(limit of (detection|quanti.*)|detection limit).*")
_WORDS = r"(?i)#?(string|text|character|categorical|factor)"
_TYPE = re.compile(rf"{_WORDS}|number|numeric|integer|float|double|boolean|date")
_SEEN = 30  # so many rows show which columns hold numbers


class HeaderRows(NamedTuple):
    names: int
    described: tuple[int, ...] = ()  # rows under it with other names, units, types or limits
    labels: Sequence[int] = ()  # the columns that those rows show to be no measurements


def header_rows(top: Top, first: int, gaps: frozenset[str]) -> HeaderRows:
    """From the `first` row that is as wide as a header."""
    rows = [row for row in range(first, len(top)) if any(map(str.strip, top[row]))]
    # cBioPortal writes a # before four rows, and the names under them.
    n_marked = len([*itertools.takewhile(lambda row: top[row][0].startswith("#"), rows)])
    if 2 < n_marked < len(rows) and not is_data(top[rows[n_marked]]):
        rows = rows[n_marked:]
    first, *rows = rows
    described, n_labels = [], 0
    if limits := [row for row in rows[:_SEEN] if _LIMIT.fullmatch(_label(top[row])[1])]:
        # Their labels stand in one column, and the samples' own cells begin before it.
        if (place := _label(top[limits[0]])[0]) > min(_label(top[row])[0] for row in rows):
            described = [*itertools.takewhile(lambda row: _label(top[row])[0] >= place, rows)]
        elif not any(_numbers(top[row]) for row in rows[: rows.index(limits[0])]):
            described = [row for row in rows if row <= limits[0] or row in limits]
        n_labels = place + 1 if limits[0] in described else 0
    if not n_labels:
        worded = [*itertools.takewhile(lambda row: not _numbers(top[row]), rows)]
        below = [top[row] for row in rows[len(worded) :][:_SEEN]]
        described = [*itertools.takewhile(lambda row: _describes(top[row], below, gaps), worded)]
        # Limits may follow, in rows that leave the same cells empty.
        if described and not all(filled := _filled(top[described[-1]])):
            rest = rows[len(described) :]
            more = [*itertools.takewhile(lambda row: _filled(top[row]) == filled, rest)]
            if all(_filled(top[row]) != filled for row in rest[len(more) :]) and more != rest:
                described += more
    # Groups may stand above the names, as pandas writes columns of two levels.
    names = next((row for row in (first, *described) if _are_names(top[row], top[first])), first)
    labels = {*range(n_labels)}
    for cells in top[: max([first, *described]) + 1]:
        if sum(bool(_TYPE.fullmatch(cell)) for cell in cells) > max(1, 0.75 * len(cells)):
            labels |= {j for j, kind in enumerate(cells) if re.fullmatch(_WORDS, kind)}
    return HeaderRows(names, tuple(row for row in described if row > names), sorted(labels))


def is_data(cells: list[str]) -> bool:
    """Whether a row holds a number or a word twice, as few headers do."""
    return _numbers(cells) or not _are_names(cells, cells)


def _numbers(cells: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell.strip()) for cell in cells)


def _filled(cells: list[str]) -> list[bool]:
    return [bool(cell.strip()) for cell in cells]


def _label(cells: list[str]) -> tuple[int, str]:
    return next((j, cell.strip()) for j, cell in enumerate(cells) if cell.strip())


def _are_names(cells: list[str], first: list[str]) -> bool:
    names = [cell.strip() for cell in cells if cell.strip()]
    return len(set(names)) == len(names) >= sum(_filled(first)) - 1


def _describes(cells: list[str], below: Top, gaps: frozenset[str]) -> bool:
    """Whether it has words of its own over two columns of numbers. 'n.d.' would recur."""
    gaps |= {cell.strip().lower() for row in below for cell in row if not _numbers([cell])}
    count = 0
    for j, cell in enumerate(cells):
        if cell.strip().lower() not in gaps:
            column = {row[j].strip() for row in below if j < len(row)} - {""}
            count += 2 * sum(_numbers([each]) for each in column) > len(column)
            if count > 1:
                return True
    return False

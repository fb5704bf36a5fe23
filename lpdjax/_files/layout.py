"""Finding the table among a file's cells: its header, and the rows that are data."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from lpdjax._base.wording import listing
from lpdjax._files.grid import GAPS, TOP_ROWS, Candidate, CellGrid, Cells, Extent, flags
from lpdjax._files.header_rows import header_rows, is_data
from lpdjax._files.names import Header, folded
from lpdjax._files.notes import note, option

_SUMMARY = re.compile(r"(?i)(((grand|sub) ?)?(totals?|sum|mean|average|median)|[LU]?LO[DQ])\s*:?")
_REMARK = re.compile(r"[^\w.?]+|#\s.*|.*[^\W\d]{2}.*\s.*", re.DOTALL)


class Body(NamedTuple):
    header: Header
    column: Callable[[int], Cells]
    rows: np.ndarray  # each row's number, as a spreadsheet shows it
    delimiter: str | None
    place: Callable[[int, int], str] | None = None  # names a cell, once the table is transposed
    label_columns: Sequence[int] = ()  # where the file itself says so


class Located(NamedTuple):
    candidate: Candidate
    row: int
    header: Header
    preamble: list[list[str]] | None = None  # the rows above it, where they belong to the format
    described: Sequence[int] = ()  # the rows under it that describe the columns
    labels: Sequence[int] = ()  # the columns that those rows show to be no measurements
    closing: str = ""  # a pattern for the first cell of the line that ends the table
    stub: Sequence[str] = ()  # the first cells of the rows under it


class _Place(NamedTuple):
    n_found: int
    width: int
    row: int


def locate(candidates: list[Candidate], wanted: Sequence[str], na: Sequence[str]) -> Located:
    """The header that holds the most of the `wanted` names, or else the likeliest."""
    keys = {folded(name) for name in wanted}
    tops = [candidate.top(TOP_ROWS) for candidate in candidates]
    places = [_header_of(top, keys) for top in tops]
    is_text = all(candidate.sheet is None for candidate in candidates)

    def merit(index: int) -> tuple[int, int]:
        n_found, width, _ = places[index]
        if n_found:
            return n_found, width * is_text
        return 0, _regular_rows(tops[index]) if is_text else width

    best = max(range(len(places)), key=merit)
    place, chosen = places[best], candidates[best]
    if not place.width:
        raise ValueError("It is empty.")
    if not is_text and sum(bool(p.width) and p.n_found == place.n_found for p in places) > 1:
        if not keys:
            note(
                f"It has several sheets. Read the widest, {chosen.sheet!r}. Choose another with "
                f"{option('sheet')}."
            )
        elif place.n_found:
            note(f"Several sheets have those columns. Read the first, {chosen.sheet!r}.")
    top, first = tops[best], place.row
    if place.n_found and folded(top[first][0]) in keys and is_data(top[first]):
        # A wanted name may head a row of a table that is on its side.
        first = min(first, _header_of(top, set()).row)
    row, described, labels = header_rows(top, first, GAPS | {gap.strip().lower() for gap in na})
    stub = [cells[0].strip() for cells in top[row + 1 :] if any(cells)]
    return Located(chosen, row, Header(top[row], chosen.hint), None, described, labels, "", stub)


def _regular_rows(top: list[list[str]]) -> int:
    """How many rows have the commonest length. Decimal commas split every row but the header."""
    return max(Counter(len(row) for row in top if len(row) > 1).values(), default=0)


def _header_of(top: list[list[str]], keys: set[str]) -> _Place:
    places = []
    for row, cells in enumerate(top):
        text = "".join(cells)
        if text.isascii() and text.isprintable() and " " not in text:  # as rows of numbers are
            names = list(filter(None, "\0".join(cells).lower().split("\0")))
        else:
            names = [folded(cell) for cell in cells if cell.strip()]
        places.append(_Place(len(keys.intersection(names)), len(names), row))
    most = max((place.n_found for place in places), default=0)
    places = [place for place in places if place.n_found == most] or [_Place(0, 0, 0)]
    # A title that names a column is narrower than the header, and R's header lacks one name.
    widest = max(place.width for place in places)
    least = max(widest - 1 if most else min(widest - 1, 0.7 * widest), min(widest, 2))
    return next(place for place in places if place.width >= least)


def body_of(located: Located, keep: Sequence[int] | None = None) -> Body:
    """The rows under the header. With `keep`, only the columns at those positions are read."""
    names = located.header.names
    # Under a header that R wrote, each column lies one to the right of its name.
    read = None if keep is None else sorted({0, *keep, *(position + 1 for position in keep)})
    grid = located.candidate.read(len(names), read)
    if grid.extent is None:
        count = len(grid.column(0 if keep is None else keep[0]).text)
        labels = located.candidate.label_columns
        return Body(located.header, grid.column, np.arange(1, count + 1), None, None, labels)
    rows = _data_rows(grid, grid.extent, located, keep or range(len(names)))
    if keep is not None:
        rows = _without_overlong(grid.extent, rows, len(names))
    shift = _has_row_names(grid, grid.extent, names, rows, keep)
    if keep is None:
        names, shift = ([""] * shift + names + [""] * grid.width)[: grid.width], False
    together = rows[-1] - rows[0] + 1 == len(rows)

    def column(position: int) -> Cells:
        formulas = (grid.uncomputed or {}).get(position, {})
        for row in sorted(formulas.keys() & {located.row, *rows}) if formulas else ():
            raise ValueError(
                f"Cell {formulas[row]} is a formula with no saved value. "
                "Open the workbook in a spreadsheet program, recalculate it, and save it again."
            )
        cells = grid.column(position + shift)
        if together and cells.stored is None:
            return Cells(cells.written.slice(rows[0], len(rows)))
        return cells.take(rows)

    header = Header(names, located.candidate.hint)
    return Body(header, column, rows + 1, grid.delimiter, None, located.labels)


def _data_rows(
    grid: CellGrid, extent: Extent, located: Located, positions: Sequence[int]
) -> np.ndarray:
    rows, header = np.flatnonzero(extent.n_filled), located.row
    if located.preamble is None and (above := rows[rows < header]).size:
        note(f"Skipped {_rows(above)}, above the header.")
    if located.closing:
        ends = np.flatnonzero(flags(pc.match_substring_regex(grid.column(0).text, located.closing)))
        if not (ends := ends[ends > header]).size:
            note("It lacks the line that ends its table: is it whole?")
        rows = rows[rows < min(ends, default=np.inf)]
    rows = repeats = rows[(rows > header) & ~np.isin(rows, located.described)]
    for position in positions:  # files that were joined end to end repeat their header
        if repeats.size:
            text = grid.column(position).text
            repeats = repeats[flags(pc.equal(text, text[header]))[repeats]]
    rows = _without_footer(grid, extent, rows[~np.isin(rows, repeats)])
    if not rows.size:
        raise ValueError("It is empty: it has a header, but no rows.")
    return rows


def note_described(located: Located, advice: str = "") -> None:
    if located.described:
        note(f"Skipped {_rows(np.array(located.described))}, as part of the header.{advice}")


def are_few(n_bad: int, n_rows: int) -> bool:
    """Whether so many faulty rows of an export are accidents, to be left out with a note."""
    return n_bad <= max(1, n_rows // 100)


def _without_overlong(extent: Extent, rows: np.ndarray, width: int) -> np.ndarray:
    """Without an export's few rows whose cells cannot be matched to the header's."""
    if extent.reach is None or extent.lengths is None or np.all(extent.lengths[rows] > width):
        return rows
    overlong = extent.reach[rows] > width
    if not (overlong.any() and are_few(int(overlong.sum()), len(rows))):
        return rows
    note(f"Left out {_rows(rows[overlong])}, with more cells than the header.")
    return rows[~overlong]


def _without_footer(grid: CellGrid, extent: Extent, rows: np.ndarray) -> np.ndarray:
    """Without comments, and without the totals and remarks at the foot."""
    texts = {0: grid.column(0).text}

    def is_footer(row: int) -> bool:
        if (position := int(extent.first[row])) not in texts:
            texts[position] = grid.column(position).text
        first = texts[position][row].as_py()
        alone = extent.n_filled[row] == 1 and grid.width > 1
        if not (_SUMMARY.fullmatch(first) or (alone and _REMARK.fullmatch(first))):
            return False
        # A word that recurs in its column is a category.
        return alone or flags(pc.equal(texts[position], first))[rows].sum() == 1

    end = len(rows)
    while end and is_footer(rows[end - 1]):
        end -= 1
    kept = ~flags(pc.starts_with(texts[0], "# "))[rows] | (extent.n_filled[rows] > 1)
    kept[end:] = False
    if not kept.all():
        note(f"Skipped {_rows(rows[~kept])}, as a total or a remark.")
    return rows[kept]


def _has_row_names(
    grid: CellGrid, extent: Extent, names: list[str], rows: np.ndarray, keep: Sequence[int] | None
) -> bool:
    """Whether rows begin with a cell that the header lacks, as R's write.table has them.

    Any other row whose length is not the header's gets an error or a note.
    """
    if extent.lengths is None or extent.reach is None:
        return False
    lengths, overflows = extent.lengths[rows], extent.reach[rows] > len(names)
    if np.all(lengths == len(names) + 1):
        first = grid.column(0).text.take(rows)
        numbered = keep is not None and flags(pc.utf8_is_digit(first)).all()
        if (overflows.any() or numbered) and len(first.unique()) == len(rows):
            note("Every row has one more cell than the header, so the first is taken as its name.")
            return True
    if overflows.any():
        index = np.argmax(overflows)
        raise ValueError(
            f"Row {rows[index] + 1} has {lengths[index]} cells, but the header has {len(names)}. "
            "Put quotes around a value that holds the delimiter."
        )
    named = max(keep or [position for position, name in enumerate(names) if name] or [0]) + 1
    if (short := lengths < named).any():
        note(f"Fewer cells than the header in {_rows(rows[short])}; the last are taken as gaps.")
    return False


def _rows(rows: np.ndarray) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing((rows + 1).tolist())}"

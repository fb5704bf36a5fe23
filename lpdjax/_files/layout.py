"""Finding the table among a file's cells: its header, and the rows that are data."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpdjax._base.wording import listing
from lpdjax._files.grid import Candidate
from lpdjax._files.names import Header, folded

_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average|median)\s*:?", re.IGNORECASE)
_REMARK = re.compile(r"[^\w.?]+|#\s.*|.*[^\W\d]{2}.*\s.*", re.DOTALL)


class Body(NamedTuple):
    header: Header
    cells: np.ndarray
    rows: np.ndarray  # each row's number, as a spreadsheet shows it
    delimiter: str | None


class _Place(NamedTuple):
    n_found: int
    width: int
    row: int


def find_table(candidates: list[Candidate], wanted: Sequence[str]) -> Body:
    """The table whose header holds the `wanted` names."""
    keys = {folded(name) for name in wanted}
    places = [(_header_of(candidate.top, keys), candidate) for candidate in candidates]
    is_text = all(candidate.sheet is None for candidate in candidates)
    place, chosen = max(
        places, key=lambda each: (each[0].n_found, each[0].width * (is_text or not each[0].n_found))
    )
    if not place.width:
        raise ValueError("It is empty.")
    header = Header(chosen.top[place.row])
    if absent := [name for name in wanted if not header.matches(name)]:
        raise header.lacks(absent)
    if not is_text and sum(other.n_found == place.n_found for other, _ in places) > 1:
        _note(f"Several sheets have those columns. Read the first, {chosen.sheet!r}.")

    cells, lengths, delimiter = chosen.read()
    filled = cells != ""
    rows = np.flatnonzero(filled.any(axis=1))
    if (above := rows[rows < place.row]).size:
        _note(f"Skipped {_rows(above)}, above the header.")
    rows = rows[rows > place.row]
    # Files that were joined end to end repeat their header.
    rows = _without_footer(cells, rows[(cells[rows] != cells[place.row]).any(axis=1)])
    if not rows.size:
        raise ValueError("It has a header, but no rows.")
    names = header.names
    if lengths is not None:
        names = _fitted_to_rows(names, cells[rows], lengths[rows], rows)
    names = (names + [""] * cells.shape[1])[: cells.shape[1]]
    return Body(Header(names), cells[rows], rows + 1, delimiter)


def _header_of(top: list[list[str]], keys: set[str]) -> _Place:
    places = []
    for row, cells in enumerate(top):
        names = [folded(cell) for cell in cells if cell.strip()]
        places.append(_Place(len(keys.intersection(names)), len(names), row))
    most = max((place.n_found for place in places), default=0)
    places = [place for place in places if place.n_found == most] or [_Place(0, 0, 0)]
    # A title that names a column is narrower than the header, and R's header lacks one name.
    widest = max(place.width for place in places)
    return next(place for place in places if place.width >= max(widest - 1, min(widest, 2)))


def _without_footer(cells: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Without comments, and without the totals and remarks at the foot."""

    def is_footer(row: int) -> bool:
        first, *rest = cells[row][cells[row] != ""]
        alone = not rest and cells.shape[1] > 1
        if not isinstance(first, str) or not (
            _SUMMARY.fullmatch(first) or (alone and _REMARK.fullmatch(first))
        ):
            return False
        # A word that recurs in its column is a category.
        return alone or np.sum(cells[rows, np.argmax(cells[row] != "")] == first) == 1

    end = len(rows)
    while end and is_footer(rows[end - 1]):
        end -= 1
    kept = np.array([not str(cell).startswith("# ") for cell in cells[rows, 0]], bool)
    kept |= (cells[rows, 1:] != "").any(axis=1)
    kept[end:] = False
    if not kept.all():
        _note(f"Skipped {_rows(rows[~kept])}, as a total or a remark.")
    return rows[kept]


def _fitted_to_rows(
    names: list[str], cells: np.ndarray, lengths: np.ndarray, rows: np.ndarray
) -> list[str]:
    """The names, once each row's length has been compared with the header's."""
    overflows = (cells[:, len(names) :] != "").any(axis=1)
    if overflows.any():
        if np.all(lengths == len(names) + 1) and len(set(cells[:, 0])) == len(cells):
            _note("Every row has one more cell than the header, so the first is taken as its name.")
            return ["", *names]  # as R's write.table has it
        first = np.argmax(overflows)
        raise ValueError(
            f"Row {rows[first] + 1} has {lengths[first]} cells, but the header has {len(names)}. "
            "Put quotes around a value that holds the delimiter."
        )
    named = max(position for position, name in enumerate(names) if name) + 1
    if (short := lengths < named).any():
        _note(f"Fewer cells than the header in {_rows(rows[short])}; the last are taken as gaps.")
    return names


def _rows(rows: np.ndarray) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing((rows + 1).tolist())}"


def _note(message: str) -> None:
    warnings.warn(message, stacklevel=1)

"""Rows of a wide export that are no feature. A few are left out and counted; many are an error."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from lpdjax._base.wording import counted, listing
from lpdjax._files.exports.sheet import Sheet
from lpdjax._files.layout import are_few
from lpdjax._files.notes import note, option


def sound_rows(
    sheet: Sheet, columns: Collection[int], identifiers: Sequence[str], writes_zeros: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the rows that stay, and their values, with a row for each column."""
    kept = np.arange(len(identifiers))

    def remove(rows: np.ndarray, why: str) -> None:
        nonlocal kept
        if rows.any():
            places = listing(sheet.reader.body.rows[rows].tolist(), 4)
            sheet.remove(rows, f"{counted(int(rows.sum()), 'row')} {why} ({places})")
            kept = kept[~rows]

    remove(np.array([not own for own in identifiers]), "with no identifier")
    try:
        values = sheet.numbers(columns)
    except ValueError:
        remove(_with_words(sheet, columns), "with words for quantities")
        values = sheet.numbers(columns)
    if writes_zeros:
        remove(rows := _cut_off(np.isnan(values)), "with no quantity")
        values = values[:, ~rows] if rows.any() else values
    remove(rows := _copies([identifiers[row] for row in kept.tolist()], values), "repeated in full")
    return kept, values[:, ~rows] if rows.any() else values


def _with_words(sheet: Sheet, positions: Collection[int]) -> np.ndarray:
    """The rows that hold words and no number, and a few that hold both."""
    words, numbers = np.zeros((2, len(positions), sheet.n_rows), bool)
    for index, column in enumerate(map(sheet.reader.column, positions)):
        words[index, column.present], numbers[index, column.present] = (
            ~column.is_number,
            column.is_number,
        )
    bad = np.asarray(words.any(axis=0))
    mixed = bad & numbers.any(axis=0)
    if bad.all() or not are_few(int(mixed.sum()), sheet.n_rows):
        return np.zeros_like(bad)  # the reader then names the first such cell
    for index, row in np.argwhere(words & mixed)[:1]:
        position = list(positions)[index]
        note(
            f"{sheet.reader.place(row, position)} holds {sheet.text(position)[row][:40]!r}, which "
            "is not a number, so that row is left out. If it means a gap, pass it to "
            f"{option('na')}."
        )
    return bad


def _cut_off(blank: np.ndarray) -> np.ndarray:
    """Where a program writes 0 for what it did not see, empty cells are a spreadsheet's doing.

    It breaks a row at a cell of over 32,767 characters, and puts the rest on the next.
    """
    empty = np.asarray(blank.all(axis=0))
    partly = blank.any(axis=0) & ~empty
    rest = partly & np.r_[False, empty[:-1]]
    someone_blanked_the_zeros = (partly & ~rest).any() or empty.all()
    return np.zeros_like(empty) if someone_blanked_the_zeros else empty | rest


def _copies(identifiers: Sequence[str], values: np.ndarray) -> np.ndarray:
    first: dict[str, int] = {}
    copies = np.zeros(len(identifiers), bool)
    for row, own in enumerate(identifiers):
        if first.setdefault(own, row) != row:
            copies[row] = np.array_equal(values[:, row], values[:, first[own]], equal_nan=True)
    return copies


def told_apart(identifiers: Sequence[str], rows: np.ndarray, may_repeat: bool) -> list[str]:
    """A second row of one identifier is numbered, since its values differ."""
    seen: Counter[str] = Counter()
    numbered, repeats = [], []
    for index, own in enumerate(identifiers):
        seen[own] += 1
        numbered.append(own if seen[own] == 1 else f"{own} #{seen[own]}")
        repeats += [index] * (seen[own] > 1)
    if repeats:
        own = identifiers[repeats[0]]
        said = f"Rows {rows[identifiers.index(own)]} and {rows[repeats[0]]} are both {own[:40]!r}"
        if not (may_repeat or are_few(len(repeats), 10 * len(identifiers))):
            raise ValueError(f"{said}, and {len(repeats) - 1:,} more repeat. Keep one row of each.")
        note(f"{said}. Repeats are kept apart, as {listing([numbered[i] for i in repeats], 3)}.")
    return numbered

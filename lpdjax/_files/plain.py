"""An ordinary table, with a row for each sample."""

import contextlib
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from lpdjax._base.wording import listing
from lpdjax._files.notes import note
from lpdjax._files.numbers import Column, Reader
from lpdjax._files.table import SampleTable, annotation_at

# "id" as a word of the name, but not the end of "lipid"; and what pandas and R call a lost index.
_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|identifier))|.*[a-z](Id|ID)|Unnamed: \d+|\.\.\.1")
# These mean an identifier only where no value repeats. "NO" is a gas.
_COUNTER_NAME = re.compile(
    r"(?i:id[\W_].*|index|idx|(row|record|sample|subject|patient|participant|case|obs)"
    r"[\W_]?(id|no|nr|num|number)?\.?)|[Nn][or]\.?|#"
)


def plain_table(
    reader: Reader, file: str, apart: Collection[int] = (), dropped: Collection[int | None] = ()
) -> tuple[SampleTable, dict[int, str]]:
    """The columns of numbers as features, and why each other column is none.

    Those `apart` become annotations. The rows are named by their numbers.
    """
    header = reader.body.header
    features, others = [], {}
    for position in range(len(header.names)):
        if position in apart or position in dropped:
            continue
        column = reader.column(position)
        if not (reason := why_no_feature(reader, column)):
            header.position(column.name)  # refuses a name that two columns have
            features.append(column)
        elif column.name or column.present.any():
            others[position] = reason
    reader.learn_mark(c for c in map(reader.column, apart) if not reader.is_text(c))
    values = reader.table(features, dispensable=True)
    annotations = tuple(annotation_at(reader, position, file) for position in sorted(apart))
    names = [column.name for column in features]
    return SampleTable(values, names, row_numbers(reader), annotations), others


def chosen_table(
    reader: Reader, file: str, names: Sequence[str], needed: Sequence[str], apart: Collection[int]
) -> SampleTable:
    """Those of these features that it has, under these spellings, and the annotations `apart`."""
    header = reader.body.header
    if absent := [name for name in needed if not header.matches(name)]:
        remedy = " To take one as a gap, add an empty column of that name."
        raise ValueError(f"{header.lacks(absent)}{remedy if len(header.names) > 1 else ''}")
    names = [name for name in names if header.matches(name)]
    positions = [header.position(name) for name in names]
    if len(set(positions)) < len(positions):
        raise header.lacks([name for name in names if name not in header.names])
    values = reader.table([reader.column(position) for position in positions])
    annotations = tuple(annotation_at(reader, position, file) for position in sorted(apart))
    return SampleTable(values, list(names), row_numbers(reader), annotations)


def row_numbers(reader: Reader) -> "pd.Index[int]":
    return pd.Index(reader.body.rows, name="row")


def identifier(reader: Reader, positions: Sequence[int], worded_first: bool = False) -> int | None:
    """The first of these columns that gives each row a name of its own."""
    positions = sorted(positions, key=lambda position: position not in reader.body.label_columns)
    if worded_first:  # R and pandas put row numbers before the names
        unnamed = [position for position in positions if not reader.body.header.names[position]]
        numbered = [position for position in unnamed if not reader.is_text(reader.column(position))]
        positions = sorted(positions, key=numbered.__contains__)
    for position in positions:
        with contextlib.suppress(ValueError):  # a formula with no value names nothing
            column = reader.column(position)
            if not (column.present.all() and why_no_feature(reader, column)):
                continue
            if len(set(words := reader.words(column))) == len(words):
                return position
    return None


def note_left_out(reasons: dict[str, str]) -> None:
    if reasons:
        note(f"Left out {listing([f'{name} ({why})' for name, why in reasons.items()])}.")


def why_no_feature(reader: Reader, column: Column) -> str | None:
    if not column.name:
        return "no name"
    if column.position in reader.body.label_columns:
        return "a label"
    if not column.present.any():
        return None  # the fit reports it, and a later table may have values there
    if reader.is_text(column):
        return f"text, as {reader.words(column)[~column.is_number][0][:20]!r}"
    named = _ID_NAME.fullmatch(column.name)
    if not (named or _COUNTER_NAME.fullmatch(column.name) or column.position == 0):
        return None
    values = column.readings[column.marks[0]]
    if np.any(values > np.floor(values)):
        return None
    with np.errstate(invalid="ignore"):
        counts_rows = len(values) > 2 and values[0] in (0, 1) and np.all(np.diff(values) == 1)
    distinct = len(set(reader.words(column))) == len(values)
    if named or (_COUNTER_NAME.fullmatch(column.name) and distinct):
        return "identifier"
    return "identifier" if column.position == 0 and counts_rows else None

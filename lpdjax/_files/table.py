"""The columns that a fit or a prediction needs, from a file."""

import contextlib
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lpdjax._base.wording import listing
from lpdjax._files.layout import find_table
from lpdjax._files.names import Header, as_text
from lpdjax._files.numbers import Column, Reader
from lpdjax._files.source import candidates_in

# "id" as a word of the name, but not the end of "lipid"; and what pandas and R call a lost index.
_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|identifier))|.*[a-z](Id|ID)|Unnamed: \d+|\.\.\.1")
# These mean an identifier only where no value repeats. "NO" is a gas.
_COUNTER_NAME = re.compile(
    r"(?i:id[\W_].*|index|idx|(row|record|sample|subject|patient|participant|case|obs)"
    r"[\W_]?(id|no|nr|num|number)?\.?)|[Nn][or]\.?|#"
)


def read_training(
    file: str,
    response: str,
    drop: Sequence[str] = (),
    gaps: Sequence[str] = (),
    decimal: str | None = None,
) -> tuple[pd.DataFrame, "pd.Series[float]"]:
    """The predictors and the response. Identifier and text columns are left out, with a note."""
    with _naming(file):
        body = find_table(candidates_in(file), [response])
        reader, target = Reader(body, gaps, decimal), body.header.position(response)
        dropped = _positions(body.header, drop)
        if target in dropped:
            raise ValueError(f"{response!r} is the response, so it cannot be dropped.")
        predictors, left_out = [], []
        for position, name in enumerate(body.header.names):
            if position == target or position in dropped:
                continue
            column = reader.column(position)
            if not (reason := _why_no_predictor(column, position)):
                body.header.position(name)  # refuses a name that two columns have
                predictors.append(column)
            elif name or column.cells.size:
                left_out.append(f"{name or f'column {position + 1}'} ({reason})")
        values = reader.values([*predictors, reader.column(target)])
        if not predictors:
            raise ValueError("It has no column of numbers besides the response.")
    if left_out:
        warnings.warn(f"Left out {listing(left_out, 40)}.", stacklevel=1)
    X = pd.DataFrame(values[:, :-1], columns=[column.name for column in predictors])
    return X, pd.Series(values[:, -1], name=body.header.names[target])


def read_new_rows(
    file: str, names: Sequence[str], gaps: Sequence[str] = (), decimal: str | None = None
) -> pd.DataFrame:
    """The named columns, indexed by the table's identifier if it has one, or else by row."""
    with _naming(file):
        body = find_table(candidates_in(file), names)
        reader = Reader(body, gaps, decimal)
        positions = [body.header.position(name) for name in names]
        if len(set(positions)) < len(positions):
            raise body.header.lacks([name for name in names if name not in body.header.names])
        values = reader.values([reader.column(position) for position in positions])
    index = pd.Index(body.rows, name="row")
    for position in sorted(set(range(body.cells.shape[1])) - set(positions)):
        column = reader.column(position)
        if len(set(column.cells)) == len(body.rows) and _why_no_predictor(column, position):
            index = pd.Index(map(as_text, column.cells), name=column.name or "id")
            break
    return pd.DataFrame(values, index, list(names))


@contextlib.contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from error


def _positions(header: Header, names: Sequence[str]) -> set[int]:
    """Every column with one of the names, which may also be joined by commas."""
    parts = [
        part for name in names for part in ([name] if header.matches(name) else name.split(","))
    ]
    if absent := [part for part in parts if not header.matches(part)]:
        raise header.lacks(absent)
    return {position for part in parts for position in header.matches(part)}


def _why_no_predictor(column: Column, position: int) -> str | None:
    if not column.name:
        return "no name"
    if not column.cells.size:
        return None  # the fit reports it, and a later table may have values there
    if column.is_text:
        return f"text, as {column.cells[~column.is_number][0][:20]!r}"
    values = column.readings[column.marks[0]]
    if np.any(values > np.floor(values)):
        return None
    counts_rows = len(values) > 2 and values[0] in (0, 1) and np.all(np.diff(values) == 1)
    named_counter = _COUNTER_NAME.fullmatch(column.name) and len(set(column.cells)) == len(values)
    if _ID_NAME.fullmatch(column.name) or named_counter or (position == 0 and counts_rows):
        return "identifier"
    return None

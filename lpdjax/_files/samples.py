"""Joining a table of annotations to the samples, by their names."""

import dataclasses
import io
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._files.grid import flags
from lpdjax._files.layout import body_of, locate
from lpdjax._files.matching import restored, rows_of
from lpdjax._files.names import folded, tidy
from lpdjax._files.notes import collecting, naming, note, option
from lpdjax._files.numbers import Reader
from lpdjax._files.source import Spelling, candidates_in
from lpdjax._files.table import SampleTable, annotation_at
from lpdjax._files.text import delimited

Samples = str | os.PathLike[str] | pd.DataFrame | pd.Series

_KEY_NAME = re.compile(r"(sample|run|label|experiment|file)?[\W_]?(id|name)?", re.IGNORECASE)


class DesignTable(NamedTuple):
    file: str
    reader: Reader
    keys: dict[int, list[str]]  # the columns that may hold the samples' names


class Match(NamedTuple):
    position: int  # of the column of names
    rows: list[list[int]]  # for each sample, the rows that it may be

    @property
    def n_named(self) -> int:
        return len({rows[0] for rows in self.rows if rows})


def read_design(
    samples: Samples, spelling: Spelling, column: str | None, wanted: Sequence[str] = ()
) -> DesignTable:
    is_frame = isinstance(samples, pd.DataFrame | pd.Series)
    if not (is_frame or isinstance(samples, str | os.PathLike)):
        raise TypeError(f"samples must be a file or a pandas frame; got {type(samples).__name__}.")
    file = "samples" if isinstance(samples, pd.DataFrame | pd.Series) else os.fspath(samples)
    with naming(file), collecting() as notes:
        if isinstance(samples, pd.DataFrame | pd.Series):
            # Row numbers are no names, however well they fit samples that are called 1, 2, 3.
            numbered = isinstance(samples.index, pd.RangeIndex) and samples.index.name is None
            data = samples.to_csv(sep="\t", index=not numbered).encode()
            candidates = delimited(lambda: io.BytesIO(data), "utf-8", "")[:1]
            spelling = Spelling(spelling.na, "point")
        else:
            candidates = candidates_in(file, spelling)
        body = body_of(locate(candidates, [*wanted, *([column] if column else [])]))
        keys = {}
        for position in [body.header.position(column)] if column else range(len(body.header.names)):
            try:
                keys[position] = flags(body.column(position).text).tolist()
                # Row numbers, as R and pandas write them, would join the files by position.
                if not (is_frame or body.header.names[position]) and _counts_rows(keys[position]):
                    del keys[position]
            except ValueError:  # a formula with no value, which matters only if it is used
                if column:
                    raise
    for message in notes:
        note(f"{file}: {message}")
    return DesignTable(file, Reader(body, spelling), keys)


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(row + first) for row in range(len(cells))] for first in (0, 1))


def matches_in(design: DesignTable, names: Sequence[str]) -> list[Match]:
    return [Match(position, rows_of(names, keys)) for position, keys in design.keys.items()]


def best_match(design: DesignTable, names: Sequence[str]) -> Match:
    """The column that names the most samples, unless a rival's heading says that it is the key.

    A run order of 1 to n names all of n numbered samples, so one mistyped name must not let it win.
    """
    matches = matches_in(design, names)
    most = max((match.n_named for match in matches), default=0)
    header = design.reader.body.header.names
    rivals = [match for match in matches if match.n_named > most / 2] or [Match(0, [])]
    rivals = [
        m for m in rivals if header[m.position] and _KEY_NAME.fullmatch(header[m.position])
    ] or rivals
    best = sorted(rivals, key=lambda match: -match.n_named)
    if most and any(_conflict(match, best[0]) for match in best):
        raise ValueError(
            f"The samples' names are in columns {listing([repr(header[m.position]) for m in best])}"
            f", in different orders. Choose one with {option('sample_column')}."
        )
    return best[0]


def _conflict(first: Match, second: Match) -> bool:
    return any(a and b and not {*a} & {*b} for a, b in zip(first.rows, second.rows, strict=True))


def joined(table: SampleTable, design: DesignTable) -> SampleTable:
    """The samples that the design lists, in the table's order, with its columns as annotations."""
    names, reader = [str(name) for name in table.samples], design.reader
    with naming(design.file):
        match = best_match(design, names)
        _check(match, design, names)
        kept = np.array([index for index, rows in enumerate(match.rows) if rows])
        rows = np.array([match.rows[index][0] for index in kept])
        positions = [j for j, n in enumerate(reader.body.header.names) if n and j != match.position]
        table = _without_overruled(table, [reader.body.header.names[j] for j in positions], design)
        taken = {*table.features, *(annotation.name for annotation in table.annotations)}
        for position in positions:
            reader.body.header.position(name := reader.body.header.names[position])
            if name in taken:
                raise ValueError(f"The table has a column named {name!r} too. Rename one of them.")
    keys = design.keys[match.position]
    loose = [
        f"{names[i]} to {keys[row]}"
        for i, row in zip(kept, rows, strict=True)
        if tidy(keys[row]) != tidy(names[i])
    ]
    if loose:
        column = reader.body.header.names[match.position] or "the first column"
        note(f"Joined by {column} of {design.file}, though not spelled alike: {listing(loose, 4)}.")
    if lone := [name for name, own in zip(names, match.rows, strict=True) if not own]:
        note(f"Left out {counted(len(lone), 'sample')} that {design.file} lacks: {listing(lone)}.")
    if spare := [keys[row] or "(no name)" for row in np.setdiff1d(range(len(keys)), rows)]:
        note(
            f"{design.file} lists {counted(len(spare), 'sample')} that the table lacks: "
            f"{listing(spare)}."
        )
    reader.learn_mark(
        column
        for column in (reader.column(position) for position in positions if position in design.keys)
        if column.is_number.all()
    )
    annotations = [annotation_at(reader, j, design.file).take(rows) for j in positions]
    table = table if len(kept) == len(names) else table.take(kept)
    index = [restored(names[i], keys[row]) for i, row in zip(kept, rows, strict=True)]
    return dataclasses.replace(
        table,
        samples=pd.Index(index, name=table.samples.name),
        annotations=(*annotations, *table.annotations),
    )


def _without_overruled(
    table: SampleTable, names: Sequence[str], design: DesignTable
) -> SampleTable:
    """An export's own annotations are not the user's to rename, so they give way."""
    given = set(map(folded, names))
    lost = [each.name for each in table.annotations if folded(each.name) in given]
    if table.format == "table" or not lost:
        return table
    note(f"Took {listing(lost)} from {design.file}, and not from the export.")
    kept = tuple(each for each in table.annotations if each.name not in lost)
    return dataclasses.replace(table, annotations=kept)


def _check(match: Match, design: DesignTable, names: Sequence[str]) -> None:
    if not match.n_named:
        raise ValueError(
            f"None of its columns holds the samples' names, which are {listing(names, 4)}. "
            "Add a column of those names."
        )
    numbers = design.reader.body.rows
    claimed: dict[int, str] = {}
    for name, rows in zip(names, match.rows, strict=True):
        if len(rows) > 1:
            raise ValueError(
                f"The sample {name!r} matches rows {listing(numbers[rows].tolist())}. "
                "Keep one row for it, under its exact name."
            )
        if rows and rows[0] in claimed:
            raise ValueError(
                f"Row {numbers[rows[0]]} matches both {claimed[rows[0]]!r} and {name!r}. "
                "Give each sample a row, under its exact name."
            )
        claimed |= dict.fromkeys(rows, name)

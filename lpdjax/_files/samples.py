"""Joining a table of annotations to the samples, by their names."""

import dataclasses
import io
import os
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._files.grid import flags
from lpdjax._files.keys import DesignTable, Match, best_match, counts_rows
from lpdjax._files.layout import body_of, locate, note_described
from lpdjax._files.matching import is_same_run, restored
from lpdjax._files.names import folded, tidy
from lpdjax._files.notes import collecting, long_table_advice, naming, note
from lpdjax._files.numbers import Reader
from lpdjax._files.source import Spelling, candidates_in
from lpdjax._files.table import SampleTable, annotation_at
from lpdjax._files.text import delimited

Samples = str | os.PathLike[str] | pd.DataFrame | pd.Series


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
        located = locate(candidates, [*wanted, *([column] if column else [])], spelling.na)
        body = body_of(located)
        note_described(located)
        for name in filter(body.header.matches, wanted):
            body.header.position(name)  # refuses a name that two columns have
        keys = {}
        for position in [body.header.position(column)] if column else range(len(body.header.names)):
            try:
                keys[position] = flags(body.column(position).text).tolist()
                # Row numbers, as R and pandas write them, would join the files by position.
                if not (is_frame or body.header.names[position]) and counts_rows(keys[position]):
                    del keys[position]
            except ValueError:  # a formula with no value, which matters only if it is used
                if column:
                    raise
    for message in notes:
        note(f"{file}: {message}")
    return DesignTable(file, Reader(body, spelling), keys)


def joined(table: SampleTable, design: DesignTable) -> SampleTable:
    """The samples that the design lists, in the table's order, with its columns as annotations."""
    names, reader = [str(name) for name in table.samples], design.reader
    header = reader.body.header.names
    with naming(design.file):
        match = best_match(design, names, str(table.samples.name))
        _check(match, design, names)
        kept = np.array([index for index, rows in enumerate(match.rows) if rows])
        rows = np.array([match.rows[index][0] for index in kept])
        positions = [j for j, name in enumerate(header) if name and j != match.position]
        if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
            note(f"Left out {listing(repeated)} of {design.file}: several columns have that name.")
            positions = [j for j in positions if header[j] not in repeated]
        table = _without_overruled(table, [header[j] for j in positions], design)
        taken = {*table.features, *(annotation.name for annotation in table.annotations)}
        for name in (header[j] for j in positions if header[j] in taken):
            raise ValueError(f"The table has a column named {name!r} too. Rename one of them.")
    keys = design.keys[match.position]
    pairs = [(names[i], keys[row]) for i, row in zip(kept, rows, strict=True)]
    if loose := [(name, key) for name, key in pairs if tidy(name) != tidy(key)]:
        # A run's folder and ending leave no doubt, so only those pairs may go unlisted.
        doubtful = [pair for pair in loose if not is_same_run(*pair)]
        said = [f"{name} to {key}" for name, key in dict.fromkeys(doubtful + loose)]
        note(
            f"Joined by {header[match.position] or 'the first column'} of {design.file}, though "
            f"not spelled alike: {listing(said, len(doubtful) + 4)}."
        )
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
    return dataclasses.replace(
        table,
        samples=pd.Index([restored(*pair) for pair in pairs], name=table.samples.name),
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
    numbers = design.reader.body.rows
    claimed: dict[int, str] = {}
    for name, rows in zip(names, match.rows, strict=True):
        if len(rows) > 1:
            raise ValueError(
                f"The sample {name!r} matches rows {listing(numbers[rows].tolist())}. "
                "Keep one row for it, under its exact name."
            )
        if rows and claimed.get(rows[0]) == name:
            raise ValueError(
                f"The table has {names.count(name):,} rows named {name!r}. Give each sample one "
                f"row. {long_table_advice()}"
            )
        if rows and rows[0] in claimed:
            raise ValueError(
                f"Row {numbers[rows[0]]} matches both {claimed[rows[0]]!r} and {name!r}. "
                "Give each sample a row, under its exact name."
            )
        claimed |= dict.fromkeys(rows, name)

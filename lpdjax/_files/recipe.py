"""The way from a file to a `Table`, which `read_table` and the command share."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from lpdjax._files import plain
from lpdjax._files.exports import recognised
from lpdjax._files.grid import Candidate, flags
from lpdjax._files.layout import Body, body_of, locate
from lpdjax._files.notes import naming, note
from lpdjax._files.numbers import Reader
from lpdjax._files.samples import Design, best_match, joined, read_design
from lpdjax._files.source import Spelling, candidates_in
from lpdjax._files.table import Table, annotation_at


class Recipe(NamedTuple):
    """How to read a file. None leaves a choice to the file."""

    format: str | None = None
    quantity: str | None = None
    transpose: bool | None = None
    keep_contaminants: bool = False
    spelling: Spelling = Spelling()


class Wanted(NamedTuple):
    """What to make of an ordinary table's columns. Those that it lacks may be in the samples'."""

    response: str | None = None
    apart: Sequence[str] = ()  # these become annotations, as the response does
    drop: Sequence[str] = ()  # these are never read
    only: Sequence[str] | None = None  # the features, if they are known already


def read(
    file: str,
    recipe: Recipe,
    wanted: Wanted,
    samples: Any = None,
    sample_column: str | None = None,
) -> Table:
    """The table, joined to `samples`."""
    response = [] if wanted.response is None else [wanted.response]
    apart, design = [*response, *wanted.apart], None
    with naming(file):
        candidates = candidates_in(file, recipe.spelling)
        if samples is not None:
            design = read_design(samples, recipe.spelling, sample_column, apart)
            apart = [name for name in apart if not design.reader.body.header.matches(name)]
        sought = [name for name in response if name in apart] or wanted.only or ()
        table = _export(candidates, recipe, sought if design is None else ())
        if table is None:
            located = locate(candidates, () if recipe.transpose else sought)
            if design is None and not recipe.transpose:
                located.header.require(sought)  # before the work of reading
            table = _ordinary(file, body_of(located), recipe, design, wanted._replace(apart=apart))
        elif design is not None and recipe.transpose is False and table.transposed:
            raise ValueError("Its rows are not samples, so --samples needs it transposed.")
    return table if design is None else joined(table, design)


def _export(candidates: list[Candidate], recipe: Recipe, sought: Sequence[str]) -> Table | None:
    """The file as an export, unless it is none, or is asked for its own columns."""
    found = recognised(candidates, recipe.format)
    if found and recipe.format is None and sought and all(map(found[1].header.matches, sought)):
        found = None
    if found is None:
        if recipe.quantity is not None:
            raise ValueError("It is read as an ordinary table, so --quantity does not apply.")
        return None
    format, located = found
    return format.table(located, recipe.spelling, recipe.quantity, recipe.keep_contaminants)


def _ordinary(
    file: str, body: Body, recipe: Recipe, design: Design | None, wanted: Wanted
) -> Table:
    transpose, key = recipe.transpose, None
    if design is not None and not transpose:
        key, count = _column_of_names(body, design)
        if transpose is None and _count(design, body.header.names) > count:
            note("The samples' names are in the header, so the table was transposed.")
            transpose = True
        elif not count:
            raise ValueError(
                f"None of its columns holds a name that {design.file} lists. Add a column of the "
                "samples' names, headed 'sample'."
            )
    if transpose:
        body, key = plain.transposed(body, recipe.spelling), 0
    header, reader = body.header, Reader(body, recipe.spelling)
    apart = {header.position(name) for name in wanted.apart if header.matches(name)}
    dropped = {position for name in wanted.drop for position in header.find(name)} - apart
    if wanted.only is None:
        table, others = plain.plain_table(reader, file, apart, {*dropped, key})
        unused = list(others)
    else:
        table, others = plain.chosen_table(reader, file, wanted.only, apart), {}
        used = {*apart, *map(header.position, wanted.only)}
        unused = [position for position in range(len(header.names)) if position not in used]
    if key is None:
        key = plain.identifier(reader, unused, worded_first=wanted.only is None)
    if key is not None:
        name = header.names[key] or ("sample" if transpose else "id")
        table = replace(table, samples=pd.Index(flags(body.column(key).text), name=name))
    named = [j for j in others if header.names[j] and len(header.matches(header.names[j])) == 1]
    return replace(
        table,
        annotations=(
            *table.annotations,
            *(annotation_at(reader, j, file) for j in named if j != key),
        ),
        transposed=bool(transpose),
        set_aside={
            header.names[j] or f"column {j + 1}": why
            for j, why in others.items()
            if j != key or wanted.response is not None
        },
        dropped=[header.names[position] for position in dropped],
    )


def _column_of_names(body: Body, design: Design) -> tuple[int, int]:
    """The table's column that the design names best, and how many of its cells it names."""
    reader, counts = Reader(body, Spelling()), {0: 0}
    for position in range(len(body.header.names)):
        with contextlib.suppress(ValueError):  # a formula with no value names nothing
            if position == 0 or plain.why_no_feature(reader, reader.column(position)):
                names = flags(body.column(position).text).tolist()
                # Row numbers, which R adds to both files, would join them by position.
                numbered = names == [str(row + 1) for row in range(len(names))]
                if body.header.names[position] or not numbered:
                    counts[position] = _count(design, names)
    position = max(counts, key=counts.__getitem__)
    return position, counts[position]


def _count(design: Design, names: Sequence[str]) -> int:
    with naming(design.file):
        return best_match(design, names).n_named

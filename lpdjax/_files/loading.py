"""The way from a file to a `SampleTable`, which `read_table` and the command share."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from lpdjax._files import plain
from lpdjax._files.exports import recognised, refuse_if_unread
from lpdjax._files.exports.sheet import Sheet
from lpdjax._files.grid import Candidate, flags
from lpdjax._files.keys import column_of_names
from lpdjax._files.layout import Located, body_of, locate, note_described
from lpdjax._files.notes import naming, option, provisional
from lpdjax._files.numbers import Reader
from lpdjax._files.repeats import note_if_long
from lpdjax._files.samples import DesignTable, Samples, joined, read_design
from lpdjax._files.sheets import asked_for, with_samples
from lpdjax._files.sideways import is_on_its_side, note_if_sideways, transposed
from lpdjax._files.source import Spelling, candidates_in
from lpdjax._files.table import SampleTable, annotation_at


class ReadOptions(NamedTuple):
    """How to read a file. None leaves a choice to the file, or to a model's recipe."""

    format: str | None = None
    quantity: str | None = None
    transpose: bool | None = None
    keep_contaminants: bool = False
    spelling: Spelling = Spelling()
    sheet: str | None = None
    sample_column: str | None = None
    log: bool | None = None
    usual_sheet: str | None = None  # an earlier workbook's, which is read if this one has it too


class Wanted(NamedTuple):
    """What to make of an ordinary table's columns. Those that it lacks may be in the samples'."""

    response: str | None = None
    apart: Sequence[str] = ()  # these become annotations, as the response does
    drop: Sequence[str] = ()  # these are never read
    only: Sequence[str] | None = None  # the features, if they are known already
    needed: Sequence[str] = ()  # those of them that the table must have
    rest: Literal["text", "all"] | None = None  # with `only`: which other columns are annotations
    label: str = ""  # the column that named an earlier table's rows


def read(
    file: str, options: ReadOptions, wanted: Wanted, samples: Samples | None = None
) -> SampleTable:
    """The table as the file has it, joined to `samples`."""
    response = [] if wanted.response is None else [wanted.response]
    apart, design = [*response, *wanted.apart], None
    with naming(file):
        candidates = asked_for(
            candidates_in(file, options.spelling), options.sheet, options.usual_sheet
        )
        if samples is not None:
            design = read_design(samples, options.spelling, options.sample_column, apart)
            apart = [name for name in apart if not design.reader.body.header.matches(name)]
        response = [name for name in response if name in apart]
        sought = response or wanted.only or ()
        if design is not None and not sought:
            candidates = with_samples(candidates, design, options.format)
        table = _export(file, candidates, options, sought if design is None else (), apart)
        if table is None:
            located = locate(candidates, () if options.transpose else sought, options.spelling.na)
            if options.format is None and not (sought and all(map(located.header.matches, sought))):
                refuse_if_unread(located.candidate)
            if design is None and options.transpose is None and is_on_its_side(located, response):
                options = options._replace(transpose=True)
            if design is None and not options.transpose:
                located.header.require(response)  # before the work of reading
            table = _ordinary(file, located, options, design, wanted._replace(apart=apart))
        elif design is not None and options.transpose is False and table.transposed:
            raise ValueError(
                f"Its rows are not samples, so {option('samples')} needs it transposed."
            )
    return table if design is None else joined(table, design)


def _export(
    file: str,
    candidates: list[Candidate],
    options: ReadOptions,
    sought: Sequence[str],
    apart: Sequence[str],
) -> SampleTable | None:
    """The file as an export, unless it is none, or is asked for columns that vary by row."""
    if found := recognised(candidates, options.format):
        format, located = found
        sheet = Sheet(file, located, options.spelling, apart)
        is_own = sought and located.preamble is None and all(map(located.header.matches, sought))
        if options.format or not (is_own or format.key == "long") or options.quantity:
            return format.table(sheet, options.quantity, options.keep_contaminants)
        # An ordinary table may have the same headings, so only its rows can tell.
        with contextlib.suppress(ValueError), provisional():
            table = format.table(sheet, None, options.keep_contaminants)
            (n, p), n_seen = table.values.shape, np.count_nonzero(~np.isnan(table.values))
            varies = is_own and not all(map(table.has_annotation, sought))
            if varies or n_seen <= max(n, p, n * p / 10):
                raise ValueError("It is no long table.")
            return table
    if options.quantity is not None:
        raise ValueError(
            f"It is read as an ordinary table, so {option('quantity')} does not apply."
        )
    return None


def _ordinary(
    file: str, located: Located, options: ReadOptions, design: DesignTable | None, wanted: Wanted
) -> SampleTable:
    transpose, key, body = options.transpose, None, None
    if design is not None and not transpose:
        key = column_of_names(body := body_of(located), design, may_turn=transpose is None)
        transpose = key is None or transpose
    if transpose:  # the rows that describe the columns then describe the samples
        if body is None or located.described:
            body = body_of(located._replace(described=(), labels=()))
        body, key = transposed(body, options.spelling), 0
    else:
        body = body or body_of(located)
        advice = f" If its columns are samples, pass {option('transpose', True)}."
        note_described(located, advice * (transpose is None and design is None))
    header, reader = body.header, Reader(body, options.spelling)
    apart = {header.position(name) for name in wanted.apart if header.matches(name)}
    dropped = {position for name in wanted.drop for position in header.find(name)} - apart
    if wanted.only is None:
        table, reasons = plain.plain_table(reader, file, apart, {*dropped, key})
        unused = others = list(reasons)
    else:
        table, reasons = plain.chosen_table(reader, file, wanted.only, wanted.needed, apart), {}
        used = {*apart, *map(header.position, table.features)}
        unused = [position for position in range(len(header.names)) if position not in used]
        others = unused if wanted.rest else []
        if wanted.rest == "text":
            others = [j for j in unused if plain.why_no_feature(reader, reader.column(j))]
    if key is None and wanted.label:
        key = next((j for j in header.matches(wanted.label) if j in unused), None)
    if key is None:
        key = plain.identifier(reader, unused, wanted.only is None or wanted.rest is not None)
    if key is not None:
        name = header.names[key] or ("sample" if transpose else "id")
        table = replace(table, samples=pd.Index(flags(body.column(key).text), name=name))
    if transpose is None and design is None and wanted.only is None and not apart:
        note_if_sideways(table, [header.names[position] for position in reasons])
    if wanted.only is None:
        note_if_long(reader, reasons, apart | dropped)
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
            for j, why in reasons.items()
            if j != key or wanted.response is not None
        },
        dropped=[header.names[position] for position in dropped],
    )

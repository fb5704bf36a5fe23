"""How a table was read, as a saved model remembers it, and reading the next one in the same way."""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._cli.columns import Columns, encoded, level_name
from lpdjax._files.notes import naming, note
from lpdjax._files.recipe import Recipe, Wanted, read
from lpdjax._files.source import Spelling
from lpdjax._files.table import Table


class Reading(NamedTuple):
    """The "reading" of a model's header."""

    format: str | None = None
    quantity: str | None = None
    transpose: bool | None = None
    keep_contaminants: bool = False
    log: bool | None = None  # None for a model saved from Python, where it is not known
    na: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    sample_column: str | None = None
    identifiers: Sequence[tuple[str, str]] = ()  # an export's features, by the model's names
    unlogged: Sequence[str] = ()  # features that --log spared
    covariates: Sequence[str] = ()  # annotations that are columns of the model as they are
    categories: Sequence[tuple[str, Sequence[str]]] = ()  # and those that are encoded, with levels


def remembered(saved: Any, file: str) -> Reading:
    """The header is anyone's to edit, so its types are checked."""

    def texts(value: Any) -> bool:
        return isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)

    try:
        reading = Reading(**(saved or {}))
        words = (*reading[:2], reading.encoding, reading.sample_column)
        if (
            all(isinstance(word, str | None) for word in words)
            and reading.decimal in (None, "point", "comma")
            and all(map(texts, (reading.na, reading.unlogged, reading.covariates)))
            and all(texts([name, own]) for name, own in reading.identifiers)
            and all(texts([name]) and texts(levels) for name, levels in reading.categories)
        ):
            return reading
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{file} is damaged where it says how its table was read. Fit it again.")


def new_rows(arguments: argparse.Namespace, reading: Reading, names: list[str]) -> pd.DataFrame:
    """The model's columns, indexed by the table's identifier if it has one, or else by row."""
    apart = [*reading.covariates, *dict(reading.categories)]
    made = {level_name(name, level) for name, levels in reading.categories for level in levels[1:]}
    features = [name for name in names if name not in made and name not in reading.covariates]
    column = arguments.sample_column or (reading.sample_column if arguments.samples else None)
    wanted = Wanted(apart=apart, only=features)
    table = read(arguments.table, _recipe(arguments, reading), wanted, arguments.samples, column)
    with naming(arguments.table):
        log = reading.log if arguments.log is None else arguments.log
        if log is None and table.format != "table" and not table.is_logged:
            raise ValueError(
                "The model does not say if it was fitted on logs. Pass --log or --no-log."
            )
        if absent := [name for name in apart if not table.has_annotation(name)]:
            raise ValueError(
                f"The model needs {listing(absent)}, which it lacks. Pass --samples with a table "
                "that has the samples' names and those columns."
            )
        table = table.logged(reading.unlogged) if log else table
        columns, found = Columns(table), _features(table, features, dict(reading.identifiers))
        found |= {name: columns.one(name).numbers() for name in reading.covariates}
        for name, levels in reading.categories:
            found |= encoded(columns.one(name), levels)
    return pd.DataFrame(np.column_stack([found[name] for name in names]), table.samples, names)


def _recipe(arguments: argparse.Namespace, reading: Reading) -> Recipe:
    format = arguments.format or reading.format
    return Recipe(
        format,
        arguments.quantity or (reading.quantity if format == reading.format else None),
        reading.transpose if arguments.transpose is None else arguments.transpose,
        arguments.keep_contaminants or reading.keep_contaminants,
        Spelling(
            (*reading.na, *arguments.na),
            arguments.decimal,
            arguments.encoding,
            reading.decimal,
            reading.encoding,
        ),
    )


def _features(table: Table, names: list[str], identifiers: dict[str, str]) -> dict[str, np.ndarray]:
    """An export has only the proteins that its own runs saw, so one that it lacks is a gap."""
    if table.identifiers is None:
        return dict(zip(table.features, table.values.T, strict=True))

    def key(identifier: str) -> frozenset[str]:
        return frozenset(identifier.split(";"))

    own = dict(zip(map(key, table.identifiers), table.values.T, strict=True))
    keys = {n: key(identifiers.get(n) or n.rpartition(" (")[2].removesuffix(")")) for n in names}
    absent = [name for name in names if keys[name] not in own]
    if absent and len(absent) == len(names):
        raise ValueError(f"It has none of the model's features, which are {listing(names, 4)}.")
    if absent:
        note(
            f"The export lacks {len(absent):,} of the model's {counted(len(names), 'feature')}, "
            f"which are taken as gaps: {listing(absent)}."
        )
    gaps = np.full(len(table.samples), np.nan)
    return {name: own.get(keys[name], gaps) for name in names}

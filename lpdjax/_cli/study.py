"""From the command's flags and files to the arguments of a fit."""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.wording import listing
from lpdjax._cli.response import Response, response_of
from lpdjax._files.loading import ReadOptions, Wanted, read
from lpdjax._files.lookup import Lookup
from lpdjax._files.notes import naming
from lpdjax._files.plain import note_left_out
from lpdjax._files.preparation import Steps, prepare
from lpdjax._files.recipe import Recipe
from lpdjax._files.source import Spelling
from lpdjax._files.table import Annotation, SampleTable


class Study(NamedTuple):
    X: pd.DataFrame
    response: Response
    groups: np.ndarray | None
    kept: list[str]  # the unpenalised columns of X
    reading: Recipe


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    return ReadOptions(
        arguments.format,
        arguments.quantity,
        arguments.transpose,
        arguments.keep_contaminants,
        Spelling(tuple(arguments.na), arguments.decimal, arguments.encoding),
        sample_column=arguments.sample_column,
        log=arguments.log,
    )


def read_study(arguments: argparse.Namespace) -> Study:
    roles = [name for name in (arguments.event, arguments.groups) if name is not None]
    lists = [*arguments.keep, *(arguments.categories or ())]
    apart = [*roles, *lists, *(part for name in lists for part in name.split(","))]
    wanted = Wanted(arguments.response, apart, arguments.drop)
    table = read(arguments.table, read_options(arguments), wanted, arguments.samples)
    with naming(" with ".join(filter(None, (arguments.table, arguments.samples)))):
        return _study(table, arguments)


def _study(table: SampleTable, arguments: argparse.Namespace) -> Study:
    lookup = Lookup(table)
    outcome = [lookup.one(n).name for n in (arguments.response, arguments.event) if n is not None]
    groups = None if arguments.groups is None else lookup.one(arguments.groups)
    dropped, keep = lookup.names(arguments.drop), lookup.names(arguments.keep)
    named = lookup.names(arguments.categories or ())
    if clash := [name for name in outcome if name in (*dropped, *keep, *named)]:
        raise ValueError(f"{clash[0]!r} is the response, so it cannot be dropped or a predictor.")
    if clash := [name for name in (*keep, *named) if name in dropped]:
        raise ValueError(f"{clash[0]!r} cannot be both dropped and used.")
    unused = [*dropped, *([] if groups is None else [groups.name])]
    categories = True if arguments.categories == [] else named
    steps = Steps(outcome, unused, keep, categories, arguments.min_observed)
    X, table, recipe, kept = prepare(table, read_options(arguments), steps)
    target, *event = map(Lookup(table).one, outcome)
    response = response_of(target, event[0] if event else None, arguments.family)
    note_left_out(
        {n: why for n, why in table.set_aside.items() if n not in dict(recipe.categories)}
    )
    if not X.shape[1]:
        raise ValueError("It has no column of numbers besides the response.")
    labels = _labels(groups, response, table)
    return Study(X.reset_index(drop=True), response, labels, list(kept), recipe)


def _labels(groups: Annotation | None, response: Response, table: SampleTable) -> np.ndarray | None:
    if groups is None:
        return None
    absent = pd.isna(labels := groups.labels())
    if lone := table.samples[absent & response.observed].tolist():
        raise ValueError(
            f"{groups.name!r} is empty for {table.samples.name} {listing(lone)}. Give each a group."
        )
    return np.where(absent, "", labels).astype(str)

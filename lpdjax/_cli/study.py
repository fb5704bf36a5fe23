"""From the command's flags and files to the arguments of a fit."""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._cli.columns import Columns, Covariates, covariates, levels_of
from lpdjax._cli.reading import Reading
from lpdjax._cli.response import Response, response_of
from lpdjax._files.notes import naming, note
from lpdjax._files.plain import note_left_out
from lpdjax._files.recipe import Recipe, Wanted, read
from lpdjax._files.source import Spelling
from lpdjax._files.table import Annotation, Table

_MOST_LEVELS = 50  # text with more is taken for names or remarks, unless it is asked for


class Study(NamedTuple):
    X: pd.DataFrame
    response: Response
    groups: np.ndarray | None
    kept: list[str]  # the unpenalised columns of X
    reading: Reading


def read_study(arguments: argparse.Namespace) -> Study:
    spelling = Spelling(tuple(arguments.na), arguments.decimal, arguments.encoding)
    recipe = Recipe(
        arguments.format,
        arguments.quantity,
        arguments.transpose,
        arguments.keep_contaminants,
        spelling,
    )
    roles = [name for name in (arguments.event, arguments.groups) if name is not None]
    lists = [*arguments.keep, *(arguments.categories or ())]
    apart = [*roles, *lists, *(part for name in lists for part in name.split(","))]
    wanted = Wanted(arguments.response, apart, arguments.drop)
    table = read(arguments.table, recipe, wanted, arguments.samples, arguments.sample_column)
    with naming(" with ".join(filter(None, (arguments.table, arguments.samples)))):
        return _study(table, arguments)


def _study(table: Table, arguments: argparse.Namespace) -> Study:
    unlogged = table.indicators() if arguments.log else []
    table = table.logged(unlogged) if arguments.log else table
    columns = Columns(table)
    target, event, groups = (
        None if name is None else columns.one(name)
        for name in (arguments.response, arguments.event, arguments.groups)
    )
    assert target is not None
    dropped, keep = columns.names(arguments.drop), columns.names(arguments.keep)
    named = columns.names(arguments.categories or ())
    outcome = [each.name for each in (target, event) if each is not None]
    if clash := [name for name in outcome if name in (*dropped, *keep, *named)]:
        raise ValueError(f"{clash[0]!r} is the response, so it cannot be dropped or a predictor.")
    if clash := [name for name in (*keep, *named) if name in dropped]:
        raise ValueError(f"{clash[0]!r} cannot be both dropped and used.")
    response = response_of(target, event, arguments.family)

    unused = {*outcome, *dropped, *([] if groups is None else [groups.name])}
    if arguments.categories == []:
        named = [name for name in _text_columns(table) if name not in unused]
    note_left_out({n: why for n, why in table.set_aside.items() if n not in named})
    wanted = [name for name in keep if name not in table.features] + named
    added = covariates([columns.one(name) for name in dict.fromkeys(wanted)], named)
    kept = [own for name in keep for own in added.columns.get(name, [name])]
    X = pd.DataFrame(table.values, columns=table.features)
    X = X.drop(columns=[*unused, *named], errors="ignore")
    X = _with_covariates(_often_observed(X, response.observed, arguments.min_observed, kept), added)
    identifiers = dict(zip(table.features, table.identifiers or (), strict=False))
    reading = Reading(
        format=table.format,
        quantity=table.quantity,
        transpose=table.transposed if table.format == "table" else None,
        keep_contaminants=arguments.keep_contaminants,
        log=bool(arguments.log),
        na=arguments.na,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        sample_column=arguments.sample_column,
        identifiers=[(name, identifiers[name]) for name in X.columns if name in identifiers],
        unlogged=[name for name in unlogged if name in X],
        covariates=[name for name in added.columns if name not in added.levels],
        categories=list(added.levels.items()),
    )
    return Study(X, response, _labels(groups, response, table), kept, reading)


def _with_covariates(features: pd.DataFrame, added: Covariates) -> pd.DataFrame:
    parts = [pd.DataFrame(own, features.index) for own in added.columns.values()]
    X = pd.concat([*parts, features], axis="columns") if parts else features
    if not X.shape[1]:
        raise ValueError("It has no column of numbers besides the response.")
    for name in X.columns[X.columns.duplicated()][:1]:
        raise ValueError(f"Two columns are named {name!r}. Rename one.")
    return X


def _text_columns(table: Table) -> list[str]:
    most = min(_MOST_LEVELS, len(table.samples) / 2)
    return [
        each.name
        for each in table.annotations
        if each.name in table.set_aside and each.is_text and 1 < len(levels_of(each)) <= most
    ]


def _often_observed(
    X: pd.DataFrame, rows: np.ndarray, share: float | None, kept: list[str]
) -> pd.DataFrame:
    if share is None or not rows.any():
        return X
    rare = (X[rows].notna().mean() < share - 1e-12) & ~X.columns.isin(kept)
    if rare.all() and rare.size:
        raise ValueError(
            f"No feature is observed in {share:.0%} of the rows. Lower --min-observed."
        )
    if rare.any():
        note(
            f"Left out {counted(int(rare.sum()), 'feature')} observed in fewer than "
            f"{100 * share:g}% of the rows: {listing(X.columns[rare].tolist(), 4)}."
        )
    return X.loc[:, ~rare]


def _labels(groups: Annotation | None, response: Response, table: Table) -> np.ndarray | None:
    if groups is None:
        return None
    absent = pd.isna(labels := groups.labels())
    if lone := table.samples[absent & response.observed].tolist():
        raise ValueError(
            f"{groups.name!r} is empty for {table.samples.name} {listing(lone)}. Give each a group."
        )
    return np.where(absent, "", labels).astype(str)

"""From the command's flags and files to the arguments of a fit."""

import argparse
import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._cli.cautions import note_competing_columns, note_confounded_batch
from lpdjax._cli.response import (
    ResponseColumn,
    response_like,
    response_of,
    responses_of,
    with_chosen_class,
)
from lpdjax._files.loading import ReadOptions, Wanted, read
from lpdjax._files.lookup import Lookup
from lpdjax._files.notes import collecting, naming, note
from lpdjax._files.plain import note_left_out
from lpdjax._files.preparation import Steps, prepare
from lpdjax._files.samples import joined, read_design
from lpdjax._files.source import Spelling
from lpdjax._files.table import Annotation, SampleTable

_FEWEST_ROWS = 6
_BATCH = re.compile(r"(batch|plate|site|centre|center)([ _.]?(id|name|no|number))?", re.IGNORECASE)


class CohortArguments(NamedTuple):
    """A cohort, as the arguments of a call."""

    X: pd.DataFrame
    response: ResponseColumn
    groups: np.ndarray | None
    batch: np.ndarray | None = None


class StudyData(NamedTuple):
    training: CohortArguments
    test: CohortArguments | None  # the rows of --test-where
    kept: list[str]  # the unpenalised columns of X
    batch: str | None

    def one_response(self, name: str) -> "StudyData":
        response = self.training.response
        y = response.y[name]
        response = response._replace(name=name, y=y, observed=y.notna().to_numpy())
        return self._replace(training=self.training._replace(response=response))


def source(arguments: argparse.Namespace) -> str:
    """What an error calls the user's data."""
    return " with ".join(
        filter(None, (arguments.table, arguments.samples, vars(arguments).get("responses")))
    )


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    return ReadOptions(
        arguments.format,
        arguments.quantity,
        arguments.transpose,
        arguments.keep_contaminants,
        Spelling(tuple(arguments.na), arguments.decimal, arguments.encoding),
        sheet=arguments.sheet,
        sample_column=arguments.sample_column,
        log=arguments.log,
    )


def roles(arguments: argparse.Namespace) -> list[str]:
    """The columns that say which rows belong together."""
    cohort = arguments.test_where and arguments.test_where[0]
    return [name for name in (arguments.groups, cohort, vars(arguments).get("batch")) if name]


def _responses(arguments: argparse.Namespace) -> list[str]:
    given = arguments.response
    return [given] if isinstance(given, str) else list(dict.fromkeys(given or ()))


def outcome(arguments: argparse.Namespace) -> list[str]:
    return _responses(arguments) + [arguments.event] * (arguments.event is not None)


def read_study(arguments: argparse.Namespace) -> StudyData:
    lists = [*arguments.keep, *(arguments.categories or ())]
    lists += [part for name in lists for part in name.split(",")]
    apart, options = [*outcome(arguments)[1:], *roles(arguments), *lists], read_options(arguments)
    first, both = (*_responses(arguments), None)[0], arguments.samples and arguments.responses
    wanted = Wanted(None if both else first, apart, arguments.drop)
    table = read(arguments.table, options, wanted, arguments.samples or arguments.responses)
    if arguments.responses is not None:
        column = None if both else options.sample_column
        with collecting():  # whatever there is to say of it was said when it was joined
            design = read_design(arguments.responses, options.spelling, column)
        table = joined(table, design) if both else table
        if first is None:
            offered = set(design.reader.body.header.names) - {*apart, *arguments.drop}
            arguments.response = _numbers_among(table, offered, arguments.responses)
    with naming(source(arguments)):
        return _study(table, arguments)


def _numbers_among(table: SampleTable, names: set[str], file: str) -> list[str]:
    """The file's responses: its columns of numbers, or of words if it has no others."""
    columns = [each for each in table.annotations if each.name in names]
    numbers = [each for each in columns if each.n_numbers] or columns
    usable = [each.name for each in numbers if pd.notna(each.words).sum() >= _FEWEST_ROWS]
    if not usable:
        raise ValueError(f"{file} has no column with a response for {_FEWEST_ROWS} of the samples.")
    if others := [each.name for each in columns if each.name not in usable]:
        note(f"Left out {listing(others)} of {file}: text, or under {_FEWEST_ROWS} values.")
    return usable


def _study(table: SampleTable, arguments: argparse.Namespace) -> StudyData:
    lookup = Lookup(table)
    steps, is_test = _steps(lookup, arguments), np.zeros(len(table.samples), bool)
    if arguments.test_where and (is_test := lookup.rows_where(*arguments.test_where)).all():
        raise ValueError("--test-where holds every row out, which leaves none to fit.")
    batch = _batch(table, arguments)
    X, table, recipe, kept = prepare(table, read_options(arguments), steps, ~is_test)
    if len(names := _responses(arguments)) == 1:
        response = response_of(*outcome_columns(table, arguments, ~is_test), arguments.family)
    else:
        lookup = Lookup(table)
        response = responses_of([lookup.one(name) for name in names], arguments.family)
    response = with_chosen_class(response, arguments.positive, arguments.reference)
    used = {*dict(recipe.categories), *recipe.covariates}
    note_left_out({name: why for name, why in table.set_aside.items() if name not in used})
    if not X.shape[1]:
        raise ValueError("It has no column of numbers besides the response.")

    def rows(own: np.ndarray, response: ResponseColumn) -> CohortArguments:
        labels = None if batch is None else batch.levels()[own]
        return rows_of(X, table, arguments, own, response)._replace(batch=labels)

    training, test = rows(~is_test, response), None
    if is_test.any():
        columns = outcome_columns(table, arguments, is_test)
        test = rows(is_test, response_like(*columns, response.family, response.classes))
        _note_shared_groups(training, test, arguments.groups)
    note_competing_columns(X, list(kept))
    if batch is not None and training.batch is not None:
        note_confounded_batch(batch.name, training.batch, response, batch.name in steps.keep)
    return StudyData(training, test, list(kept), None if batch is None else batch.name)


def _steps(lookup: Lookup, arguments: argparse.Namespace) -> Steps:
    targets = [lookup.one(name).name for name in outcome(arguments)]
    dropped, keep = lookup.names(arguments.drop), lookup.names(arguments.keep)
    named = lookup.names(arguments.categories or ())
    if clash := [name for name in targets if name in (*dropped, *keep, *named)]:
        raise ValueError(f"{clash[0]!r} is the response, so it cannot be dropped or a predictor.")
    if clash := [name for name in (*keep, *named) if name in dropped]:
        raise ValueError(f"{clash[0]!r} cannot be both dropped and used.")
    if arguments.test_where and lookup.one(arguments.test_where[0]).name in targets:
        raise ValueError("--test-where names the response. Name a column that gives the cohort.")
    unused = [*dropped, *(lookup.one(name).name for name in roles(arguments))]
    categories: list[str] | Literal[True] = True if arguments.categories == [] else named
    if len(_responses(arguments)) > 1:  # a row need not have them all
        if arguments.event or arguments.test_where:
            raise ValueError("--event and --test-where are for one response. Name one.")
        targets, unused = [], [*unused, *targets]
    return Steps(targets, unused, keep, categories, arguments.min_observed, arguments.normalize)


def _batch(table: SampleTable, arguments: argparse.Namespace) -> Annotation | None:
    if arguments.batch is not None:
        return Lookup(table).one(arguments.batch)
    return next((a for a in table.annotations if _BATCH.fullmatch(a.name) and not a.broken), None)


def outcome_columns(
    table: SampleTable, arguments: argparse.Namespace, rows: np.ndarray
) -> tuple[Annotation, Annotation | None]:
    target, *event = (Lookup(table).one(name).take(rows) for name in outcome(arguments))
    return target, event[0] if event else None


def rows_of(
    X: pd.DataFrame,
    table: SampleTable,
    arguments: argparse.Namespace,
    rows: np.ndarray,
    response: ResponseColumn,
) -> CohortArguments:
    """Labelled as the table labels them, so that a warning names a row that the user can find."""
    if arguments.times and response.family != "cox":
        raise ValueError("--times is for survival. Leave it out, or pass --event NAME.")
    X, groups = X[rows], None
    if not X.index.is_unique:
        X = X.reset_index(drop=True)
    for part in response.y if isinstance(response.y, tuple) else [response.y]:
        part.index = X.index
    if arguments.groups is not None:
        column = Lookup(table).one(arguments.groups)
        absent = pd.isna(labels := column.labels()[rows])
        if lone := table.samples[rows][absent & response.observed].tolist():
            raise ValueError(
                f"{column.name!r} is empty for {table.samples.name} {listing(lone)}. "
                "Give each a group."
            )
        groups = np.where(absent, "", labels).astype(str)
    return CohortArguments(X, response, groups)


def _note_shared_groups(training: CohortArguments, test: CohortArguments, name: str | None) -> None:
    if training.groups is None or test.groups is None:
        return
    own = training.groups[training.response.observed], test.groups[test.response.observed]
    if shared := np.intersect1d(*own).tolist():
        note(
            f"{counted(len(shared), 'value')} of {name!r} ({listing(shared, 4)}) "
            f"{'is' if len(shared) == 1 else 'are'} in both the "
            "training and the validation rows, which flatters the validation. Give all of a "
            "group's rows one value in the column of --test-where."
        )

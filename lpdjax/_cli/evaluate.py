"""`lpdjax evaluate`."""

import argparse
import json

import numpy as np
import pandas as pd

import lpdjax
from lpdjax._cli.discovery import Json
from lpdjax._cli.models import load_model, rows_for
from lpdjax._cli.response import response_like
from lpdjax._cli.study import outcome, outcome_columns, roles, rows_of, source
from lpdjax._cli.text import measures_table
from lpdjax._cli.values import measures
from lpdjax._files.lookup import Lookup
from lpdjax._files.names import folded
from lpdjax._files.notes import naming, note
from lpdjax._report.cohort import class_labels


def run(arguments: argparse.Namespace) -> str:
    model = _scorable(arguments.model, arguments)
    baseline = None if arguments.baseline is None else _scorable(arguments.baseline, arguments)
    apart = [*outcome(arguments), *roles(arguments)]
    X, table, *_ = rows_for(model, arguments.model, arguments, apart)
    if baseline is not None:
        X = _with_columns(X, rows_for(baseline, arguments.baseline, arguments, apart).X, arguments)
    with naming(source(arguments)):
        chosen = np.ones(len(X), bool)
        if arguments.test_where:
            chosen = Lookup(table).rows_where(*arguments.test_where)
        columns = outcome_columns(table, arguments, chosen)
        response = response_like(*columns, model.family.name, class_labels(model))
        rows = rows_of(X, table, arguments, chosen, response)
        evaluation = lpdjax.evaluate(
            model,
            rows.X,
            None,
            response.y,
            baseline=baseline,
            groups=rows.groups,
            times=arguments.times or None,
            clip=arguments.clip,
        )
    for sentence in evaluation.notes:
        note(sentence)
    found: Json = {
        "response": response.name,
        "family": response.family,
        **({"classes": classes} if (classes := class_labels(model)) else {}),
        "n_rows": evaluation.n_rows,
        "n_rows_without_response": int(np.sum(~response.observed)),
        "validation": measures(evaluation),
    }
    if arguments.json:
        return json.dumps(found, indent=2, allow_nan=False)
    title = f"{response.name}: {arguments.model} on {evaluation.n_rows:,} rows"
    return "\n".join(measures_table(title, found["validation"], arguments.baseline))


def _scorable(file: str, arguments: argparse.Namespace) -> lpdjax.CVPath | lpdjax.Path:
    model = load_model(file)
    path = model if isinstance(model, lpdjax.Path) else model.path
    if path.lambdas.ndim > 1 or path._outcome.strata is not None:
        raise ValueError(
            f"{file} has many responses or strata, which the command cannot pass. Score it with "
            "lpdjax.evaluate in Python."
        )
    predictors = {folded(str(name)) for name in path.names or ()}
    if clash := [name for name in outcome(arguments) if folded(name) in predictors]:
        raise ValueError(
            f"{clash[0]!r} is a predictor of {file}. Name the column that it predicts."
        )
    return model


def _with_columns(
    X: pd.DataFrame, other: pd.DataFrame, arguments: argparse.Namespace
) -> pd.DataFrame:
    """One frame serves both models, so they must agree on the columns that they share."""
    shared = X.columns.intersection(other.columns)
    if len(X) != len(other) or not np.allclose(X[shared], other[shared], equal_nan=True):
        raise ValueError(
            f"{arguments.model} and {arguments.baseline} prepare the table differently. Fit both "
            "with the same --log, --normalize and --min-observed, or evaluate each alone."
        )
    joined = pd.concat([X, other.drop(columns=shared).set_axis(X.index)], axis="columns")
    joined.attrs = X.attrs
    return joined

"""The output of `associate`, and of `fit` for many responses."""

import argparse
import json

import numpy as np

import lpdjax
from lpdjax._base.wording import counted
from lpdjax._cli.analysis import cross_validated
from lpdjax._cli.discovery import Discovery, Json, discover, discovery_values
from lpdjax._cli.discovery_text import screen_text, tests_text
from lpdjax._cli.outputs import Results, write_outputs
from lpdjax._cli.study import StudyData
from lpdjax._cli.text import table_line
from lpdjax._cli.values import model_values
from lpdjax._files.notes import note
from lpdjax._report.prose import loss_name

_MOST_MODELS, _MOST_LINES = 20, 20
_FOR_ONE = ("panel", "nested", "test_where", "intervals", "stability")


def fit_many(arguments: argparse.Namespace, study: StudyData) -> str:
    for name in filter(vars(arguments).get, _FOR_ONE):
        raise ValueError(
            f"--{name.replace('_', '-')} is for one response. Name one, or leave it out."
        )
    found, cv = discover(study, arguments), None
    if found.tests is None:
        raise ValueError("Some response has too few rows to be tested. Leave it out.")
    if arguments.save is not None or study.training.response.y.shape[1] <= _MOST_MODELS:
        cv = cross_validated(study, arguments)
    else:
        note(f"For more than {_MOST_MODELS} responses, only --save fits models that predict.")
    return without_model(arguments, study, found, cv)


def without_model(
    arguments: argparse.Namespace,
    study: StudyData,
    found: Discovery,
    cv: lpdjax.CVPath | None = None,
) -> str:
    """Many responses' models get a line each, and no part of the report."""
    rows, response = study.training, study.training.response
    write_outputs(arguments, study, Results(found, cv))
    values: Json = {
        "response": response.name,
        "family": response.family,
        **({"classes": list(map(_plain, response.classes))} if response.classes else {}),
        "n_rows": int(response.observed.sum()),
        "n_rows_without_response": int(np.sum(~response.observed)),
        "missing": float(rows.X[response.observed].isna().to_numpy().mean()),
        "kept": study.kept,
    }
    if not arguments.json:
        if response.is_many:
            lines = screen_text(found) + _errors(study, cv)
        else:
            lines = [] if found.tests is None else tests_text(found.tests, _MOST_LINES)
        return "\n".join([table_line(values, rows.X.shape[1]), "", *lines])
    if not response.is_many:
        return json.dumps(values | discovery_values(found), indent=2, allow_nan=False)
    values["responses"] = {
        name: discovery_values(found.of(at), every_column=False)
        | ({} if cv is None else model_values(cv[at], study.one_response(name).training))
        for at, name in enumerate(response.y.columns)
    }
    return json.dumps(values, indent=2, allow_nan=False)


def _errors(study: StudyData, cv: lpdjax.CVPath | None) -> list[str]:
    if cv is None or len(names := study.training.response.y.columns) > _MOST_MODELS:
        return []
    lines = [""]
    for at, name in enumerate(names):
        model = model_values(cv[at], study.one_response(name).training)
        error = f"{loss_name(cv.family.name)} {model.get('mse', model.get('deviance')):.4g}"
        lines.append(f"{name}: held-out {error}, with {counted(len(model['selected']), 'column')}")
    return lines


def _plain(label: object) -> object:
    return label.item() if isinstance(label, np.generic) else label

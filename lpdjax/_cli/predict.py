"""`lpdjax predict`."""

import argparse
import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

import lpdjax
from lpdjax._cli.study import read_options
from lpdjax._files.notes import naming
from lpdjax._files.recipe import Recipe
from lpdjax._files.replay import new_rows, remembered
from lpdjax._report.held_out import classes_of
from lpdjax._storage.archive import load_with_reading


def run(arguments: argparse.Namespace) -> str:
    model, saved = load_with_reading(arguments.model)
    path = getattr(model, "path", model)
    _check_usable(model, path, arguments.model)
    with naming(arguments.model):
        recipe = Recipe.from_text(json.dumps(saved or {}))
    like = remembered(model, arguments.model)._replace(recipe=recipe)
    X = new_rows(arguments.table, like, read_options(arguments), arguments.samples).X
    predictions = np.asarray(model.predict(X.to_numpy()))
    batch, classes = path.lambdas.shape[:-1], classes_of(path)
    predictions = predictions.reshape(-1, len(X)).T if batch else predictions.reshape(len(X), -1)
    if (wrong := ~np.isfinite(predictions).all(axis=1)).any():
        raise ValueError(
            f"The prediction for {X.index.name} {X.index[wrong][0]} overflows. Check its values."
        )
    index = X.index.map(_inert).rename(_inert(X.index.name))
    if batch:
        names = [f"prediction {name}" for name in path.response_names or range(batch[0])]
        frame = pd.DataFrame(predictions, index, names)
    elif classes:
        if predictions.shape[1] == 1:
            predictions = np.c_[1 - predictions, predictions]
        frame = pd.DataFrame(predictions, index, [f"probability {name}" for name in classes])
        frame.insert(0, "prediction", [_inert(classes[k]) for k in predictions.argmax(axis=1)])
    else:
        frame = pd.DataFrame(predictions, index, ["prediction"])
    return frame.to_csv(lineterminator="\n").removesuffix("\n")


def _check_usable(model: Any, path: Any, file: str) -> None:
    if not isinstance(path, lpdjax.Path):
        raise ValueError(f"{file} holds no model that predicts. Save a cv_path result.")
    if path.names is None:
        raise ValueError(f"{file} has no column names to match. Fit it on a data frame.")
    if model is path and path.lambdas.shape[-1] > 1:
        raise ValueError(f"{file} is a whole path, with no chosen lambda. Save a cv_path result.")
    # Cross-validation chooses a lambda that converged, if there is one.
    if not np.any(np.asarray(model.converged), axis=-1).all():
        raise ValueError(f"{file} holds a fit that did not converge.")


def _inert(label: Hashable) -> Hashable:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{label}" if isinstance(label, str) and label.startswith(tuple("=+-@")) else label

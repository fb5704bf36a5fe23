"""`lpdjax predict`."""

import argparse
from collections.abc import Hashable

import numpy as np
import pandas as pd

import lpdjax
from lpdjax._cli.cache import use_compilation_cache
from lpdjax._files.table import read_new_rows


def run(arguments: argparse.Namespace) -> str:
    use_compilation_cache()
    model = lpdjax.load(arguments.model)
    path = model.path if isinstance(model, lpdjax.CVPath) else model
    _check_usable(model, path, arguments.model)
    columns = [str(name) for name in path.names or ()]
    X = read_new_rows(arguments.table, columns, arguments.na, arguments.decimal)
    predictions = np.asarray(model.predict(X.to_numpy())).reshape(-1, len(X)).T
    if (wrong := ~np.isfinite(predictions).all(axis=1)).any():
        raise ValueError(
            f"The prediction for {X.index.name} {X.index[wrong][0]} overflows. Check its values."
        )
    names = ["prediction"]
    if path.lambdas.ndim > 1:
        names = [f"prediction {name}" for name in path.response_names or range(len(predictions.T))]
    index = X.index.map(_inert).rename(_inert(X.index.name))
    return pd.DataFrame(predictions, index, names).to_csv(lineterminator="\n").removesuffix("\n")


def _check_usable(model: "lpdjax.Path | lpdjax.CVPath", path: lpdjax.Path, file: str) -> None:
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

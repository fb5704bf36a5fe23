"""A saved model, and a table read as that model's was."""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np

import lpdjax
from lpdjax._cli.study import read_options
from lpdjax._files.preparation import Prepared
from lpdjax._files.replay import new_rows, remembered


def load_model(file: str) -> Any:
    """A CVPath, or a Path with one lambda."""
    model: Any = lpdjax.load(file)
    path = getattr(model, "path", model)
    if not isinstance(path, lpdjax.Path):
        raise ValueError(f"{file} holds no model that predicts. Write one with lpdjax fit --save.")
    if path.names is None:
        raise ValueError(f"{file} has no column names to match. Fit it on a data frame.")
    if model is path and path.lambdas.shape[-1] > 1:
        raise ValueError(
            f"{file} is a whole path, with no chosen lambda. Save a cv_path result, or write a "
            "model with lpdjax fit --save."
        )
    # Cross-validation chooses a lambda that converged, if there is one.
    if not np.any(np.asarray(model.converged), axis=-1).all():
        raise ValueError(f"{file} holds a fit that did not converge. Fit it again.")
    if path._outcome.has_offset:
        raise ValueError(
            f"{file} was fitted with an offset, which the command cannot pass. Use it in Python."
        )
    return model


def rows_for(
    model: Any, file: str, arguments: argparse.Namespace, apart: Sequence[str] = ()
) -> Prepared:
    like = remembered(model, file)
    return new_rows(arguments.table, like, read_options(arguments), arguments.samples, apart)

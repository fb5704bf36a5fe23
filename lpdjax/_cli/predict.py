"""`lpdjax predict`."""

import argparse

import numpy as np
import pandas as pd

from lpdjax._cli.models import load_model, rows_for
from lpdjax._cli.study import source
from lpdjax._cli.tables import inert
from lpdjax._files.notes import naming
from lpdjax._report.cohort import class_labels


def run(arguments: argparse.Namespace) -> str:
    model = load_model(arguments.model)
    path, X = getattr(model, "path", model), rows_for(model, arguments.model, arguments).X
    with naming(source(arguments)):
        named = X.set_axis(list(path.names), axis="columns")
        predictions = np.asarray(model.predict(named, clip=arguments.clip))
    batch, classes = path.lambdas.shape[:-1], class_labels(path)
    predictions = predictions.reshape(-1, len(X)).T if batch else predictions.reshape(len(X), -1)
    if (wrong := ~np.isfinite(predictions).all(axis=1)).any():
        raise ValueError(
            f"{arguments.table}: The prediction for {X.index.name} {X.index[wrong][0]} overflows. "
            "Check that its values have the units of the table that was fitted."
        )
    index = X.index.map(inert).rename(inert(X.index.name))
    if batch:
        names = [f"prediction {name}" for name in path.response_names or range(batch[0])]
        frame = pd.DataFrame(predictions, index, names)
    elif classes:
        if predictions.shape[1] == 1:
            predictions = np.c_[1 - predictions, predictions]
        frame = pd.DataFrame(predictions, index, [f"probability {name}" for name in classes])
        frame.insert(0, "prediction", [inert(classes[k]) for k in predictions.argmax(axis=1)])
    else:
        frame = pd.DataFrame(predictions, index, ["prediction"])
    return frame.to_csv(lineterminator="\n").removesuffix("\n")

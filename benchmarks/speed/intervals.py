"""What `infer` costs, beside the cross-validation that comes before it."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import lpdjax
from benchmarks import markdown, real_data
from benchmarks.accuracy.ratio_designs import data_sets
from benchmarks.speed import problems
from benchmarks.speed.timing import race


def tables() -> Iterator[tuple[str, np.ndarray, Any, str, str]]:
    """A name, X, y, the family and the method."""
    for columns in ("tall", "wide", "long"):
        for family, sample in data_sets(0, columns, "random").items():
            yield "AR", sample.X, sample.y, family, "calibrated"
        for family, sample in data_sets(0, columns, "MAR", ("binomial",)).items():
            yield "AR with MAR gaps", sample.X, sample.y, family, "calibrated"
    if real_data.available():
        X, people = real_data.qmdiab()
        yield "QMDiab", X.to_numpy(), people["t2d"].to_numpy(), "binomial", "censored"
        X, tumours = real_data.kirc()
        yield "KIRC", X.to_numpy(), (tumours["time"], tumours["event"]), "cox", "calibrated"
    X, y = problems.factor_model()
    yield "Factors", X, y, "gaussian", "lpd"
    yield "Factors", X, y, "gaussian", "calibrated"
    yield "Factors", X, y > np.median(y), "binomial", "calibrated"


def report() -> str:
    rows = []
    for name, X, y, family, method in tables():
        infer = functools.partial(lpdjax.infer, X, None, y, family=family, method=method)
        cv, some, everything = race(
            {
                "cv": functools.partial(lpdjax.cv_path, X, None, y, family=family, method="auto"),
                "some": functools.partial(infer, columns=range(10)),
                "all": infer,
            },
            rounds=3,
        ).values()
        ratio = f"{everything.seconds / cv.seconds:.2f}"
        rows.append(
            [f"{name}, {len(X)} by {X.shape[1]}", family, method, cv, some, everything, ratio]
        )
    header = ["Table", "Family", "Method", "`cv_path`, auto", "`infer`, 10 columns", "All columns"]
    return markdown.table([*header, "Over `cv_path`"], rows)

"""`ConditionalImputer.fit_transform` beside scikit-learn's imputers, with 20% missing."""

import functools
import warnings

import numpy as np

from benchmarks import markdown
from benchmarks.imputers import contenders
from benchmarks.speed import problems
from benchmarks.speed.timing import race

_SHAPES = ((2000, 50), (200, 500))


def report() -> str:
    lines = []
    for n, p in _SHAPES:
        X = problems.factor_model(n, p, missing=0.2)[0]
        X = (X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)
        work = {
            name: functools.partial(own.fit_transform, X) for name, own in contenders(p).items()
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\[IterativeImputer\]")  # it runs all its rounds
            lines.append([f"n={n}, p={p}", *race(work, rounds=2).values()])
    return markdown.table(["Table", *work], lines)

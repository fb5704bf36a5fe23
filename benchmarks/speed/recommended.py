"""The calls that the manual recommends, beside mean imputation."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import lpdjax
from benchmarks import markdown, real_data
from benchmarks.speed import peers, problems
from benchmarks.speed.timing import duration, race, times

_MEAN = '`method="mean"`'
_WIDE_RATIO = 0.01  # where lpdjax's default grid ends on a wide table


def _row(work: str, ours: Callable[[], Any], against: str, rivals: list[Any]) -> list[str]:
    """Against the quickest of the rivals, which differ in their number of threads."""
    owner = "lpdjax " if against == _MEAN else ""  # ours is warmed up
    contenders = {f"{owner}rival {index}": rival for index, rival in enumerate(rivals)}
    us, *others = race({"lpdjax": ours, **contenders}, rounds=3).values()
    them = min(others, key=lambda timed: timed.seconds)
    return [work, duration(us.first), str(us), against, str(them), times(us.seconds / them.seconds)]


def _beside_adelie(table: str, X: np.ndarray, y: np.ndarray) -> list[str]:
    answered = X[~np.isnan(y)]
    z = peers.mean_imputed(answered[:, np.sum(~np.isnan(answered), axis=0) > 1])
    return _row(
        f'`cv_path(method="auto")`, {table}',
        partial(lpdjax.cv_path, X, None, y, method="auto"),
        "adelie's `cv_grpnet` and final fit",
        [partial(peers.cv_grpnet, z, y[~np.isnan(y)], _WIDE_RATIO, n) for n in peers.THREADS],
    )


def _beside_mean(work: str, call: Callable[..., Any], method: str) -> list[str]:
    return _row(work, partial(call, method=method), _MEAN, [partial(call, method="mean")])


def _rows() -> Iterator[list[str]]:
    if peers.INSTALLED:
        yield _beside_adelie("n=867, p=4183", *problems.factor_model())
    if not real_data.available():
        return
    X, Y = (table.to_numpy(float) for table in real_data.csf())
    if peers.INSTALLED:
        yield _beside_adelie("CSF proteome", X, Y[:, 0])
    yield _beside_mean(
        '`stability_selection(method="calibrated")`, CSF proteome',
        partial(lpdjax.stability_selection, X, None, Y[:, 0], cutoff=0.75, pfer=1.0),
        "calibrated",
    )
    proteins, drugs = (table.to_numpy(float) for table in real_data.rppa())
    yield _beside_mean(
        f'`cv_path(method="auto")`, {drugs.shape[1]} drugs on RPPA',
        partial(lpdjax.cv_path, proteins, None, drugs),
        "auto",
    )


def report() -> str:
    header = ["Work", "First call", "Later calls", "Against", "Its time", "Ratio"]
    table = markdown.table(header, _rows())
    return table if real_data.available() else f"{table}\n\n{real_data.UNAVAILABLE}"

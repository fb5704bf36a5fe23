"""Folds, replicates and responses, beside the pipeline with one process to a core."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import lpdjax
from benchmarks import markdown, real_data
from benchmarks.speed import pipeline, problems
from benchmarks.speed.timing import race, times
from lpdjax._running.threads import cpu_count


def _on_every_core(calls: Iterable[Any]) -> list[Any]:
    return Parallel(cpu_count())(calls)  # its workers outlive the call, so they start warm


def _row(work: str, ours: Callable[[], Any], rival: Callable[[], Any]) -> list[str]:
    _on_every_core(delayed(pipeline.grid)(np.ones(1), 0.1) for _ in range(4 * cpu_count()))
    us, them = race({"lpdjax": ours, "pipeline": rival}, rounds=3).values()
    return [
        work,
        str(us),
        str(them),
        times(them.seconds / us.seconds),
    ]


def _cross_validation(X: np.ndarray, y: np.ndarray, ratio: float) -> list[str]:
    labels = np.arange(len(y)) % 5
    lambdas = pipeline.grid(pipeline.moments(X, y).rho, ratio)
    folds = [delayed(pipeline.fold_score)(X, y, labels == fold, lambdas) for fold in range(5)]
    return _row(
        f"5-fold CV, n={len(X)}, p={X.shape[1]}",
        lambda: lpdjax.cv_path(X, None, y, labels, lambda_min_ratio=ratio, method="lpd"),
        lambda: _on_every_core([*folds, delayed(pipeline.fit)(X, y, ratio)]),
    )


def _rows() -> Iterator[list[str]]:
    X, y = problems.paper_design()
    yield _cross_validation(X, y, 0.01)
    yield _cross_validation(*problems.factor_model(), 0.05)

    rng, used = np.random.default_rng(0), np.flatnonzero(y == y)
    halves = [half for _ in range(50) for half in np.array_split(rng.permutation(used), 2)]
    yield _row(
        "Stability selection, 100 half-samples, q=15, n=200, p=500",
        lambda: lpdjax.stability_selection(X, None, y, q=15, cutoff=0.75),
        lambda: _on_every_core(
            delayed(pipeline.first_columns)(X[rows], y[rows], 15, 0.01) for rows in halves
        ),
    )
    lambdas = pipeline.grid(pipeline.moments(X, y).rho, 0.01)
    yield _row(
        "Bolasso, 128 replicates, n=200, p=500",
        lambda: lpdjax.bolasso(X, None, y, lam=lambdas[60]),
        lambda: _on_every_core(
            delayed(pipeline.supports)(X[rows], y[rows], lambdas)
            for rows in rng.choice(used, (128, len(used)))
        ),
    )
    if real_data.available():
        proteins, drugs = (table.to_numpy(float) for table in real_data.rppa())
        yield _all_drugs(proteins[:, np.mean(proteins == proteins, axis=0) >= 0.5], drugs)
        yield _all_drugs(proteins, drugs)


def _all_drugs(X: np.ndarray, Y: np.ndarray) -> list[str]:
    return _row(
        f"Paths for {Y.shape[1]} drugs, {X.shape[1]} RPPA proteins",
        lambda: lpdjax.fit_path(X, None, Y, lambda_min_ratio=0.01),
        lambda: _on_every_core(delayed(pipeline.fit)(X, y, 0.01) for y in Y.T),
    )


def _choosing() -> str:
    X, Y = (table.to_numpy(float) for table in real_data.rppa())
    work = {name: partial(lpdjax.cv_path, X, None, Y, method=name) for name in ("auto", "mean")}
    auto, mean = race({f"lpdjax {name}": call for name, call in work.items()}).values()
    return (
        f"`cv_path` for {Y.shape[1]} drugs on all {X.shape[1]} proteins takes {auto} with "
        f'`method="auto"`, and {mean} with `"mean"`.'
    )


def report() -> str:
    header = ["Work", "lpdjax", "Pipeline", "Ratio"]
    table = markdown.table(header, _rows())
    return f"{table}\n\n{_choosing() if real_data.available() else real_data.UNAVAILABLE}"

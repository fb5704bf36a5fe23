"""The work that a GPU is for, at full size or small."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import lpdjax
from benchmarks.gpu.checks import N, P
from benchmarks.speed.problems import factor_model, paper_design


class Work(NamedTuple):
    name: str
    table: Callable[[], tuple[Any, Any]]
    call: Callable[..., Any]  # of X, y and `compile`: what to compare
    limit: float = 0.05  # of the largest entry; the default `tol` leaves the last lambdas loose


def _with_responses(X: Any, y: Any, count: int) -> tuple[Any, Any]:
    """Each depends on ten columns."""
    rng, filled = np.random.default_rng(1), np.nan_to_num(X)
    signals = [filled[:, rng.choice(X.shape[1], 10, replace=False)].sum(1) for _ in range(count)]
    return X, np.transpose(signals) + 2 * rng.normal(size=(len(y), count))


def workloads(small: bool) -> list[Work]:
    n_boot, n_pairs, n_responses = (8, 10, 3) if small else (1024, 50, 265)
    wide, tall, paper = [(N, P)] * 3 if small else [(867, 4183), (50_000, 3000), (200, 500)]

    def table(shape: tuple[int, int]) -> Callable[[], tuple[Any, Any]]:
        return lambda: factor_model(*shape, signals=min(50, shape[1] // 4))

    def named(text: str, shape: tuple[int, int]) -> str:
        return f"{text}, {shape[0]:,} by {shape[1]:,}"

    def path(X: Any, y: Any, **on: Any) -> Any:
        return lpdjax.fit_path(X, None, y, **on).coef

    def auto(X: Any, y: Any, **on: Any) -> Any:
        return lpdjax.cv_path(X, None, y, method="auto", **on).score

    def bolasso(X: Any, y: Any, **on: Any) -> Any:
        return lpdjax.bolasso(X, None, y, n_boot=n_boot, lam=0.5, **on).coefs

    def stability(X: Any, y: Any, **on: Any) -> Any:
        control = {"q": min(40, X.shape[1] // 4), "cutoff": 0.6, "n_pairs": n_pairs}
        return lpdjax.stability_selection(X, None, y, **control, **on).frequency

    return [
        Work(named("One path", wide), table(wide), path),
        Work(named(f"{n_boot:,} bolasso replicates", paper), lambda: paper_design(*paper), bolasso),
        Work(
            named(f"{n_responses} responses", wide),
            lambda: _with_responses(*table(wide)(), n_responses),
            path,
        ),
        Work(named(f"Stability, {2 * n_pairs} halves", wide), table(wide), stability, 0.1),
        Work(named("Five-fold `auto`", wide), table(wide), auto),
        *[Work(named("One path", tall), table(tall), path)] * (not small),
    ]

"""How often `infer`'s intervals cover, beside the two usual ways round the gaps."""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import lpdjax
from benchmarks import markdown, real_data
from benchmarks.accuracy import interval_designs
from benchmarks.accuracy.interval_designs import Sample

_FDR, _N_SETS = 0.1, 200
_HEADER = ["Signals", "Neighbours", "Others", "FDR", "Power", "Width", "Infinite", "Warned"]


def as_it_is(sample: Sample) -> lpdjax.Intervals:
    return lpdjax.infer(sample.X, None, sample.y, groups=sample.groups, method="lpd", compile=False)


def mean_imputed(sample: Sample) -> lpdjax.Intervals:
    X = np.where(np.isnan(sample.X), np.nanmean(sample.X, axis=0), sample.X)
    return lpdjax.infer(X, None, sample.y, groups=sample.groups, compile=False)


def complete_rows(sample: Sample) -> lpdjax.Intervals | None:
    """None where fewer rows are complete than `infer` needs."""
    complete = ~np.isnan(sample.X).any(axis=1)
    if np.sum(complete & ~np.isnan(sample.y)) < 10:
        return None
    return lpdjax.infer(
        sample.X, None, sample.y, weights=complete, groups=sample.groups, compile=False
    )


WAYS = {"infer": as_it_is, "mean imputation": mean_imputed, "complete rows": complete_rows}


def _figures(sample: Sample, way: Callable[[Sample], Any]) -> list[float] | None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if (found := way(sample)) is None:
            return None
    lower, upper, q_value = map(np.asarray, (found.lower, found.upper, found.q_value))
    covered, finite = (lower <= sample.beta) & (sample.beta <= upper), np.isfinite(lower)
    signal, discovered = sample.beta != 0, q_value <= _FDR
    near = np.isin(np.arange(len(signal)), sample.neighbours)
    return [
        *(covered[kind].mean() for kind in (signal, near, ~signal & ~near)),
        np.sum(discovered & ~signal) / max(discovered.sum(), 1),
        discovered[signal].mean(),
        np.mean((upper - lower)[finite]) if finite.any() else np.nan,
        1 - finite.mean(),
        any("infinite" not in str(warning.message) for warning in caught),
    ]


def measure(design: Callable[[int], Sample], way: Callable, seeds: range) -> np.ndarray | None:
    """The mean of each figure, or None if most data sets gave no answer."""
    each = [figures for seed in seeds if (figures := _figures(design(seed), way)) is not None]
    return np.nanmean(each, axis=0) if 2 * len(each) > len(seeds) else None


def _rows(designs: dict[str, Callable], way: Callable) -> Iterator[list[str]]:
    for name, design in designs.items():
        print(f"Measuring {name}", file=sys.stderr)
        figures = measure(design, way, range(_N_SETS))
        if figures is None:
            yield [name, "too few rows", *[""] * (len(_HEADER) - 1)]
        else:
            yield [name, *(f"{figure:.3f}" for figure in figures)]


def report() -> str:
    real = interval_designs.REAL if real_data.available() else {}
    designs = interval_designs.SIMULATED | real | interval_designs.NOT_RANDOM
    tables = [
        f"### {name}\n\n" + markdown.table(["Design", *_HEADER], _rows(designs, way))
        for name, way in WAYS.items()
    ]
    return "\n\n".join([*tables, *[real_data.UNAVAILABLE] * (not real)])

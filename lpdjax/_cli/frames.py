"""What --tables and --plots hold."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpdjax._cli.study import StudyData
from lpdjax._measures.samples import components
from lpdjax._results.summaries import DISCOVERY

if TYPE_CHECKING:
    from lpdjax._cli.outputs import Results


def tables_of(study: StudyData, results: "Results") -> dict[str, pd.DataFrame]:
    (tests, sets), analysis, cohorts = results.found, results.analysis, (study.training, study.test)
    tables = {} if tests is None else {"associations": tests.to_frame()}
    if sets is not None:
        frame = sets.to_frame()
        frame = frame[frame.set > 0].sort_values("probability", ascending=False, kind="stable")
        order = [name for name in ("response", "set") if name in frame]
        tables["credible_sets"] = frame.sort_values(order, kind="stable")
    if results.model is not None:
        tables["coefficients"] = _coefficients(results.model)
    for name in ("stability", "intervals"):
        if (result := getattr(analysis, name, None)) is not None:
            tables[name] = result.to_frame()
    matrix = pd.concat([each.X for each in cohorts if each is not None])
    return tables | {"matrix": matrix.rename_axis(str(matrix.index.name or "row"))}


def _coefficients(model: Any) -> pd.DataFrame:
    """Long, with the intercept under that name."""
    coef, intercept = np.asarray(model.coef, float), np.asarray(model.intercept, float)
    names = list(model.path.names)
    if model.family._has_intercept:
        coef, names = np.concatenate([coef, intercept[..., None]], axis=-1), [*names, "(intercept)"]
    levels = {"response": model.path.response_names, "column": names}
    if model.family._n_outputs > 1:
        levels = {"response": levels["response"], "class": model.classes.tolist(), "column": names}
    levels = {name: list(values) for name, values in levels.items() if values is not None}
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    return pd.DataFrame({"coef": coef.ravel()}, index).reset_index().set_index("column")


def drawings_of(study: StudyData, results: "Results") -> dict[str, Callable[..., Any]]:
    """Each takes `ax=`."""
    from lpdjax import plot

    (tests, sets), analysis, bound = results.found, results.analysis, functools.partial
    X, response = study.training.X, study.training.response
    markers = X.drop(columns=study.kept)
    drawings: dict[str, Any] = {
        "gaps": bound(plot.gaps, X),
        "samples": bound(plot.samples, markers),
    }
    if components(markers.to_numpy(float)) is not None:
        y = response.y[1] if isinstance(response.y, tuple) else response.y
        drawings["components"] = bound(
            plot.components, markers, None, None if response.is_many else y
        )
    if response.is_many:
        return drawings
    if tests is not None and np.any(np.asarray(tests.flag) == 0):
        drawings["volcano"] = bound(plot.volcano, tests)
        drawings["heatmap"] = bound(plot.heatmap, tests, X, None, response.y)
    if sets is not None:
        drawings["credible_sets"] = bound(plot.credible_sets, sets)
    if analysis is None:
        return drawings
    drawings |= {
        "path": bound(plot.path, analysis.cv, scale=X.std()),
        "cv": bound(plot.cv, analysis.cv),
    }
    if analysis.stability is not None:
        drawings["stability"] = bound(plot.frequencies, analysis.stability)
    if (intervals := analysis.intervals) is not None and np.isfinite(intervals.se).any():
        drawings["intervals"] = bound(plot.intervals, intervals, fdr=DISCOVERY)
    scored = [each.evaluation for each in analysis.evidence if each.evaluation.measures]
    if scored and (response.classes or scored[0].times):
        drawings["roc"] = bound(plot.roc, scored[0])
    return drawings

"""The fits that `lpdjax fit` runs."""

import argparse
from typing import Any, NamedTuple

import numpy as np

import lpdjax
from lpdjax._cli.study import Study
from lpdjax._report import held_out
from lpdjax._resample.bounds import complete_triple


class Analysis(NamedTuple):
    cv: Any
    stability: Any = None
    intervals: Any = None
    held: held_out.HeldOut | None = None
    nested: held_out.HeldOut | None = None


def analyse(study: Study, arguments: argparse.Namespace) -> Analysis:
    X, y = study.X, study.response.y
    grouped: dict[str, Any] = {} if study.groups is None else {"groups": study.groups}
    shared = dict(grouped)
    if study.response.family != "gaussian":
        shared["family"] = study.response.family
    if study.kept:
        if len(study.kept) == X.shape[1]:
            raise ValueError("--keep names every column, which leaves none to choose among.")
        shared["penalty"] = lpdjax.Lasso(factors=(~X.columns.isin(study.kept)).astype(float))
    cv = lpdjax.cv_path(X, None, y, method="auto", **shared)
    if not (np.asarray(cv.converged) & np.isfinite(cv.score))[int(cv.index_min)]:
        raise ValueError(
            "The fit did not converge at any lambda. Look for extreme values, or run again "
            "with JAX_ENABLE_X64=1 in the environment."
        )
    analysis = Analysis(cv)
    if arguments.stability:
        analysis = analysis._replace(stability=_stability(study, method=cv.method, **shared))
    if arguments.intervals:
        analysis = analysis._replace(intervals=lpdjax.infer(X, None, y, **grouped))
    call = held_out.Call(X, None, y, {"method": "auto", **shared})
    if arguments.nested:
        try:
            return analysis._replace(nested=held_out.nested(cv, call))
        except ValueError as error:
            raise ValueError(f"--nested fits without each fold in turn. {error}") from error
    if arguments.report is not None:
        return analysis._replace(held=held_out.if_possible(cv, call))
    return analysis


def _stability(study: Study, **options: Any) -> Any:
    """Unpenalised columns enter every half-sample's model, so q and the bound leave them out."""
    n_kept = len(study.kept)
    q, cutoff, pfer = complete_triple(None, 0.75, 1, study.X.shape[1] - n_kept, 50, "none")
    found = lpdjax.stability_selection(
        study.X, None, study.response.y, q=q + n_kept, cutoff=cutoff, **options
    )
    # Where one of them was constant, another column took its place.
    mean = np.asarray(found.frequency, float)[~study.X.columns.isin(study.kept)].sum()
    return found._replace(pfer=pfer * max(1, round(float(mean), 4) / q) ** 2)

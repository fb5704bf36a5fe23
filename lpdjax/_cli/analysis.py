"""The calls that `lpdjax fit` makes."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import lpdjax
from lpdjax._base.doors import for_float64
from lpdjax._cli.discovery import family_of
from lpdjax._cli.study import CohortArguments, StudyData
from lpdjax._files.notes import note
from lpdjax._input.arguments import PENALTIES
from lpdjax._report.contents import Evidence, alone
from lpdjax._report.page import refitted_folds
from lpdjax._solve.penalty import Penalty

Options = dict[str, Any]  # keyword arguments

_REPEATS, _QUICK_CELLS = 3, 2_000_000  # the table's cells, times its folds and its classes
_FILLS = ("calibrated", "censored", "censored2")


class Analysis(NamedTuple):
    cv: lpdjax.CVPath  # on all the columns
    stability: lpdjax.Stability | None
    panel: lpdjax.Panel | None
    intervals: lpdjax.Intervals | None
    evidence: list[Evidence]

    @property
    def final(self) -> lpdjax.CVPath | None:
        """The model to print and to save. An empty panel has none."""
        return self.cv if self.panel is None else self.panel.model

    def evaluation(self, kind: str, of_panel: bool) -> lpdjax.Evaluation | None:
        own = (e for e in self.evidence if (e.evaluation.kind, e.of_panel) == (kind, of_panel))
        return next((each.evaluation for each in own), None)


def cross_validated(study: StudyData, arguments: argparse.Namespace) -> lpdjax.CVPath:
    rows = study.training
    return lpdjax.cv_path(rows.X, None, rows.response.y, **_options(study, arguments))


def analyse(study: StudyData, arguments: argparse.Namespace) -> Analysis:
    if arguments.clip and not (arguments.nested or study.test is not None):
        note("--clip acts on the rows of --test-where and --nested. Pass it to predict as well.")
    X, y = study.training.X, study.training.response.y
    options = _options(study, arguments)
    cv = cross_validated(study, arguments)
    if not (np.asarray(cv.converged) & np.isfinite(cv.score))[int(cv.index_min)]:
        raise ValueError(
            f"The fit did not converge at any lambda. Look for extreme values, or {for_float64()}."
        )
    shared: Options = {name: options[name] for name in ("family", "groups")} | {"method": cv.method}
    stability = panel = intervals = None
    if arguments.stability or arguments.panel:
        selecting: Options = {"cutoff": 0.75, "pfer": 1, "penalty": _selector(study, arguments)}
        with _step("--panel" if arguments.panel else "--stability"):
            stability = lpdjax.stability_selection(
                X, None, y, arguments.seed, **selecting, **shared
            )
    if arguments.panel:
        with _step("--panel"):
            panel = _refitted(study, cv, options, stability or [])
    if arguments.intervals:
        own: Options = shared | {"method": cv.method if cv.method in _FILLS else None}
        with _step("--intervals"):
            intervals = lpdjax.infer(X, None, y, always=study.kept or None, **own)

    evidence: list[Evidence] = []
    times = arguments.times or None
    if study.test is not None:
        with _step("--test-where"):
            evidence += _validated(study, study.test, cv, panel, options, times, arguments.clip)
    if arguments.nested:
        with _step("--nested"):
            evidence.append(_nested(study, arguments, options))
    if not evidence and (arguments.report is not None or arguments.plots is not None):
        evidence = refitted_folds(cv, X, None, y, options, study.kept, times)
    if panel is not None and panel.markers:
        if not any(each.of_panel for each in evidence):
            note(
                "These rows chose the panel's markers, so they cannot also score it. For its "
                "performance, pass --nested or --test-where."
            )
        if arguments.normalize:
            note("With --normalize, a new sample's median needs more than the panel's features.")
    return Analysis(cv, stability, panel, intervals, evidence)


def _options(study: StudyData, arguments: argparse.Namespace) -> Options:
    """Those of `cv_path`."""
    rows = study.training
    return {
        "family": family_of(rows),
        "groups": rows.groups,
        "key": arguments.seed,
        "folds": arguments.folds,
        "repeats": arguments.repeats or _repeats(rows, arguments),
        "method": arguments.method,
        "penalty": _penalty(arguments.penalty, study),
        # The paper's corrected score, which a repair has by default, is no error rate.
        "scoring": "prediction" if rows.response.family == "gaussian" else None,
    }


def _refitted(
    study: StudyData, cv: lpdjax.CVPath, options: Options, markers: lpdjax.Stability | list[str]
) -> lpdjax.Panel:
    own = {name: options[name] for name in ("family", "groups", "key", "folds", "repeats")}
    X, y = study.training.X, study.training.response.y
    return lpdjax.fit_panel(X, None, y, keep=study.kept, markers=markers, method=cv.method, **own)


def _validated(
    study: StudyData,
    test: CohortArguments,
    cv: lpdjax.CVPath,
    panel: lpdjax.Panel | None,
    options: Options,
    times: list[float] | None,
    clip: bool,
) -> Iterator[Evidence]:
    plain = _refitted(study, cv, options, []) if study.kept else None
    for model in (panel, cv):
        if model is not None:
            found = lpdjax.evaluate(
                model,
                test.X,
                None,
                test.response.y,
                baseline=plain,
                groups=test.groups,
                times=times,
                clip=clip,
            )
            yield Evidence(found, model is panel, alone(study.kept))


def _nested(study: StudyData, arguments: argparse.Namespace, options: Options) -> Evidence:
    rows = study.training
    own: Options = options | {
        "repeats": 1,
        "inner_folds": arguments.folds,
        "inner_repeats": options["repeats"],
        "penalty": _selector(study, arguments) if arguments.panel else options["penalty"],
        "baseline": study.kept or None,
        "times": arguments.times or None,
        "clip": arguments.clip,
    }
    found = lpdjax.nested_cv(rows.X, None, rows.response.y, panel=arguments.panel, **own)
    return Evidence(found, arguments.panel, alone(study.kept))


def _selector(study: StudyData, arguments: argparse.Namespace) -> Penalty | str:
    """A ridge selects every column, and a relaxed lasso selects as the lasso does."""
    name = "lasso" if arguments.penalty in ("ridge", "relaxedlasso") else arguments.penalty
    return _penalty(name, study)


def _repeats(rows: CohortArguments, arguments: argparse.Namespace) -> int:
    """By the table's size and never by the clock, so that a command repeats its result."""
    n, outputs = int(rows.response.observed.sum()), max(1, len(rows.response.classes) - 1)
    outputs *= rows.response.y.shape[1] if rows.response.is_many else 1
    is_quick = n * rows.X.shape[1] * outputs * arguments.folds <= _QUICK_CELLS
    return _REPEATS if is_quick and arguments.folds < _n_units(rows) else 1


def _n_units(rows: CohortArguments) -> int:
    """The rows or the groups that folds are made of."""
    observed = rows.response.observed
    return int(observed.sum()) if rows.groups is None else len(set(rows.groups[observed]))


def _penalty(name: str, study: StudyData) -> Penalty | str:
    if not study.kept:
        return name
    is_kept = study.training.X.columns.isin(study.kept)
    return PENALTIES[name]._replace(factors=np.where(is_kept, 0.0, 1.0))


@contextlib.contextmanager
def _step(flag: str) -> Iterator[None]:
    """An error says which flag asked for the work, since leaving that out is one remedy."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In {flag}: {error} The rest can run without that flag.") from error

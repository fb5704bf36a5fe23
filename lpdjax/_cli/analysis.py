"""The calls that `lpdjax fit` makes."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import lpdjax
from lpdjax._base.doors import for_float64
from lpdjax._cli.study import Rows, Study
from lpdjax._files.notes import note
from lpdjax._input.arguments import PENALTIES
from lpdjax._report.contents import Evidence, alone
from lpdjax._report.page import refitted_folds

_REPEATS, _QUICK_CELLS = 3, 500_000  # the table's cells, times its folds and its classes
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


def analyse(study: Study, arguments: argparse.Namespace) -> Analysis:
    rows, kept = study.training, study.kept
    data = rows.X, None, rows.response.y
    shared = {"family": rows.response.family, "groups": rows.groups, "key": arguments.seed}
    choice = {"folds": arguments.folds, "repeats": arguments.repeats or _repeats(rows, arguments)}
    options = {**shared, "method": arguments.method, "penalty": _penalty(arguments.penalty, study)}
    if rows.response.family == "gaussian":
        options["scoring"] = "prediction"  # the paper's corrected score is no error rate
    cv = lpdjax.cv_path(*data, **options, **choice)
    if not (np.asarray(cv.converged) & np.isfinite(cv.score))[int(cv.index_min)]:
        raise ValueError(
            f"The fit did not converge at any lambda. Look for extreme values, or {for_float64()}."
        )
    chosen = {**shared, "method": cv.method}
    # A ridge selects every column, and a relaxed lasso selects as the lasso does.
    selecting = "lasso" if arguments.penalty in ("ridge", "relaxedlasso") else arguments.penalty
    selector = {"penalty": _penalty(selecting, study)}
    stability = panel = intervals = None
    if arguments.stability or arguments.panel:
        with _step("--panel" if arguments.panel else "--stability"):
            stability = lpdjax.stability_selection(*data, cutoff=0.75, pfer=1, **chosen, **selector)
    if arguments.panel:
        with _step("--panel"):
            panel = lpdjax.fit_panel(*data, keep=kept, markers=stability, **chosen, **choice)
    if arguments.intervals:
        with _step("--intervals"):
            intervals = lpdjax.infer(
                *data,
                family=rows.response.family,
                method=cv.method if cv.method in _FILLS else None,
                always=kept or None,
                groups=rows.groups,
            )

    evidence, scoring = [], {"baseline": kept or None, "times": arguments.times or None}
    if (test := study.test) is not None:
        with _step("--test-where"):
            plain = None
            if kept:
                plain = lpdjax.fit_panel(*data, keep=kept, markers=[], **chosen, **choice)
            for model in [cv] if panel is None else [panel, cv]:
                own = scoring | {"baseline": plain, "groups": test.groups}
                found = lpdjax.evaluate(model, test.X, None, test.response.y, **own)
                evidence.append(Evidence(found, model is not cv, alone(kept)))
    if arguments.nested:
        inner = {f"inner_{name}": value for name, value in choice.items()}
        own = options | (selector if arguments.panel else {}) | inner | scoring
        with _step("--nested, which fits without each fold in turn"):
            found = lpdjax.nested_cv(*data, panel=arguments.panel, folds=arguments.folds, **own)
        evidence.append(Evidence(found, arguments.panel, alone(kept)))
    if not evidence and arguments.report is not None:
        evidence = refitted_folds(cv, *data, options | choice, kept, scoring["times"])
    if panel is not None and panel.model is not None and not any(e.of_panel for e in evidence):
        note(
            "These rows chose the panel's markers, so they cannot also score it. For its "
            "performance, pass --nested or --test-where."
        )
    if panel is not None and panel.markers and arguments.normalize:
        note("With --normalize, a new sample needs more than the panel's features, for its median.")
    return Analysis(cv, stability, panel, intervals, evidence)


def _repeats(rows: Rows, arguments: argparse.Namespace) -> int:
    """By the table's size and never by the clock, so that a command repeats its result."""
    n, outputs = int(rows.response.observed.sum()), max(1, len(rows.response.classes) - 1)
    units = n if rows.groups is None else len(set(rows.groups[rows.response.observed]))
    is_quick = n * rows.X.shape[1] * outputs * arguments.folds <= _QUICK_CELLS
    return _REPEATS if is_quick and arguments.folds < units else 1


def _penalty(name: str, study: Study) -> Any:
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
        raise ValueError(f"In {flag}: {error}") from error

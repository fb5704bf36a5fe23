"""The page's section on how well the model predicts, and its headline."""

import contextlib
import functools
from typing import Any, NamedTuple

import numpy as np

from lpdjax import plot
from lpdjax._base.wording import counted
from lpdjax._measures.jackknife import Estimate
from lpdjax._report import prose
from lpdjax._report.contents import Contents, Evidence
from lpdjax._report.numbers import measured
from lpdjax._report.pictures import Picture, drawn
from lpdjax._results.evaluation import in_words

_SOURCES = {
    "validation": "Validation",
    "nested": "Nested cross-validation",
    "cross-validated": "Cross-validation",
}
_MEANINGS = {
    "r2": "the share of the variance explained; 0 is as good as the mean",
    "auc": "the chance that a case is ranked above a control; 0.5 is a guess",
    "concordance": "the chance that the earlier event has the higher risk; 0.5 is a guess",
    "rmse": "in the response's units; lower is better",
    "mae": "in the response's units; lower is better",
    "brier": "the mean squared error of the probabilities; lower is better",
    "deviance": "lower is better",
    "accuracy": "the share of rows whose likeliest class is right",
    "calibration_slope": "1 is ideal; below 1, the predictions are too extreme",
    "calibration_intercept": "0 is ideal; above 0, the predictions are too low",
}
_FAMILY_MEANINGS = {
    "poisson": {"r2": "the share of the deviance explained; 0 is as good as the mean"},
    "cox": {"deviance": f"{prose.COX_DEVIANCE}; lower is better"},
}


class Tile(NamedTuple):
    """A large figure at the top of the page."""

    value: str
    meaning: str
    detail: str = ""


def tiles(contents: Contents) -> list[Tile]:
    if not contents.ranked_evidence:
        if (cv := contents.cv) is None or cv.scoring == "corrected":
            return []
        score = float(np.asarray(cv.score)[contents.position])
        detail = "on the folds that also chose the model, so optimistic"
        return [Tile(f"{score:.3g}", f"held-out {prose.score_name(contents)}", detail)]
    best = contents.ranked_evidence[0]
    evaluation = best.evaluation
    name, estimate = next(iter(evaluation.measures.items()))
    source = f"{_SOURCES[evaluation.kind].lower()}{_of_model(contents, best)}"
    detail = f"{_interval(estimate, evaluation.level)}; {source}"
    found = [Tile(f"{estimate.value:.3f}", f"held-out {in_words(name)}", detail)]
    if (gain := best.gains.get(name)) is not None:
        meaning = f"gain over {best.baseline}"
        found.append(Tile(f"{gain.value:+.3f}", meaning, _interval(gain, evaluation.level)))
    if (slope := evaluation.measures.get("calibration_slope")) is not None:
        interval = _interval(slope, evaluation.level)
        found.append(Tile(f"{slope.value:.2f}", "calibration slope", interval))
    return found


def verdict(contents: Contents) -> list[str]:
    """What the best evidence says, in sentences for a reader who goes no further."""
    found = [prose.panel_in_words(contents)] if contents.panel is not None else []
    if not contents.ranked_evidence:
        return found
    best = contents.ranked_evidence[0]
    evaluation, name = best.evaluation, next(iter(best.evaluation.measures))
    if evaluation.kind == "validation":
        rows = counted(evaluation.n_rows, "row") + f" with {contents.held_out}" * bool(
            contents.held_out
        )
        found.append(f"The figures above come from {rows}, which took no part in the fit.")
    elif evaluation.kind == "nested":
        found.append(
            "The figures above come from nested cross-validation: each row was predicted by a "
            "model whose every choice was made without it. Another cohort may still differ."
        )
    else:
        found.append(
            "The figures above come from the folds that also chose the model, so they are "
            "optimistic."
        )
    if contents.panel is not None and not best.of_panel and contents.final is not None:
        found.append(
            "They are those of the model on all columns. The panel has none of its own, since "
            "these rows chose its markers: that takes a validation cohort or nested "
            "cross-validation."
        )
    if (gain := best.gains.get(name)) is not None:
        if gain.lower > 0:
            verb = "seem to improve" if evaluation.kind == "cross-validated" else "improve"
            found.append(f"The markers {verb} on {best.baseline}.")
        elif gain.upper < 0:
            found.append(f"The markers do worse than {best.baseline}.")
        else:
            found.append(f"These data do not show that the markers improve on {best.baseline}.")
    if (slope := evaluation.measures.get("calibration_slope")) is not None and slope.upper < 1:
        found.append("The predictions are too extreme, and need recalibrating before use.")
    return found


def performance(contents: Contents) -> dict[str, Any] | None:
    if not (ranked := contents.ranked_evidence):
        return None
    best = ranked[0]
    evaluation, meanings = best.evaluation, _MEANINGS | _FAMILY_MEANINGS.get(contents.family, {})
    return {
        "source": _source(contents, best),
        "level": f"{100 * evaluation.level:g}%",
        "baseline": best.baseline if best.gains else None,
        "measures": [
            (
                in_words(name),
                meanings.get(name.partition("@")[0], ""),
                measured(estimate),
                measured(best.gains[name], "+") if name in best.gains else "",
            )
            for name, estimate in evaluation.measures.items()
        ],
        "notes": evaluation.notes,
        "pictures": _pictures(contents, best),
        "others": [_compared(contents, each) for each in ranked] if len(ranked) > 1 else [],
    }


def _interval(estimate: Estimate, level: float) -> str:
    return f"{100 * level:g}% interval {measured(estimate).partition('(')[2].removesuffix(')')}"


def _of_model(contents: Contents, evidence: Evidence) -> str:
    if contents.panel is None:
        return ""
    return " of the panel" if evidence.of_panel else " of the model on all columns"


def _source(contents: Contents, evidence: Evidence) -> str:
    evaluation = evidence.evaluation
    size = counted(evaluation.n_rows, "row")
    if evaluation.n_events is not None:
        size += f" with {counted(evaluation.n_events, 'case' if contents.classes else 'event')}"
    return f"{_SOURCES[evaluation.kind]}{_of_model(contents, evidence)}, on {size}"


def _compared(contents: Contents, evidence: Evidence) -> tuple[str, str, str]:
    measures = evidence.evaluation.measures
    name, slope = next(iter(measures)), measures.get("calibration_slope")
    return (
        _source(contents, evidence),
        f"{in_words(name)} {measured(measures[name])}",
        "" if slope is None else measured(slope),
    )


def _pictures(contents: Contents, evidence: Evidence) -> list[Picture]:
    evaluation, is_survival = evidence.evaluation, contents.family == "cox"
    each = ", for each class against the rest" * (len(contents.classes) > 2)
    drawings = [
        (plot.roc, f"ROC curve of the held-out predictions{each}."),
        (plot.calibration, "Calibration: what happened, against what was predicted."),
        (
            plot.net_benefit,
            "Net benefit of acting on each row whose risk is above a threshold. A model is of use "
            "where it lies above acting on all and on none.",
        ),
        (
            plot.risks,
            "Kaplan-Meier survival curves, by thirds of the held-out risk."
            if is_survival
            else "The held-out probabilities, by outcome.",
        ),
    ]
    if not (is_survival or contents.classes):
        drawings = drawings[1:2]
    if evidence.gains:
        draw, caption = drawings[0]
        drawings[0] = draw, f"{caption} The baseline is {evidence.baseline}."
    found = []
    for draw, caption in drawings:
        # A plot refuses what these rows cannot give, and the evaluation's notes say why.
        with contextlib.suppress(ValueError):
            found.append(drawn(caption, functools.partial(draw, evaluation)))
    return found

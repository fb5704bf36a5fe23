"""From a model and held-out rows to an `Evaluation`: what `evaluate` and `nested_cv` share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpdjax._base.aliases import MaskLike, TableLike
from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import listing
from lpdjax._input.cohort import CohortOutcomes
from lpdjax._measures.catalogue import measure_of
from lpdjax._measures.jackknife import estimate, gain, parts_of, replicates
from lpdjax._measures.predictions import Predictions
from lpdjax._results.evaluation import Evaluation, Kind, in_words
from lpdjax._results.path import Path

# Folds share their training rows, which the jackknife of their predictions does not see. Nadeau
# and Bengio (2003) multiply the variance by 1 + K / (K - 1), which for five folds is this squared.
_WIDENING = 1.5
_UNSEEN_CLASS = 16.0  # below the least likely other's link, as for a class that a fold lacks


class Point(NamedTuple):
    """One model: a path, and a place on it."""

    path: Path
    position: int


class Forecast(NamedTuple):
    link: np.ndarray  # (m, K), without the offset
    risk: np.ndarray  # (m, T); NaN in a stratum that the model has no baseline hazard for


def forecast(
    point: Point,
    X: TableLike,
    mask: MaskLike,
    cohort: CohortOutcomes,
    rows: np.ndarray,
    times: Sequence[float],
    clip: bool,
) -> Forecast:
    """X holds just these rows of the cohort."""
    (path, index), terms = point, point.path._outcome
    offset = cohort.offset[rows] if terms.has_offset else None
    # Added later, in float64, the offset leaves an empty model's links exactly alike.
    zeros = None if offset is None else np.zeros((len(rows), terms.family._n_outputs))
    link = np.asarray(path._predict(X, mask, "link", zeros, index, clip), float)
    link, risk = link.reshape(len(rows), -1), np.full((len(rows), len(times)), np.nan)
    if link.shape[1] < cohort.offset.shape[1]:
        assert terms.classes and cohort.terms.classes
        known = [cohort.terms.classes.index(label) for label in terms.classes]
        seen, link = link, link.min(axis=1, keepdims=True) - _UNSEEN_CLASS + 0 * cohort.offset[rows]
        link[:, known] = seen
    strata = None
    if terms.strata is not None:
        assert cohort.terms.strata is not None
        strata = [cohort.terms.strata[code] for code in cohort.strata[rows]]
    if times and set(strata or ()) <= set(terms.strata or ()):
        curves = path._survival(X, np.array(times), mask, offset, strata, index, clip)
        risk = 1 - np.asarray(curves, float)
    return Forecast(link, risk)


def beside_outcomes(
    found: Forecast, cohort: CohortOutcomes, rows: np.ndarray, fold: int, with_offset: bool = True
) -> Predictions:
    offset = cohort.offset[rows] * with_offset
    if not np.isfinite(found.link).all():
        raise ValueError("The model's predictions are not finite. Check that its fit converged.")
    return Predictions(
        family=cohort.terms.family,
        row=rows,
        fold=np.full(len(rows), fold),
        group=cohort.group[rows],
        y=cohort.y[rows],
        weights=cohort.weights[rows],
        link=found.link + offset,
        offset=offset,
        event=None if cohort.event is None else cohort.event[rows],
        strata=cohort.strata[rows],
        risk=found.risk,
    )


def judged(
    kind: Kind,
    cohort: CohortOutcomes,
    held: Predictions,
    baseline: Predictions | None,
    times: tuple[float, ...],
    level: float,
) -> Evaluation:
    """The measures and their gains, with a warning of each that is left out."""
    notes, widening = [], 1 if kind == "validation" else _WIDENING
    if any(own is not None and np.isnan(own.risk).any() for own in (held, baseline)):
        times = ()
        notes.append(
            "The measures at given times are left out: some rows are from a stratum in which the "
            "model was not fitted, so it has no survival curve for them."
        )
    part = parts_of(held, baseline)
    own = replicates(held, part, times)
    theirs = {} if baseline is None else replicates(baseline, part, times)
    measures, gains, lacking = {}, {}, dict[str, list[str]]()
    for name, values in own.items():
        if not np.isfinite(values).all():
            why = "it rests on one row or group" if np.isfinite(values[0]) else None
            lacking.setdefault(why or measure_of(name).lacking, []).append(in_words(name))
            continue
        measures[name] = estimate(name, values, held, level, widening)
        if np.isfinite(theirs.get(name, np.nan)).all():
            gains[name] = gain(name, values, theirs[name], level, widening)
    notes += [f"There is no {listing(names)}: {why}." for why, names in lacking.items()]
    for note in notes:
        warn(note, DataWarning)
    classes = cohort.terms.classes
    return Evaluation(
        measures, gains, float(level), kind, classes, times, held, baseline, tuple(notes)
    )

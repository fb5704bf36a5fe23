"""Coefficients and their errors from filled rows, step by step."""

from typing import NamedTuple

import numpy as np

from lpdjax._fit.fit import predictors_of
from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._infer.filled.extrapolation import extrapolate
from lpdjax._infer.filled.judge import Judged, judge
from lpdjax._infer.filled.judged_rows import JudgedRows, judged_rows
from lpdjax._infer.filled.neighbours import Neighbours
from lpdjax._infer.filled.refit import Refit, refit
from lpdjax._infer.filled.selection import EVENTS_TO_A_COLUMN, LARGEST_SUPPORT, Selection, select
from lpdjax._infer.filled.study import Study, study_of
from lpdjax._infer.flags import COPY, FEWEST_DEGREES, Estimates, Flag, explained_by_partners
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import describe, scaling_for
from lpdjax._running.jobs import batches_of
from lpdjax._running.tracing import fetch
from lpdjax._solve.status import Status

_FEWEST_EVENTS, _FEWEST_SEEN_EVENTS = 10, 5
_EVENTS_TO_A_COLUMN = 2
_SPARE_ROWS = 5  # beyond the columns that an estimate adjusts for
_CLEAR, _STEADY = 2.5, 5  # a normal score, and the degrees of freedom to believe it
_SUSPECT = 0.2  # a column with less of its information left may be a copy, but for its fills
_BATCH_CELLS = 200_000


class Filled(NamedTuple):
    estimates: Estimates  # shapes (K, k)
    selection: Selection
    refit: Refit


def estimate(
    rows: Rows,
    options: FitOptions,
    groups: np.ndarray | None,
    columns: np.ndarray,
    always: np.ndarray,
) -> Filled:
    """From rows with one response, weight 0 where it is missing, and what the method learned."""
    rows, y_scale = fetch(rows), 1.0
    if options.quadratic:
        scaling = scaling_for(describe(rows.y, rows.weights), True, True)
        rows, y_scale = rows._replace(y=scaling.apply(rows.y)), float(scaling.scale[0])
    # 1. Fill the table, and select the columns that matter.
    predictors, study, neighbours = _first_fill(rows, options, groups)
    selection = select(study, always, predictors, options)
    # 2. Fill those again, from their neighbours, and fit them with no penalty.
    live = study.live[columns]
    if len(selection.support) == study.live.sum():
        nearest = np.empty((live.sum(), 0), int)
    else:
        nearest = neighbours.of(columns[live])
    fitted = _second_look(refit(study, selection.support, selection.coef, neighbours), neighbours)
    # 3. Judge each column on the rows in which it was seen.
    rows_used = judged_rows(fitted, neighbours)
    judged = judge(fitted, rows_used, columns[live], nearest)

    shape = study.model.n_outputs, len(columns)
    coef, se, df = np.zeros(shape), np.full(shape, np.inf), np.ones(shape)
    unseen = np.where(study.only_class[columns] >= 0, Flag.ONE_CLASS, Flag.UNSEEN)
    flag = np.array(np.broadcast_to(unseen, shape), np.int32)
    flag[:, live] = _flags(fitted, rows_used, columns[live], nearest, judged, neighbours)
    sound = flag[:, live] == Flag.NONE
    coef[:, live] = np.where(sound, judged.coef, 0)
    se[:, live], df[:, live] = np.where(sound, judged.se, np.inf), np.fmax(judged.df, 1)

    status = Status(selection.status)
    if not (fitted.fit.converged or fitted.diverging.any()):
        status = Status.MAX_ITER
    if not predictors.shrinkage.converged:
        status = Status.REPAIR_FAILED
    unit = y_scale / np.asarray(predictors.scaling.scale, float)[columns]
    statuses = np.where(np.isnan(coef + se), Status.INVALID_INPUT, status).astype(np.int32)
    return Filled(Estimates(coef * unit, se * unit, df, flag, statuses), selection, fitted)  # type: ignore[arg-type]


def working_bytes(n: int, p: int, outputs: int, grouped: bool) -> int:
    """About the peak that several outputs add: each row has a K by K curvature.

    With groups, each row also has K rows of the refit's whole design.
    """
    width = 1 + min(p, n // (EVENTS_TO_A_COLUMN * outputs), LARGEST_SUPPORT)
    return 8 * n * outputs**2 * (10 + 6 * width * grouped)


def _first_fill(
    rows: Rows, options: FitOptions, groups: np.ndarray | None
) -> tuple[Predictors, Study, Neighbours]:
    """The method's own, except where gaps follow another column."""

    def filled_by(rows: Rows) -> tuple[Predictors, Study, Neighbours]:
        predictors = predictors_of(rows, options)
        study = study_of(rows, predictors, options.family, groups)
        return predictors, study, Neighbours(study)

    predictors, study, neighbours = filled_by(rows)
    columns, moves = extrapolate(study, neighbours)
    if not len(columns):
        return predictors, study, neighbours
    x = np.array(rows.calibration.x)
    x[np.ix_(study.used, columns)] += moves.T * np.asarray(predictors.scaling.scale)[columns]
    return filled_by(rows._replace(calibration=rows.calibration._replace(x=x)))


def _second_look(fitted: Refit, neighbours: Neighbours) -> Refit:
    """The refit, with the signals that a poor first fill hid behind their neighbours."""
    if not len(columns := fitted.overlooked):
        return fitted
    judged = judge(fitted, judged_rows(fitted, neighbours), columns, neighbours.of(columns))
    scores = np.max(np.abs(judged.coef) / judged.se * (judged.df > _STEADY), axis=0)
    clear = columns[np.argsort(-scores, kind="stable")[: np.sum(scores > _CLEAR)]]
    if not len(clear := clear[: 1 + len(fitted.support) // 3]):
        return fitted
    added = np.setdiff1d(clear, fitted.support)
    start = fitted.fit.coef[:, : fitted.study.model.has_intercept + len(fitted.support)]
    start = np.pad(start, ((0, 0), (0, len(added))))
    return refit(fitted.study, np.concatenate([fitted.support, added]), start, neighbours)


def _flags(
    fitted: Refit,
    rows_used: JudgedRows,
    columns: np.ndarray,
    nearest: np.ndarray,
    judged: Judged,
    neighbours: Neighbours,
) -> np.ndarray:
    study, model, s = fitted.study, fitted.study.model, len(fitted.support)
    seen = rows_used.rows[columns]
    width = s + np.sum((nearest >= 0) & ~np.isin(nearest, fitted.support), axis=1)
    few_events = model.events(seen) < max(_FEWEST_SEEN_EVENTS, s)
    few_events |= model.total_events() < max(_FEWEST_EVENTS, _EVENTS_TO_A_COLUMN * s)
    separated = model.separated_by(study.columns(columns)) | fitted.perfect[:, None]
    diverging = np.array([np.isin(columns, fitted.support[own]) for own in fitted.diverging])

    collinear = ~(judged.own_share > 1 - COPY)
    suspects = np.flatnonzero((judged.own_share.min(axis=0) < _SUSPECT) & ~collinear.all(axis=0))
    size = max(_BATCH_CELLS // seen.shape[1] // 8, 1)
    for batch in batches_of(suspects, size):
        partners = nearest[batch] if nearest.size else neighbours.of(columns[batch])
        index = np.concatenate([columns[batch, None], partners[:, :8]], axis=1)
        z = study.z[index] * (index >= 0)[:, :, None]
        observed = (study.seen[index] | (index < 0)[:, :, None]).astype(float)
        with np.errstate(all="ignore"):
            collinear[:, batch] |= explained_by_partners(z, observed) > COPY

    reasons = {
        Flag.FEW_ROWS: seen.sum(axis=1) < width + _SPARE_ROWS,
        Flag.FEW_EVENTS: few_events,
        Flag.SEPARATED: separated | (diverging & ~collinear),
        Flag.COLLINEAR: collinear,
    }
    rest = np.where(judged.df >= FEWEST_DEGREES, Flag.NONE, Flag.FEW_ROWS)
    return np.select(np.broadcast_arrays(*reasons.values()), list(reasons), rest)

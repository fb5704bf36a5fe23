"""The tests of every column against one response."""

from typing import Any, NamedTuple

import numpy as np

from lpdjax._associate.cells import cells_of, ratio
from lpdjax._associate.evidence import ColumnEvidence, evidence_of
from lpdjax._associate.flags import Untested
from lpdjax._associate.ratios import NullModel, null_model
from lpdjax._associate.regression import Terms
from lpdjax._associate.testing import Effects, added, f_test, q_values, shift_of, t_tests
from lpdjax._fill.detection import has_levels
from lpdjax._running.arrays import index_leaves, stack_leaves, transposed, zeroed_unless
from lpdjax._running.record import Record
from lpdjax._solve.families.family import Family, Outcome

_FIRST_ROWS = 32


class Screen(NamedTuple):
    """What the responses share."""

    x: np.ndarray  # (n, p), with NaN in the gaps
    always: np.ndarray  # (p,) flags
    clinical: np.ndarray  # (p,) flags: those, and others that are known to be no measurements
    groups: np.ndarray | None
    family: Family
    n_classes: int  # 0 for any other response
    level: float


class Tested(Record):
    tests: Effects
    contrasts: Effects | None  # (classes - 1, p), for many classes
    n_seen: np.ndarray
    n_seen_by_class: np.ndarray | None
    detection_share: np.ndarray
    flag: np.ndarray
    rho: np.ndarray
    n_rows: np.ndarray


def findings_of(study: Screen, outcome: Outcome) -> Tested:
    """Rows of weight 0 are not read. The others have a response and every covariate."""
    rows, groups, strata = _arranged(outcome, study.groups)
    outcome = index_leaves(outcome, rows)
    outcome = outcome._replace(weights=outcome.weights / outcome.weights.mean())
    x = study.x if np.array_equal(rows, np.arange(len(study.x))) else study.x[rows]
    varies = np.fmax.reduce(x) > np.fmin.reduce(x)
    values = transposed(x, None, np.empty(x.T.shape, x.dtype))
    seen = ~np.isnan(values)
    covariates = values[study.always]
    cells = cells_of(zeroed_unless(seen, values), seen)  # type: ignore[arg-type]
    count, measured = cells.count, ~(study.clinical | _has_levels(x, seen))
    terms, model = _terms(study, outcome, covariates, strata, groups is not None)
    cells.table[study.always | ~varies] = 0
    evidence = evidence_of(cells, measured, terms, groups, skewed=model is not None)

    parts, k = evidence.levels + evidence.detections, len(terms.response)
    scale = None if model is None else _link_scale(model, terms, evidence, groups is not None)
    each = [
        t_tests(shift_of(parts, term), study.level, scale)
        if not study.n_classes
        else t_tests(shift_of(parts, term), study.level)._open(shift_of(evidence.levels, term))
        for term in range(k)
    ]
    tests, contrasts = each[0], None
    if study.family._n_outputs > 1:
        contrasts = stack_leaves(each)
        clearest = np.argmin(np.nan_to_num(contrasts.p_value, nan=2), axis=0)
        tests = index_leaves(contrasts, (clearest, np.arange(len(values))))
        tests = tests._replace(p_value=(p_value := f_test(parts)), q_value=q_values(p_value))

    by_class = None
    if study.n_classes:
        each_class = [seen[:, outcome.y == code] for code in range(study.n_classes)]
        by_class = np.array([np.count_nonzero(own, axis=1) for own in each_class], np.int32)
    one_class = False if by_class is None else np.count_nonzero(by_class, axis=0) == 1
    reasons = {
        Untested.NO: ~np.isnan(tests.p_value),
        Untested.COVARIATE: study.always,
        Untested.UNSEEN: count < 2,
        Untested.CONSTANT: ~varies,
        Untested.NOT_RUN: evidence.not_run,
        Untested.ONE_CLASS: one_class & (count < len(rows)) & (evidence.rho == 0),
        Untested.FEW_ROWS: count < min(len(terms.covariates) + k + 2, len(rows)),
    }
    flag = np.select(list(reasons.values()), list(reasons), Untested.CONFOUNDED).astype(np.int8)
    level, detection = (np.abs(added(each).score).sum(axis=1) for each in evidence[:2])
    share = np.where(flag == Untested.NO, ratio(detection, level + detection), np.nan)
    figures = np.asarray(evidence.rho), np.asarray(len(rows), np.int32)
    return Tested(tests, contrasts, count.astype(np.int32), by_class, share, flag, *figures)


def _has_levels(x: Any, seen: Any) -> np.ndarray:
    """The first rows rule out most columns."""
    every: Any = np.ones(len(x), bool)
    first = x[:_FIRST_ROWS], every[:_FIRST_ROWS], seen.T[:_FIRST_ROWS]
    flags = np.asarray(has_levels(*first) | (first[2].sum(axis=0) <= 2))
    flags[flags] = has_levels(x[:, flags], every, seen[flags].T)
    return flags


def _arranged(outcome: Outcome, groups: np.ndarray | None) -> tuple[np.ndarray, Any, Any]:
    """The rows in use, in the order of their groups or else their strata; and both, from 0."""
    rows = np.flatnonzero(outcome.weights)
    groups, strata = (
        None if labels is None else np.unique(labels[rows], return_inverse=True)[1]
        for labels in (groups, outcome.strata)
    )
    if groups is not None and strata is not None:
        pairs = np.unique(np.c_[groups, strata], axis=0)
        groups = None if len(pairs) == groups.max() + 1 == strata.max() + 1 else groups
    labels = strata if groups is None else groups
    order = np.arange(len(rows)) if labels is None else np.argsort(labels, kind="stable")
    return rows[order], index_leaves(groups, order), index_leaves(strata, order)


def _terms(
    study: Screen,
    outcome: Outcome,
    covariates: np.ndarray,
    strata: np.ndarray | None,
    grouped: bool,
) -> tuple[Terms, NullModel | None]:
    """The response enters as it is, as its classes' indicators, or as a null model's residuals."""
    y, weights, model = np.asarray(outcome.y), np.asarray(outcome.weights), None
    if study.n_classes and outcome.offset is not None:
        covariates = np.r_[covariates, outcome.offset.T]
    covariates = covariates[np.ptp(covariates, axis=1) > 0]
    covariates = covariates - covariates.mean(axis=1, keepdims=True)
    covariates /= covariates.std(axis=1, keepdims=True)
    if study.n_classes:
        response = (np.arange(1, study.n_classes)[:, None] == y).astype(float)
    elif study.family.name == "gaussian":
        response = (y - y.mean())[None] * (np.ptp(y) > 0)
    else:
        model = null_model(study.family, outcome, covariates, None if grouped else strata)
        response = model.residuals()[None]
    if strata is not None and grouped:
        covariates, strata = np.r_[covariates, np.arange(strata.max())[:, None] == strata], None
    return Terms(covariates, response, weights, strata), model


def _link_scale(
    model: NullModel, terms: Terms, evidence: ColumnEvidence, grouped: bool
) -> np.ndarray:
    """The log ratio for each unit of a column's shift with the residuals.

    The filled column has both a shift and a ratio, which are 0 together. The test's own shift is
    then given that ratio, unless it is too near 0 to divide by, or weighs groups differently.
    """
    weighted = terms.weights * terms.response[0]
    shift = ratio(evidence.filled @ weighted, evidence.reliability * (weighted @ terms.response[0]))
    shift = np.abs(shift)
    if not grouped:
        tested = shift_of(evidence.levels + evidence.detections, 0).estimate
        shift = np.clip(np.abs(tested), shift / 1.5, shift * 1.5)
    return ratio(np.abs(model.slopes(evidence.filled)), shift)

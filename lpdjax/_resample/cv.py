"""Cross-validation: the folds' scores, glmnet's standard error, and the choice of lambda."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fit.fit import grid_of, predictors_of, solve
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import one_response, solve_rows, weights_for, where_responses
from lpdjax._fit.units import ScaledPath, UnscaledPath, to_user_units
from lpdjax._moments.rows import Rows
from lpdjax._resample.early_stop import is_undecided, marked, support_caps
from lpdjax._resample.folds import FoldErrors, FoldPlan, Folds, FoldScore, error_unit, score_folds
from lpdjax._resample.scores import HIGHER_IS_BETTER
from lpdjax._running.arrays import index_leaves, namespace
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching, has_spare_thread, in_background
from lpdjax._running.linalg import divide
from lpdjax._running.loops import map_rows
from lpdjax._running.record import Record
from lpdjax._running.tracing import is_eager
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.status import Status

MOST_EXTENSIONS = 4


class Curve(Record):
    """One response's scores."""

    score: Array  # (L,)
    se: Array
    fold_scores: Array  # (K, L)
    fold_status: Array  # (K, L)
    index_min: Array
    index_1se: Array
    lowest: Array  # deviance; infinite when no lambda converged everywhere
    gamma_index: Array
    always_live: Array  # (p,)


class Validated(Record):
    """Each response's path and curve, on the leading axis."""

    unscaled: UnscaledPath
    curve: Curve
    folds: FoldScore
    gamma: Array | None
    errors: FoldErrors | None  # at the best lambda


def cross_validate(
    rows: Rows,
    options: FitOptions,
    plan: FoldPlan,
    batching: Batching,
    full: ScaledPath | None = None,
) -> Validated:
    """A default grid is lowered if its last lambda is the best, and a costly one may stop early.

    `full` is the fit on all the rows, if the caller has it.
    """

    def on_grid(rows: Rows, options: FitOptions, full: ScaledPath | None = None) -> Validated:
        def folds_on(lambdas: Array) -> FoldScore:
            """Every fold follows the grid of the fit on all the rows."""
            followers = options.on_lambdas(lambdas)
            return score_folds(rows, followers, plan, np.arange(plan.folds.count), batching)

        if full is None and rows.y.shape[1] == 1 and has_spare_thread(rows, batching):
            own = options.of_responses(0)
            predictors = predictors_of(one_response(rows, options), own)
            with in_background(lambda: solve(predictors, own)) as solving:
                scores = folds_on(grid_of(predictors, own)[None])
            full = index_leaves(solving.result(), None)
        else:
            full = solve_rows(rows, options, batching) if full is None else full
            scores = folds_on(full.lambdas)
        return map_rows(
            lambda each: conclude(
                each[0], each[1], options.penalty, plan.scoring, plan.folds.repeats
            ),
            (full, scores),
        )

    grid = options.grid
    if grid.lambdas is not None or grid.min_ratio is not None:
        return on_grid(rows, options, full)
    if full is None and (caps := support_caps(rows, options)):
        first, *later = (options.with_max_features(cap) for cap in (*caps, None))
        validated = on_grid(rows, first)
        for wider in later:
            validated = where_responses(is_undecided(validated), on_grid, rows, wider, validated)
        validated = marked(validated)
    elif not is_eager(validated := on_grid(rows, options, full)):
        return validated
    for _ in range(MOST_EXTENSIONS):
        factors, lambdas = extensions(validated.curve), validated.unscaled.lambdas
        lowered = grid._replace(min_ratio=factors * lambdas[:, -1] / lambdas[:, 0])
        validated = where_responses(
            factors < 1, on_grid, rows, options._replace(grid=lowered), validated
        )
    return validated


def extensions(curve: Curve) -> Array:
    """What to multiply the end of each grid by: 1 unless the curve is still moving there."""
    xp, length = namespace(curve), curve.score.shape[1]
    last, before = curve.score[:, -1], curve.score[:, -1 - min(-(-length // 20), length - 1)]
    with np.errstate(all="ignore"):
        gain = xp.where(curve.index_min == length - 1, abs(before - last) / abs(before), 0)
    return xp.where(gain > 0.1, 0.01, xp.where(gain > 1e-3, 0.1, 1)).astype(last.dtype)


@stage("scoring", "repeats")
def conclude(
    full: ScaledPath, scores: FoldScore, penalty: Any, scoring: str, repeats: int
) -> Validated:
    xp = namespace(full.lambdas)
    errors, scores = scores.errors, scores._replace(errors=None)
    curve = curve_of(scores, full.solution.converged, scoring, repeats)
    if errors is not None:
        errors = errors._replace(values=errors.values[:, curve.gamma_index, curve.index_min])
    gamma = None
    if full.refitted is not None:
        gamma = xp.atleast_1d(xp.asarray(penalty.gamma, full.lambdas.dtype))[curve.gamma_index]
    return Validated(to_user_units(full, penalty, gamma), curve, scores, gamma, errors)


def mean_and_se(values: Array, weights: Array, repeats: int = 1) -> tuple[Array, Array]:
    """Over the folds, which are the leading axis. A fold of weight 0 held out no response.

    Repeats bring no new rows, so the standard error stays that of one round of folds.
    """
    xp, scored = namespace(values, weights), weights > 0
    shares = (weights / xp.sum(weights)).reshape(-1, *[1] * (values.ndim - 1))
    values = xp.where(shares > 0, values, 0)
    mean = xp.sum(shares * values, axis=0)
    # Relative to the largest, so that squaring a squared error cannot overflow.
    size = xp.max(xp.abs(values), axis=0)
    spread = xp.sum(shares * divide(values - mean[None], size[None]) ** 2, axis=0)
    return mean, size * xp.sqrt(
        spread / xp.maximum(xp.sum(scored, dtype=mean.dtype) / repeats - 1, 1)
    )


@stage("scoring", "repeats")
def curve_of(folds: FoldScore, converged: Array, scoring: str, repeats: int = 1) -> Curve:
    """Combine one response's folds, which are on the leading axis."""
    xp, scored = namespace(converged), folds.weight > 0
    mean, se = mean_and_se(folds.score, folds.weight, repeats)
    status = xp.where(scored[:, None], folds.status, Status.CONVERGED.value)
    trusted = converged & xp.all(status == Status.CONVERGED.value, axis=0)

    def among_trusted(losses: Array) -> Array:
        return xp.where((trusted | ~xp.any(trusted))[None] & xp.isfinite(losses), losses, np.inf)

    eligible = among_trusted(-mean if scoring in HIGHER_IS_BETTER else mean)
    gamma_index = xp.argmin(xp.min(eligible, axis=1))
    eligible, se = eligible[gamma_index], se[gamma_index]
    index_min = xp.argmin(eligible)
    lowest = xp.min(among_trusted(mean_and_se(folds.deviance, folds.weight)[0]))
    return Curve(
        score=mean[gamma_index],
        se=se,
        fold_scores=xp.where(scored[:, None], folds.score[:, gamma_index], 0),
        fold_status=status,
        index_min=index_min.astype(np.int32),
        index_1se=xp.argmax(eligible <= eligible[index_min] + se[index_min]).astype(np.int32),
        lowest=xp.where(xp.any(trusted), lowest, np.inf),
        gamma_index=gamma_index.astype(np.int32),
        always_live=xp.all(folds.live, axis=0),
    )


def labels_and_units(rows: Rows, options: FitOptions, folds: Folds) -> tuple[Array, Array]:
    """For each response: its rows' folds, and the `error_unit` of its scores."""
    weights = weights_for(rows, options.drop_missing_y)
    return _labels_and_units(
        rows._replace(x=None, calibration=None), weights, folds, options.family
    )


@stage("family")
def _labels_and_units(
    rows: Rows, weights: Array, folds: Folds, family: Family
) -> tuple[Array, Array]:
    def one(response: tuple[Array, Array]) -> tuple[Array, Array]:
        y, own = response
        unit = error_unit(y, (own > 0) & isinstance(family, Gaussian))
        return folds.labels_for(rows._replace(y=y[:, None], weights=own), family), unit

    return map_rows(one, (rows.y.T, weights))

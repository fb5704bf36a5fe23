"""The non-convex lasso's radius path, and its corrected cross-validation."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fit.fit import ScaledPath, UnscaledPath, pose, to_user_units
from lpdjax._fit.methods import LPD, Mean, Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import weights_for
from lpdjax._moments.rows import Rows
from lpdjax._repair.lpd import no_shrinkage
from lpdjax._resample.cv import Curve, cross_validate, curve_of
from lpdjax._resample.folds import FoldPlan, Folds, FoldScore, held_out_score, split_fold
from lpdjax._running.arrays import (
    index_leaves,
    namespace,
)
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._solve.ball import solve_in_balls

_SMALLEST_RADIUS = 1e-4  # of the largest, as in the paper
_ONLY_RESPONSE: Any = np.int32(0)


def validate_ncl(
    rows: Rows, options: FitOptions, n_radii: int, folds: Folds, batching: Batching
) -> tuple[UnscaledPath, Curve]:
    """Fit and score one response. The model's lambdas are the radii, or None for the paper's."""
    if options.lambdas is None:
        plan = FoldPlan((options._replace(method=Mean()),), folds, by_prediction=True)
        naive = cross_validate(rows, plan, batching)
        radii = _radii(naive.unscaled, naive.curve.index_min, n_radii)
        options = options._replace(lambdas=radii)
    rows = rows._replace(weights=weights_for(rows, options.drop_missing_y)[0])
    unscaled = to_user_units(_solve(_predictors(rows, options), options), options.penalty)
    scores = run_jobs(_score_fold, (rows, options, folds), np.arange(folds.count), batching)
    return index_leaves(unscaled, None), _combine(scores, unscaled.solution.converged)


@stage("n_radii")
def _radii(naive: UnscaledPath, index: Array, n_radii: int) -> Array:
    """Up to twice the naive lasso's l1 norm; where that is 0, up to its lambda_max."""
    xp = namespace(naive)
    top = 2 * xp.sum(xp.abs(naive.solution.coef[0, index[0]] * naive.scaling.scale[0]))
    top = xp.where(top == 0, naive.lambdas[0, 0], top)
    return top * _SMALLEST_RADIUS ** xp.linspace(0, 1, n_radii, dtype=top.dtype)[::-1]


@stage()
def _predictors(rows: Rows, options: FitOptions) -> Predictors:
    covariance = rows.covariance(options.averaging)
    untouched = no_shrinkage(covariance.scaling.scale)
    return Predictors(rows, options.averaging, covariance.gram, covariance.scaling, untouched)


def _solve(predictors: Predictors, options: FitOptions) -> ScaledPath:
    response, _, radii, *_ = pose(
        predictors.observations,
        predictors.averaging,
        predictors.scaling,
        options,
        _ONLY_RESPONSE,
        None,
    )
    solution = solve_in_balls(predictors.gram, response.rho, radii, options.stopping)
    return ScaledPath(radii, solution, None, predictors.scaling, response, predictors.shrinkage)


def _score_fold(shared: tuple[Rows, FitOptions, Folds], fold: Array) -> FoldScore:
    rows, options, folds = shared
    weights, held = split_fold(rows, folds.labels_for(rows.weights), fold, folds.max_size)
    predictors = _predictors(rows._replace(weights=weights), options)
    # An indefinite matrix would reward large coefficients, so the paper scores on LPD's.
    gram, shrinkage = LPD()._held_out(held, predictors)
    scaled = _solve(predictors, options)
    return held_out_score(
        scaled, options.penalty, options.averaging, held, gram, shrinkage.converged, _ONLY_RESPONSE
    )


_combine = stage()(curve_of)

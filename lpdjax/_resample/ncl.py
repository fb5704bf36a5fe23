"""The non-convex lasso's radius path, and its corrected cross-validation."""

import numpy as np
from jax import Array

from lpdjax._fit.imputation import Mean
from lpdjax._fit.methods import LPD, Predictors, no_lowering
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import one_response
from lpdjax._fit.scaled_problem import pose
from lpdjax._fit.units import ScaledPath, UnscaledPath, to_user_units
from lpdjax._moments.rows import Rows
from lpdjax._repair.lpd import no_shrinkage
from lpdjax._resample.cv import Curve, cross_validate, curve_of
from lpdjax._resample.folds import FoldPlan, Folds, FoldScore, held_out_score, hold_out
from lpdjax._running.arrays import index_leaves, namespace
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._running.tracing import fetch
from lpdjax._solve.ball import solve_in_balls

_SMALLEST_RADIUS = 1e-4  # of the largest, as in the paper


def validate_ncl(
    rows: Rows, options: FitOptions, n_radii: int, folds: Folds, batching: Batching
) -> tuple[UnscaledPath, Curve]:
    """Fit and score one response. The grid's lambdas are the radii, or None for the paper's."""
    if options.grid.lambdas is None:
        naive = cross_validate(
            rows, options._replace(method=Mean()), FoldPlan(folds, "prediction"), batching
        )
        options = options.on_lambdas(_radii(naive.unscaled, naive.curve.index_min, n_radii))
    rows = one_response(rows, options)
    unscaled = to_user_units(_solve(_unrepaired(rows, options), options), options.penalty)
    scores = run_jobs(_score_fold, (rows, options, folds), np.arange(folds.count), batching)
    return index_leaves(
        (unscaled, curve_of(scores, unscaled.solution.converged, "corrected")), None
    )


@stage("n_radii")
def _radii(naive: UnscaledPath, index: Array, n_radii: int) -> Array:
    """Up to twice the naive lasso's l1 norm; where that is 0, up to its lambda_max."""
    xp = namespace(index)
    top = 2 * xp.sum(xp.abs(naive.solution.coef[0, index[0], 0] * naive.scaling.scale[0]))
    top = xp.where(top == 0, naive.lambdas[0, 0], top)
    return top * _SMALLEST_RADIUS ** xp.linspace(0, 1, n_radii, dtype=top.dtype)[::-1]


def _unrepaired(rows: Rows, options: FitOptions) -> Predictors:
    covariance = rows.covariance(options.averaging)
    scaling, zeros = covariance.scaling, no_lowering(covariance.scaling)
    return Predictors(rows, options.averaging, covariance.gram, scaling, no_shrinkage(zeros), zeros)


def _solve(predictors: Predictors, options: FitOptions) -> ScaledPath:
    problem = pose(predictors, options)
    radii, response = problem.lambdas, fetch(problem.response)
    solution = solve_in_balls(predictors.gram, response.rho, radii, options.stopping)  # type: ignore[arg-type]
    level = namespace(response.center).broadcast_to(response.center, (len(radii), 1))
    return ScaledPath(
        radii,
        solution,
        level,
        None,
        predictors.scaling,
        predictors.shrinkage,
        predictors.lowering,
        response.mean_square,
    )


def _score_fold(shared: tuple[Rows, FitOptions, Folds], fold: Array) -> FoldScore:
    rows, options, folds = shared
    weights, held_weights = folds.split(rows, options.family, fold)
    predictors = _unrepaired(rows._replace(weights=weights, binary_weights=False), options)
    held = hold_out(rows, weights, held_weights, folds.max_size)
    # An indefinite matrix would reward large coefficients, so the paper scores on LPD's.
    gram, shrinkage = LPD()._held_out(held.rows, predictors)
    held, path = (
        held._replace(gram=gram, converged=shrinkage.converged),
        _solve(predictors, options),
    )
    return held_out_score(path, None, options.averaging, held, rows.y, options.family, "corrected")

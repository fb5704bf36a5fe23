"""The non-convex lasso's radius path, and its corrected cross-validation."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._base.jobs import Batching, index_leaves, run_jobs
from lpdjax._base.stage import stage
from lpdjax._fit.fit import Fitted, Solved, pose, to_user_units
from lpdjax._fit.methods import LPD, Design, Mean
from lpdjax._fit.model import Model
from lpdjax._fit.responses import weights_for
from lpdjax._moments.rows import Rows
from lpdjax._repair.lpd import no_shrinkage
from lpdjax._resample.cv import Curve, cross_validate, curve_of
from lpdjax._resample.folds import FoldPlan, Folds, FoldScore, held_out_score, split_fold
from lpdjax._solve.ball import solve_in_balls

_SMALLEST_RADIUS = 1e-4  # of the largest, as in the paper
_ONLY_RESPONSE: Any = np.int32(0)


def validate_ncl(
    rows: Rows, model: Model, n_radii: int, folds: Folds, batching: Batching
) -> tuple[Fitted, Curve]:
    """Fit and score one response. The model's lambdas are the radii, or None for the paper's."""
    if model.lambdas is None:
        plan = FoldPlan((model._replace(method=Mean()),), folds, by_prediction=True)
        naive = cross_validate(rows, plan, batching)
        radii = _radii(naive.fitted, naive.curve.index_min, n_radii)
        model = model._replace(lambdas=radii)
    rows = rows._replace(weights=weights_for(rows, model.drop_missing_y)[0])
    fitted = to_user_units(_solve(_design(rows, model), model), model.penalty)
    scores = run_jobs(_score_fold, (rows, model, folds), np.arange(folds.count), batching)
    return index_leaves(fitted, None), _combine(scores, fitted.solution.converged)


@stage("n_radii")
def _radii(naive: Fitted, index: Array, n_radii: int) -> Array:
    """Up to twice the naive lasso's l1 norm; where that is 0, up to its lambda_max."""
    top = 2 * jnp.sum(jnp.abs(naive.solution.coef[0, index[0]] * naive.scaling.scale[0]))
    top = jnp.where(top == 0, naive.lambdas[0, 0], top)
    return top * _SMALLEST_RADIUS ** jnp.linspace(0, 1, n_radii, dtype=top.dtype)[::-1]


@stage()
def _design(rows: Rows, model: Model) -> Design:
    covariance = rows.covariance(model.estimator)
    untouched = no_shrinkage(covariance.scaling.scale)
    return Design(rows, model.estimator, covariance.gram, covariance.scaling, untouched)


def _solve(design: Design, model: Model) -> Solved:
    response, _, radii, *_ = pose(
        design.source, design.estimator, design.scaling, model, _ONLY_RESPONSE, None
    )
    solution = solve_in_balls(design.gram, response.rho, radii, model.stopping)
    return Solved(radii, solution, None, design.scaling, response, design.shrinkage)


def _score_fold(shared: tuple[Rows, Model, Folds], fold: Array) -> FoldScore:
    rows, model, folds = shared
    weights, held = split_fold(rows, folds.labels_for(rows.weights), fold, folds.max_size)
    design = _design(rows._replace(weights=weights), model)
    # An indefinite matrix would reward large coefficients, so the paper scores on LPD's.
    gram, shrinkage = LPD()._held_out(held, design)
    solved = _solve(design, model)
    return held_out_score(
        solved, model.penalty, model.estimator, held, gram, shrinkage.converged, _ONLY_RESPONSE
    )


_combine = stage()(curve_of)

"""The fit: moments, repair and solver in turn, then back to the user's units."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import ResponseSteps, over_responses
from lpdjax._moments.observations import Averaging, Observations, Response
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling
from lpdjax._repair.lpd import Shrinkage
from lpdjax._running.arrays import (
    index_leaves,
    namespace,
)
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching
from lpdjax._running.linalg import matmul
from lpdjax._running.record import Record
from lpdjax._solve.loss import Loss
from lpdjax._solve.path import Solution, blend, refit, solve_path
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.quadratic import Quadratic
from lpdjax._solve.status import Status, unless_repaired


class ScaledPath(Record):
    """One response's path, in the solver's units."""

    lambdas: Array
    solution: Solution
    refitted: Solution | None  # the other end of a relaxed lasso
    scaling: Scaling
    response: Response
    shrinkage: Shrinkage


class UnscaledPath(Record):
    """One response's path, in the user's units."""

    lambdas: Array
    solution: Solution
    intercept: Array
    scaling: Scaling
    response: Response
    shrinkage: Shrinkage


def fit_rows(rows: Rows, options: FitOptions, batching: Batching) -> UnscaledPath:
    """Fit every response; each leaf has a leading axis over them."""
    return over_responses(
        ResponseSteps(_prepare, _fit, options, options.drop_missing_y), rows, batching
    )


def fit_observations(
    observations: Observations, options: FitOptions, warm_start: Array | None = None
) -> UnscaledPath:
    """Fit the first response, on the source's weights as they are, as a stack of one."""
    return index_leaves(_fit_first(observations, options, warm_start), None)


def _fit(predictors: Predictors, options: FitOptions, index: Any) -> UnscaledPath:
    return to_user_units(solve(predictors, options, index), options.penalty)


def _fit_first(
    observations: Observations, options: FitOptions, warm_start: Array | None
) -> UnscaledPath:
    return to_user_units(solve_observations(observations, options, warm_start), options.penalty)


def solve_rows(rows: Rows, options: FitOptions, batching: Batching) -> ScaledPath:
    """Solve for every response; each leaf has a leading axis over them."""
    return over_responses(
        ResponseSteps(_prepare, solve, options, options.drop_missing_y), rows, batching
    )


def _prepare(rows: Rows, options: FitOptions) -> Predictors:
    return options.method._predictors(rows, options.averaging)


def solve_observations(
    observations: Observations, options: FitOptions, warm_start: Array | None = None
) -> ScaledPath:
    """Solve for the first response, on the source's weights as they are."""
    predictors = options.method._predictors(observations, options.averaging)
    return solve(predictors, options, np.int32(0), warm_start)


def solve(
    predictors: Predictors, options: FitOptions, index: Any, warm_start: Array | None = None
) -> ScaledPath:
    """Solve for response `index`. A `warm_start` is a whole path, in the user's units."""
    response, penalty, lambdas, free, start = pose(
        predictors.observations,
        predictors.averaging,
        predictors.scaling,
        options,
        index,
        warm_start,
    )
    loss = Quadratic(predictors.gram, response.rho[None])
    if free is not None:
        # The path starts from the fit on the unpenalised columns, and the grid from its gradient.
        null = refit(loss, free, penalty, options.stopping).coef
        lambdas = _grid_after(null, loss, response, penalty, options, index)
        start = null if start is None else start
    solution, refitted = solve_path(loss, lambdas, penalty, options.stopping, start)
    return ScaledPath(
        lambdas, solution, refitted, predictors.scaling, response, predictors.shrinkage
    )


@stage()
def pose(
    observations: Observations,
    averaging: Averaging,
    scaling: Scaling,
    options: FitOptions,
    index: Array,
    warm_start: Array | None,
) -> tuple[Response, Penalty, Array, Array | None, Array | None]:
    xp = namespace(observations)
    response = observations.response(index, averaging, scaling)
    valid = (response.n_rows >= 2) & xp.isfinite(response.weight + response.center)
    valid &= xp.all(xp.isfinite(scaling.scale)) & averaging.is_valid()
    response = response._replace(rho=xp.where(valid, response.rho, np.nan))
    penalty = options.penalty._scaled(scaling.scale)
    lambdas = _grid(-response.rho[None], response, penalty, options, index)
    start = None if warm_start is None else warm_start.astype(lambdas.dtype) * scaling.scale[None]
    free = penalty._unpenalised()
    return response, penalty, lambdas, None if free is None else free.astype(lambdas.dtype), start


@stage()
def _grid_after(
    null: Array, loss: Loss, response: Response, penalty: Penalty, options: FitOptions, index: Array
) -> Array:
    return _grid(loss.gradient(null), response, penalty, options, index)


def _grid(
    gradient: Array, response: Response, penalty: Penalty, options: FitOptions, index: Array
) -> Array:
    xp = namespace(gradient)
    dtype, p = gradient.dtype, gradient.shape[1]
    if options.lambdas is not None:
        return xp.asarray(
            options.lambdas if options.lambdas.ndim == 1 else options.lambdas[index], dtype
        )
    ratio = options.lambda_min_ratio
    ratio = xp.where(response.n_rows > p, 1e-4, 1e-2) if ratio is None else ratio
    top = penalty._lambda_max(gradient)
    # When nothing can enter, as for a constant response, any grid gives the same path.
    top = xp.where(top > 0, top, 1)
    return top * xp.asarray(ratio, dtype) ** xp.linspace(0, 1, options.n_lambdas, dtype=dtype)


@stage()
def to_user_units(scaled: ScaledPath, penalty: Penalty, gamma: Array | None = None) -> UnscaledPath:
    """Undo the scaling. `gamma` overrides a relaxed penalty's own."""
    xp = namespace(scaled)
    solution, scaling = scaled.solution, scaled.scaling
    if scaled.refitted is not None:
        own = penalty.gamma if gamma is None else gamma  # type: ignore[attr-defined]
        solution = blend(solution, scaled.refitted, own)
    # Dividing by the scale can round a coefficient past its bound.
    coef = penalty._scaled(xp.ones_like(scaling.scale))._clip(solution.coef / scaling.scale[None])
    intercept = scaled.response.center - matmul(coef, scaling.center)
    overflowed = solution.converged & ~xp.isfinite(intercept)
    status = unless_repaired(solution.status, scaled.shrinkage.converged)
    status = xp.where(overflowed, Status.INVALID_INPUT.value, status)
    solution = solution._replace(
        coef=coef, status=status, converged=status == Status.CONVERGED.value
    )
    return UnscaledPath(
        scaled.lambdas, solution, intercept, scaling, scaled.response, scaled.shrinkage
    )

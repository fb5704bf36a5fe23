"""The fit: moments, repair and solver in turn, then back to the user's units."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import ResponseSteps, over_responses
from lpdjax._moments.gram import Gram
from lpdjax._moments.observations import Averaging, Observations, Response
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling
from lpdjax._repair.lpd import Shrinkage
from lpdjax._running.executor import rehearse, stage
from lpdjax._running.jobs import Batching, index_leaves
from lpdjax._running.linalg import matmul
from lpdjax._running.record import Record
from lpdjax._solve.path import Solution, blend, refit, solve_path
from lpdjax._solve.penalty import Penalty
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
        ResponseSteps(_prepare_to_fit, _fit, options, options.drop_missing_y), rows, batching
    )


def fit_observations(
    observations: Observations, options: FitOptions, warm_start: Array | None = None
) -> UnscaledPath:
    """Fit the first response, on the source's weights as they are, as a stack of one."""
    rehearse(_fit_first, observations, options, warm_start)
    return index_leaves(_fit_first(observations, options, warm_start), None)


def _prepare_to_fit(rows: Rows, options: FitOptions) -> Predictors:
    rehearse(_fit_first, rows, options, None)
    return options.method._predictors(rows, options.averaging)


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
    rehearse(solve_observations, rows, options)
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
    if free is not None:
        # The path starts from the fit on the unpenalised columns, and the grid from its gradient.
        null = refit(predictors.gram, response.rho, free, penalty, options.stopping).coef
        lambdas = _grid_after(null, predictors.gram, response, penalty, options, index)
        start = null if start is None else start
    solution, refitted = solve_path(
        predictors.gram, response.rho, lambdas, penalty, options.stopping, start
    )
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
    response = observations.response(index, averaging, scaling)
    valid = (response.n_rows >= 2) & jnp.isfinite(response.weight + response.center)
    valid &= jnp.all(jnp.isfinite(scaling.scale)) & averaging.is_valid()
    response = response._replace(rho=jnp.where(valid, response.rho, jnp.nan))
    penalty = options.penalty._scaled(scaling.scale)
    lambdas = _grid(-response.rho[None], response, penalty, options, index)
    start = None if warm_start is None else warm_start.astype(lambdas.dtype) * scaling.scale[None]
    return response, penalty, lambdas, penalty._unpenalised(), start


@stage()
def _grid_after(
    null: Array, gram: Gram, response: Response, penalty: Penalty, options: FitOptions, index: Array
) -> Array:
    return _grid(gram.apply(null) - response.rho[None], response, penalty, options, index)


def _grid(
    gradient: Array, response: Response, penalty: Penalty, options: FitOptions, index: Array
) -> Array:
    dtype, p = gradient.dtype, gradient.shape[1]
    if options.lambdas is not None:
        return jnp.asarray(
            options.lambdas if options.lambdas.ndim == 1 else options.lambdas[index], dtype
        )
    ratio = options.lambda_min_ratio
    ratio = jnp.where(response.n_rows > p, 1e-4, 1e-2) if ratio is None else ratio
    top = penalty._lambda_max(gradient)
    # When nothing can enter, as for a constant response, any grid gives the same path.
    top = jnp.where(top > 0, top, 1)
    return top * jnp.asarray(ratio, dtype) ** jnp.linspace(0, 1, options.n_lambdas, dtype=dtype)


@stage()
def to_user_units(scaled: ScaledPath, penalty: Penalty, gamma: Array | None = None) -> UnscaledPath:
    """Undo the scaling. `gamma` overrides a relaxed penalty's own."""
    solution, scaling = scaled.solution, scaled.scaling
    if scaled.refitted is not None:
        own = penalty.gamma if gamma is None else gamma  # type: ignore[attr-defined]
        solution = blend(solution, scaled.refitted, own)
    # Dividing by the scale can round a coefficient past its bound.
    coef = penalty._scaled(jnp.ones_like(scaling.scale))._clip(solution.coef / scaling.scale[None])
    intercept = scaled.response.center - matmul(coef, scaling.center)
    overflowed = solution.converged & ~jnp.isfinite(intercept)
    status = unless_repaired(solution.status, scaled.shrinkage.converged)
    status = jnp.where(overflowed, Status.INVALID_INPUT.value, status)
    solution = solution._replace(
        coef=coef, status=status, converged=status == Status.CONVERGED.value
    )
    return UnscaledPath(
        scaled.lambdas, solution, intercept, scaling, scaled.response, scaled.shrinkage
    )

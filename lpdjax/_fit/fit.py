"""The fit: the method's predictors, the family's loss and the solver in turn."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fit.grid import lambdas_for
from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions, Grid
from lpdjax._fit.units import ScaledPath, UnscaledPath, to_user_units
from lpdjax._moments.filled import FilledRows
from lpdjax._moments.observations import Averaging, Observations, Response
from lpdjax._moments.rows import Annotations
from lpdjax._moments.scaling import Scaling
from lpdjax._moments.sums import RunningSums
from lpdjax._running.arrays import cast_floats, index_leaves, namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import square_root
from lpdjax._running.record import Record
from lpdjax._running.tracing import fetch
from lpdjax._solve.families.family import Family, Outcome
from lpdjax._solve.likelihood import likelihood_of
from lpdjax._solve.loss import Loss, Quadratic
from lpdjax._solve.path import Solution, refit, solve_path, wants_float64
from lpdjax._solve.penalty import Penalty


class Posed(Record):
    penalty: Penalty  # in the solver's units
    lambdas: Array
    free: Array | None  # (1, K * p): 1 on the unpenalised columns
    start: Array | None
    response: Response


def fit(
    observations: Observations, options: FitOptions, warm_start: Array | None = None
) -> UnscaledPath:
    """One response's path, from rows or from sums.

    Responses, folds and replicates take the same three steps, and share the first where they can.
    """
    predictors = predictors_of(observations, options)  # the moments and their repair, or the fill
    path = solve(predictors, options, warm_start=warm_start)
    return to_user_units(path, options.penalty)


def predictors_of(observations: Observations, options: FitOptions) -> Predictors:
    return options.method._predictors(observations, options.averaging, options.quadratic)


def solve(
    predictors: Predictors, options: FitOptions, y: Any = None, warm_start: Array | None = None
) -> ScaledPath:
    """Solve for the observations' own response, or for y, shape (n, 1), if they are rows.

    A `warm_start` is a whole path, in the user's units.
    """
    rows: Any = predictors.observations
    if not isinstance(rows, RunningSums):
        y = rows.y if y is None else y
        y = y if options.drop_missing_y else options.method._response(y, rows.weights)
        predictors = predictors._replace(observations=rows._replace(y=y))
    path = _solve(predictors, options, warm_start)
    # Rows give their moments again in float64. The digits of sums are already lost.
    ends = [path.solution, *(path.refitted or ())[:1]]
    if isinstance(rows, RunningSums) or not wants_float64(ends, predictors):
        return path
    wide = options.method._widened(predictors)
    options = cast_floats(fetch(options.on_lambdas(path.lambdas)), np.float64)
    return cast_floats(fetch(_solve(wide, options, warm_start)), np.float32)


def _solve(predictors: Predictors, options: FitOptions, warm_start: Array | None) -> ScaledPath:
    posed, loss = pose(predictors, options, warm_start)
    penalty, lambdas, start = posed.penalty, posed.lambdas, posed.start
    if posed.free is not None or not options.quadratic or not options.averaging.standardize:
        # The path starts from the fit on the unpenalised columns, and the grid from its gradient.
        free = posed.free
        null = None if free is None else refit(loss, free, penalty, options.stopping).coef
        start = null if start is None else start
        if options.grid.lambdas is None:
            uneven = free is not None or not options.averaging.standardize
            lambdas = _grid_after(
                null, loss, posed, options.grid, options.family._n_outputs, uneven
            )
    solution, refitted = solve_path(loss, lambdas, penalty, options.stopping, start)

    def level(end: Solution) -> Array:
        if options.quadratic:
            center = fetch(posed.response.center)
            return namespace(center).broadcast_to(center, (len(lambdas), 1))
        return _intercepts(loss, end.coef)

    return ScaledPath(
        lambdas=lambdas,
        solution=solution,
        level=level(solution),
        refitted=None if refitted is None else (refitted, level(refitted)),
        scaling=predictors.scaling,
        shrinkage=predictors.shrinkage,
        lowering=predictors.lowering,
        y_variance=posed.response.mean_square,
    )


def pose(
    predictors: Predictors, options: FitOptions, warm_start: Array | None = None
) -> tuple[Posed, Loss]:
    """The penalty, the grid and the loss, in the solver's units."""
    observations, averaging = predictors.observations, predictors.averaging
    # Neither the Gram matrix nor the method passes through a stage, which would copy or key on it.
    posed = _pose(
        observations, averaging, predictors.scaling, options._replace(method=None), warm_start
    )
    if predictors.gram is not None:
        return posed, Quadratic(predictors.gram, index_leaves(posed.response.rho, None))
    assert isinstance(observations, FilledRows)
    saturates = options.grid.may_saturate
    return posed, _likelihood(
        observations, posed.response, options.family, averaging.center, saturates
    )


@stage()
def _pose(
    observations: Observations,
    averaging: Averaging,
    scaling: Scaling,
    options: FitOptions,
    warm_start: Array | None,
) -> Posed:
    xp, p = namespace(scaling.scale), len(scaling.scale)
    response = observations.response(averaging, scaling)
    valid = (response.n_rows >= 2) & xp.isfinite(response.weight + response.center)
    valid &= xp.all(xp.isfinite(scaling.scale)) & averaging.is_valid()
    response = response._replace(rho=xp.where(valid, response.rho, np.nan))
    penalty = options.penalty._scaled(scaling.scale)
    lambdas = lambdas_for(options.grid, -response.rho[None], penalty, None, response.n_rows > p)
    if (n_outputs := options.family._n_outputs) > 1:
        penalty = penalty._take(xp.tile(xp.arange(p, dtype=np.int32), n_outputs))
    start = None if warm_start is None else warm_start.astype(lambdas.dtype) * scaling.scale[None]
    free = penalty._unpenalised()
    if free is not None:
        free = xp.broadcast_to(free, (1, n_outputs * p)).astype(lambdas.dtype)
    return Posed(penalty, lambdas, free, start, response)


@stage("family", "intercept", "may_saturate")
def _likelihood(
    rows: FilledRows, response: Response, family: Family, intercept: bool, may_saturate: bool
) -> Loss:
    xp = namespace(rows.z)
    # What made rho NaN, such as too few rows, must reach the status here too.
    z = rows.z + xp.where(xp.isnan(response.rho), response.rho, 0)[None]
    outcome = outcome_of(rows.y, rows.weights, rows.annotations)
    return likelihood_of(family, z, outcome, intercept and family._has_intercept, may_saturate)


def outcome_of(y: Array, weights: Array, annotations: Annotations) -> Outcome:
    xp = namespace(y, weights)
    weights = xp.where(xp.isnan(y[:, 0]), 0, weights)
    return Outcome(y[:, 0], weights, annotations.offset, annotations.event, annotations.strata)


@stage("n_outputs", "uneven")
def _grid_after(
    null: Array | None, loss: Loss, posed: Posed, grid: Grid, n_outputs: int, uneven: bool
) -> Array:
    gradient = loss.gradient_at_zero() if null is None else loss.gradient(null)
    spread = square_root(loss.diagonal()) if uneven else None
    tall = posed.response.n_rows > grid.tall_from * (gradient.shape[1] // n_outputs)
    return lambdas_for(grid, gradient, posed.penalty, spread, tall)


@stage()
def _intercepts(loss: Any, coef: Array) -> Array:
    return loss.intercept(coef)

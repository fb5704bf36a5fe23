"""What the solver is given: the loss, the penalty and the lambdas, in its own units."""

import numpy as np
from jax import Array

from lpdjax._fit.grid import lambdas_for
from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions, Grid
from lpdjax._moments.filled import FilledRows
from lpdjax._moments.observations import Averaging, Observations, Response
from lpdjax._moments.rows import Annotations
from lpdjax._moments.scaling import Scaling
from lpdjax._running.arrays import index_leaves, namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import square_root
from lpdjax._running.record import Record
from lpdjax._solve.families.family import Family, Outcome
from lpdjax._solve.likelihood import likelihood_of
from lpdjax._solve.loss import Loss, Quadratic
from lpdjax._solve.path import refit
from lpdjax._solve.penalty import Penalty, ScaledPenalty


class ScaledProblem(Record):
    loss: Loss
    penalty: ScaledPenalty
    lambdas: Array
    start: Array | None  # (1, K * p), or a row for each lambda
    response: Response


def pose(
    predictors: Predictors, options: FitOptions, warm_start: Array | None = None
) -> ScaledProblem:
    observations, averaging = predictors.observations, predictors.averaging
    scaling, family, grid = predictors.scaling, options.family, options.grid
    loss: Loss
    if predictors.gram is not None:
        response = _response(observations, averaging, scaling)
        loss = Quadratic(predictors.gram, index_leaves(response.rho, None))
    else:
        loss, response = _likelihood(observations, family, averaging.center, grid.may_saturate)  # type: ignore[arg-type]
    penalty, free, start = _scaled(options.penalty, warm_start, scaling.scale, family._n_outputs)
    # The path starts from the fit on the unpenalised columns, and the grid from its gradient.
    null = None if free is None else refit(loss, free, penalty, options.stopping).coef
    uneven = free is not None or not averaging.standardize
    lambdas = _lambdas(grid, loss, null, penalty, response, uneven)
    return ScaledProblem(loss, penalty, lambdas, null if start is None else start, response)


def outcome_of(y: Array, weights: Array, annotations: Annotations) -> Outcome:
    xp = namespace(y, weights)
    weights = xp.where(xp.isnan(y[:, 0]), 0, weights)
    return Outcome(y[:, 0], weights, annotations.offset, annotations.event, annotations.strata)


@stage()
def _response(observations: Observations, averaging: Averaging, scaling: Scaling) -> Response:
    xp, response = namespace(scaling.scale), observations.response(averaging, scaling)
    valid = (response.n_rows >= 2) & xp.isfinite(response.weight + response.center)
    valid &= xp.all(xp.isfinite(scaling.scale)) & averaging.is_valid()
    return response._replace(rho=xp.where(valid, response.rho, np.nan))


@stage("family", "intercept", "may_saturate")
def _likelihood(
    rows: FilledRows, family: Family, intercept: bool, may_saturate: bool
) -> tuple[Loss, Response]:
    """A likelihood has no moments of its response, so its linear predictor has a unit variance."""
    xp, outcome = namespace(rows), outcome_of(rows.y, rows.weights, rows.annotations)
    loss = likelihood_of(family, rows.z, outcome, intercept, may_saturate)
    n_rows, one = xp.sum(outcome.weights != 0, dtype=np.int32), xp.ones((), rows.z.dtype)
    valid = (n_rows >= 2) & xp.all(xp.isfinite(rows.scaling.scale)) & xp.all(rows.weights >= 0)
    loss = loss._replace(null_gradient=xp.where(valid, loss.null_gradient, np.nan))
    return loss, Response(0 * rows.scaling.scale, 0 * one, one, outcome.weights.sum(), n_rows)


@stage("n_outputs")
def _scaled(
    given: Penalty, warm_start: Array | None, scale: Array, n_outputs: int
) -> tuple[ScaledPenalty, Array | None, Array | None]:
    """The penalty; 1 on each column that is free of it, if any may be; and the start."""
    xp, p = namespace(scale), len(scale)
    penalty = given._scaled(scale)
    if n_outputs > 1:
        penalty = penalty._take(xp.tile(xp.arange(p, dtype=np.int32), n_outputs))
    if (free := penalty._unpenalised()) is not None:
        free = xp.broadcast_to(free, (1, n_outputs * p)).astype(scale.dtype)
    return (
        penalty,
        free,
        None if warm_start is None else warm_start.astype(scale.dtype) * scale[None],
    )


@stage("uneven")
def _lambdas(
    grid: Grid,
    loss: Loss,
    null: Array | None,
    penalty: ScaledPenalty,
    response: Response,
    uneven: bool,
) -> Array:
    if grid.lambdas is not None:
        return namespace(response).asarray(grid.lambdas, response.rho.dtype)
    gradient = loss.gradient_at_zero() if null is None else loss.gradient(null)
    spread = square_root(loss.diagonal()) if uneven else None
    tall = response.n_rows > grid.tall_from * len(response.rho)
    return lambdas_for(grid, gradient, penalty, spread, tall)

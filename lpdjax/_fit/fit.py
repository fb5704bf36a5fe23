"""The fit: moments, repair and solver in turn, then back to the user's units."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._base.jobs import Batching, index_leaves
from lpdjax._base.linalg import matmul
from lpdjax._base.record import Record
from lpdjax._base.stage import rehearse, stage
from lpdjax._fit.methods import Design
from lpdjax._fit.model import Model
from lpdjax._fit.responses import Task, over_responses
from lpdjax._moments.gram import Gram
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling
from lpdjax._moments.source import Estimator, Response, Source
from lpdjax._repair.lpd import Shrinkage
from lpdjax._solve.path import Solution, blend, refit, solve_path
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status, unless_repaired


class Solved(Record):
    """One response's path, in the solver's units."""

    lambdas: Array
    solution: Solution
    refitted: Solution | None  # the other end of a relaxed lasso
    scaling: Scaling
    response: Response
    shrinkage: Shrinkage


class Fitted(Record):
    """One response's path, in the user's units."""

    lambdas: Array
    solution: Solution
    intercept: Array
    scaling: Scaling
    response: Response
    shrinkage: Shrinkage


def fit_rows(rows: Rows, model: Model, batching: Batching) -> Fitted:
    """Fit every response; each leaf has a leading axis over them."""
    return over_responses(Task(_prepare_to_fit, _fit, model, model.drop_missing_y), rows, batching)


def fit_source(source: Source, model: Model, warm_start: Array | None = None) -> Fitted:
    """Fit the first response, on the source's weights as they are, as a stack of one."""
    rehearse(_fit_first, source, model, warm_start)
    return index_leaves(_fit_first(source, model, warm_start), None)


def _prepare_to_fit(rows: Rows, model: Model) -> Design:
    rehearse(_fit_first, rows, model, None)
    return model.method._design(rows, model.estimator)


def _fit(design: Design, model: Model, index: Any) -> Fitted:
    return to_user_units(solve(design, model, index), model.penalty)


def _fit_first(source: Source, model: Model, warm_start: Array | None) -> Fitted:
    return to_user_units(solve_source(source, model, warm_start), model.penalty)


def solve_rows(rows: Rows, model: Model, batching: Batching) -> Solved:
    """Solve for every response; each leaf has a leading axis over them."""
    return over_responses(Task(_prepare, solve, model, model.drop_missing_y), rows, batching)


def _prepare(rows: Rows, model: Model) -> Design:
    rehearse(solve_source, rows, model)
    return model.method._design(rows, model.estimator)


def solve_source(source: Source, model: Model, warm_start: Array | None = None) -> Solved:
    """Solve for the first response, on the source's weights as they are."""
    design = model.method._design(source, model.estimator)
    return solve(design, model, np.int32(0), warm_start)


def solve(design: Design, model: Model, index: Any, warm_start: Array | None = None) -> Solved:
    """Solve for response `index`. A `warm_start` is a whole path, in the user's units."""
    response, penalty, lambdas, free, start = pose(
        design.source, design.estimator, design.scaling, model, index, warm_start
    )
    if free is not None:
        # The path starts from the fit on the unpenalised columns, and the grid from its gradient.
        null = refit(design.gram, response.rho, free, penalty, model.stopping).coef
        lambdas = _grid_after(null, design.gram, response, penalty, model, index)
        start = null if start is None else start
    solution, refitted = solve_path(
        design.gram, response.rho, lambdas, penalty, model.stopping, start
    )
    return Solved(lambdas, solution, refitted, design.scaling, response, design.shrinkage)


@stage()
def pose(
    source: Source,
    estimator: Estimator,
    scaling: Scaling,
    model: Model,
    index: Array,
    warm_start: Array | None,
) -> tuple[Response, Penalty, Array, Array | None, Array | None]:
    response = source.response(index, estimator, scaling)
    valid = (response.n_rows >= 2) & jnp.isfinite(response.weight + response.center)
    valid &= jnp.all(jnp.isfinite(scaling.scale)) & estimator.is_valid()
    response = response._replace(rho=jnp.where(valid, response.rho, jnp.nan))
    penalty = model.penalty._scaled(scaling.scale)
    lambdas = _grid(-response.rho[None], response, penalty, model, index)
    start = None if warm_start is None else warm_start.astype(lambdas.dtype) * scaling.scale[None]
    return response, penalty, lambdas, penalty._unpenalised(), start


@stage()
def _grid_after(
    null: Array, gram: Gram, response: Response, penalty: Penalty, model: Model, index: Array
) -> Array:
    return _grid(gram.apply(null) - response.rho[None], response, penalty, model, index)


def _grid(
    gradient: Array, response: Response, penalty: Penalty, model: Model, index: Array
) -> Array:
    dtype, p = gradient.dtype, gradient.shape[1]
    if model.lambdas is not None:
        return jnp.asarray(
            model.lambdas if model.lambdas.ndim == 1 else model.lambdas[index], dtype
        )
    ratio = model.lambda_min_ratio
    ratio = jnp.where(response.n_rows > p, 1e-4, 1e-2) if ratio is None else ratio
    top = penalty._lambda_max(gradient)
    # When nothing can enter, as for a constant response, any grid gives the same path.
    top = jnp.where(top > 0, top, 1)
    return top * jnp.asarray(ratio, dtype) ** jnp.linspace(0, 1, model.n_lambdas, dtype=dtype)


@stage()
def to_user_units(solved: Solved, penalty: Penalty, gamma: Array | None = None) -> Fitted:
    """Undo the scaling. `gamma` overrides a relaxed penalty's own."""
    solution, scaling = solved.solution, solved.scaling
    if solved.refitted is not None:
        own = penalty.gamma if gamma is None else gamma  # type: ignore[attr-defined]
        solution = blend(solution, solved.refitted, own)
    # Dividing by the scale can round a coefficient past its bound.
    coef = penalty._scaled(jnp.ones_like(scaling.scale))._clip(solution.coef / scaling.scale[None])
    intercept = solved.response.center - matmul(coef, scaling.center)
    overflowed = solution.converged & ~jnp.isfinite(intercept)
    status = unless_repaired(solution.status, solved.shrinkage.converged)
    status = jnp.where(overflowed, Status.INVALID_INPUT.value, status)
    solution = solution._replace(
        coef=coef, status=status, converged=status == Status.CONVERGED.value
    )
    return Fitted(solved.lambdas, solution, intercept, scaling, solved.response, solved.shrinkage)

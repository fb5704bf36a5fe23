"""The fit: the method's predictors, the family's loss and the solver in turn."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._fit.scaled_problem import pose
from lpdjax._fit.units import ScaledPath, UnscaledPath, to_user_units
from lpdjax._moments.observations import Observations
from lpdjax._moments.sums import RunningSums
from lpdjax._running.arrays import cast_floats, namespace
from lpdjax._running.executor import stage
from lpdjax._running.tracing import fetch
from lpdjax._solve.path import Solution, solve_path, wants_float64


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
    predictors: Predictors,
    options: FitOptions,
    y: Array | None = None,
    warm_start: Array | None = None,
) -> ScaledPath:
    """Solve for the observations' own response, or for y, shape (n, 1), if they are rows.

    A `warm_start` is a whole path, in the user's units.
    """
    predictors = _with_response(predictors, options, y)
    path = _solve(predictors, options, warm_start)
    # Rows give their moments again in float64. The digits of sums are already lost.
    ends = [path.solution, *(path.refitted or ())[:1]]
    if isinstance(predictors.observations, RunningSums) or not wants_float64(ends, predictors):
        return path
    wide = options.method._widened(predictors)
    options = cast_floats(fetch(options.on_lambdas(path.lambdas)), np.float64)
    return cast_floats(fetch(_solve(wide, options, warm_start)), np.float32)


def _with_response(predictors: Predictors, options: FitOptions, y: Array | None) -> Predictors:
    rows: Any = predictors.observations
    if isinstance(rows, RunningSums):
        return predictors
    y = rows.y if y is None else y
    y = y if options.drop_missing_y else options.method._response(y, rows.weights)
    return predictors._replace(observations=rows._replace(y=y))


def _solve(predictors: Predictors, options: FitOptions, warm_start: Array | None) -> ScaledPath:
    problem = pose(predictors, options, warm_start)
    loss, lambdas = problem.loss, problem.lambdas
    solution, refitted = solve_path(loss, lambdas, problem.penalty, options.stopping, problem.start)

    def level(end: Solution) -> Array:
        if options.quadratic or not options.wants_intercepts:
            center = fetch(problem.response.center)
            return namespace(center).broadcast_to(center, (len(lambdas), options.family._n_outputs))
        return _intercepts(loss, end.coef)

    return ScaledPath(
        lambdas=lambdas,
        solution=solution,
        level=level(solution),
        refitted=None if refitted is None else (refitted, level(refitted)),
        scaling=predictors.scaling,
        shrinkage=predictors.shrinkage,
        lowering=predictors.lowering,
        y_variance=problem.response.mean_square,
    )


def grid_of(predictors: Predictors, options: FitOptions) -> Array:
    """The lambdas that `solve` would follow."""
    return pose(_with_response(predictors, options, None), options).lambdas


@stage()
def _intercepts(loss: Any, coef: Array) -> Array:
    if namespace(coef) is not np:
        return loss.intercept(coef)
    is_new = np.r_[True, (coef[1:] != coef[:-1]).any(axis=1)]  # a path that ends repeats itself
    return loss.intercept(coef[is_new])[np.cumsum(is_new) - 1]

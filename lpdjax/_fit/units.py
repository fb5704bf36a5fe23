"""Back from the solver's units to the user's."""

from jax import Array

from lpdjax._fit.fit import ScaledPath, predictors_of, prepare_predictors, solve
from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import ResponseSteps, over_responses
from lpdjax._moments.observations import Observations
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling
from lpdjax._repair.lpd import Shrinkage
from lpdjax._running.arrays import index_leaves, namespace, stop_gradient
from lpdjax._running.derivatives import derivative_only_if, refuse_derivatives
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching
from lpdjax._running.linalg import matmul
from lpdjax._running.record import Record
from lpdjax._solve.path import Solution
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status, unless_repaired


class UnscaledPath(Record):
    """One response's path, in the user's units."""

    lambdas: Array
    solution: Solution  # with coefficients of shape (L, K, p)
    intercept: Array  # (L, K)
    level: Array
    scaling: Scaling
    shrinkage: Shrinkage
    lowering: Array
    y_variance: Array


def fit_rows(rows: Rows, options: FitOptions, batching: Batching) -> UnscaledPath:
    """Fit every response; each leaf has a leading axis over them."""
    return over_responses(ResponseSteps(prepare_predictors, _finish, options), rows, batching)


def _finish(predictors: Predictors, y: Array, options: FitOptions, _: None) -> UnscaledPath:
    return to_user_units(solve(predictors, options, y), options.penalty)


@stage()
def to_user_units(scaled: ScaledPath, penalty: Penalty, gamma: Array | None = None) -> UnscaledPath:
    """Undo the scaling. `gamma` overrides a relaxed penalty's own."""
    xp, scaling = namespace(scaled.lambdas), scaled.scaling
    solution, level = scaled.relaxed(getattr(penalty, "gamma", None) if gamma is None else gamma)
    coef = solution.coef.reshape(-1, len(scaling.scale)) / scaling.scale[None]
    # Dividing by the scale can round a coefficient past its bound.
    coef = coef + stop_gradient(penalty._scaled(xp.ones_like(scaling.scale))._clip(coef) - coef)
    intercept = level - matmul(coef, scaling.center).reshape(level.shape)
    overflowed = solution.converged & ~xp.all(xp.isfinite(intercept), axis=1)
    status = unless_repaired(solution.status, scaled.shrinkage.converged)
    status = xp.where(overflowed, Status.INVALID_INPUT.value, status)
    converged, coef = status == Status.CONVERGED.value, coef.reshape(*level.shape, -1)
    coef, intercept, level = derivative_only_if(converged, (coef, intercept, level))
    solution = solution._replace(coef=coef, status=status, converged=converged)
    return UnscaledPath(
        scaled.lambdas,
        solution,
        intercept,
        level,
        scaling,
        scaled.shrinkage,
        scaled.lowering,
        scaled.y_variance,
    )


def fit_sums(sums: Observations, options: FitOptions, warm_start: Array | None) -> UnscaledPath:
    """As `fit_rows`, for sums, which hold one response."""
    sums = refuse_derivatives(sums, "Sums", "Use fit_path.")
    scaled = solve(predictors_of(sums, options), options, None, warm_start)
    return index_leaves(to_user_units(scaled, options.penalty), None)

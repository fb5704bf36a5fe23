"""Back from the solver's units to the user's."""

from typing import Any

from jax import Array

from lpdjax._moments.scaling import Scaling
from lpdjax._repair.lpd import Shrinkage
from lpdjax._running.arrays import namespace, stop_gradient
from lpdjax._running.derivatives import derivative_only_if
from lpdjax._running.executor import stage
from lpdjax._running.linalg import matmul
from lpdjax._running.record import Record
from lpdjax._solve.path import Solution, blend
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status, unless_repaired


class ScaledPath(Record):
    """One response's path, in the solver's units. A family with K outputs has K * p columns."""

    lambdas: Array
    solution: Solution
    level: Array  # (L, K): the linear predictor of a row at the columns' centres
    refitted: "tuple[Solution, Array] | None"  # the same two, at the other end of a relaxed lasso
    scaling: Scaling
    shrinkage: Shrinkage
    lowering: Array
    y_variance: Array

    def relaxed(self, gamma: Any) -> tuple[Solution, Array]:
        if self.refitted is None:
            return self.solution, self.level
        (solution, level), xp = self.refitted, namespace(self.level, gamma)
        gamma = xp.asarray(gamma, level.dtype)
        return blend(self.solution, solution, gamma), level + gamma * (self.level - level)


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

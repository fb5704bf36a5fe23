"""The replicates behind bolasso and stability selection, for one response."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fit.fit import predictors_of, solve
from lpdjax._fit.options import FitOptions
from lpdjax._fit.units import ScaledPath, to_user_units
from lpdjax._moments.rows import Rows
from lpdjax._resample.draws import Draws, bootstrap_sample, classes_of, half_sample
from lpdjax._running.arrays import count_in_rows, namespace
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Summed
from lpdjax._running.record import Record
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status, standing_status, unless_repaired


class Resampling(Record):
    rows: Rows  # with weight 0 on the rows that the response leaves out
    options: FitOptions
    draws: Draws
    chosen: Any = None  # the index of the lambda whose coefficients a bootstrap keeps


class BootstrapReplicate(Record):
    coef: Array  # (K, p), at the chosen lambda
    status: Array  # the same
    selected: Any  # (L, p), summed over the replicates that converged there
    converged: Any  # (L,), summed


class HalfSample(Record):
    selected: Any  # (p,), summed
    status: Array


def _solve_weighted(plan: Resampling, weights: Array, binary: bool) -> ScaledPath:
    rows = plan.options.method._resampled(
        plan.rows._replace(weights=weights, binary_weights=binary)
    )
    return solve(predictors_of(rows, plan.options), plan.options._replace(wants_intercepts=False))


def half_sample_replicate(plan: Resampling, index: Array) -> HalfSample:
    """The path must stop at its first point with more than q coefficients for each output."""
    rows, options = plan.rows, plan.options
    weights = half_sample(plan.draws, index, rows.weights, classes_of(rows, options.family))
    q = (options.stopping.max_features or 0) // options.family._n_outputs
    return _first_columns(_solve_weighted(plan, weights, rows.binary_weights), options.penalty, q)


@stage("q")
def _first_columns(path: ScaledPath, penalty: Penalty, q: int) -> HalfSample:
    """The last support of at most q columns, and the largest of the next entrants that fit."""
    xp, solution, p = namespace(path.lambdas), path.solution, len(path.scaling.scale)
    coef = solution.coef.reshape(len(path.lambdas), -1, p)
    supports = xp.any(coef != 0, axis=1)
    n_within = xp.sum(xp.cumsum(count_in_rows(supports) > q) == 0, dtype=np.int32)
    within = supports[xp.maximum(n_within - 1, 0)] & (n_within > 0)
    beyond = coef[xp.minimum(n_within, len(coef) - 1)]
    sizes = xp.max(penalty._scaled(path.scaling.scale)._sizes(beyond), axis=0)
    sizes = xp.where(within, np.inf, sizes)
    # Ties with the first that does not fit are left out too, so that a group stays whole.
    selected = sizes > (xp.sort(sizes)[p - 1 - q] if q < p else 0)
    status = unless_repaired(solution.status, path.shrinkage.converged)
    stopped = (status == Status.MAX_FEATURES.value) | (status == Status.SATURATED.value)
    read = xp.arange(len(coef), dtype=np.int32) <= n_within
    worst = xp.max(xp.where(stopped | ~read, Status.CONVERGED.value, status))
    # A failed replicate selects nothing, which keeps the error bound valid.
    return HalfSample(Summed(selected & (worst == Status.CONVERGED.value)), worst)


def pairs_replicate(plan: Resampling, index: Array) -> BootstrapReplicate:
    weights = bootstrap_sample(plan.draws, index, plan.rows.weights)
    return tally(_solve_weighted(plan, weights, binary=False), plan.options.penalty, plan.chosen)


@stage()
def tally(path: ScaledPath, penalty: Penalty, chosen: Array) -> BootstrapReplicate:
    solution = to_user_units(path, penalty).solution
    status = standing_status(solution.status)
    converged = status == Status.CONVERGED.value
    return BootstrapReplicate(
        coef=solution.coef[chosen],
        status=status[chosen],
        selected=Summed((solution.coef != 0).any(axis=1) & converged[:, None]),
        converged=Summed(converged),
    )

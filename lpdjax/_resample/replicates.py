"""The replicates behind bolasso and stability selection, for one response."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fill.calibration import calibrate, mean_filler
from lpdjax._fit.fit import ScaledPath, solve, solve_observations, to_user_units
from lpdjax._fit.methods import Calibrated, Mean, Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._moments.rows import Rows
from lpdjax._resample.draws import bootstrap_sample, half_sample, rows_with_replacement
from lpdjax._running.arrays import (
    namespace,
)
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Summed
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status, unless_repaired


class Resampling(Record):
    rows: Rows  # with weight 0 on the rows that the response leaves out
    options: FitOptions
    seed: Any
    chosen: Any = None  # the index of the lambda whose coefficients a bootstrap keeps


class BootstrapReplicate(Record):
    coef: Array  # (p,), at the chosen lambda
    status: Array  # the same
    selected: Any  # (L, p), summed over the replicates that converged there
    converged: Any  # (L,), summed


class HalfSample(Record):
    selected: Any  # (p,), summed
    status: Array


class Residuals(Record):
    """What the modified residual bootstrap resamples, and the one design that serves it."""

    predictors: Predictors
    fitted: Array
    residuals: Array
    options: FitOptions
    seed: Any
    chosen: Any


def _solve_weighted(plan: Resampling, weights: Array, binary: bool) -> ScaledPath:
    rows = plan.rows._replace(weights=weights, binary_weights=binary)
    return solve_observations(rows, plan.options)


def half_sample_replicate(plan: Resampling, index: Array) -> HalfSample:
    weights = half_sample(plan.seed, index, plan.rows.weights)
    return _last_support(_solve_weighted(plan, weights, plan.rows.binary_weights))


@stage()
def _last_support(scaled: ScaledPath) -> HalfSample:
    """The path stopped at `max_features`, so its last point is the last with at most q columns."""
    xp = namespace(scaled)
    status = unless_repaired(scaled.solution.status, scaled.shrinkage.converged)
    worst = xp.max(xp.where(status == Status.MAX_FEATURES.value, Status.CONVERGED.value, status))
    # A failed replicate selects nothing, which keeps the error bound valid.
    selected = (scaled.solution.coef[-1] != 0) & (worst == Status.CONVERGED.value)
    return HalfSample(Summed(selected), worst)


def pairs_replicate(plan: Resampling, index: Array) -> BootstrapReplicate:
    weights = bootstrap_sample(plan.seed, index, plan.rows.weights)
    return _tally(_solve_weighted(plan, weights, binary=False), plan.options.penalty, plan.chosen)


@stage()
def _tally(scaled: ScaledPath, penalty: Penalty, chosen: Array) -> BootstrapReplicate:
    solution = to_user_units(scaled, penalty).solution
    return BootstrapReplicate(
        coef=solution.coef[chosen],
        status=solution.status[chosen],
        selected=Summed((solution.coef != 0) & solution.converged[:, None]),
        converged=Summed(solution.converged),
    )


def prepare_residuals(plan: Resampling, coef: Array, threshold: Any) -> Residuals:
    """Residuals of the filled rows about `coef`, thresholded (Chatterjee and Lahiri 2011)."""
    rows, method, averaging = plan.rows, plan.options.method, plan.options.averaging
    if isinstance(method, Mean):
        filled = mean_filler(rows.x, rows.weights).fill(rows.x)[0]
        predictors = method._predictors(rows, averaging)
    else:
        calibration = calibrate(rows.x, rows.weights)
        filled = calibration.x
        shared = (calibration,) if isinstance(method, Calibrated) else ()
        predictors = method._predictors(rows, averaging, *shared)
    fitted, residuals = _residuals(filled, rows, predictors, coef, threshold)
    return Residuals(predictors, fitted, residuals, plan.options, plan.seed, plan.chosen)


@stage()
def _residuals(
    filled: Array, rows: Rows, predictors: Predictors, coef: Array, threshold: Any
) -> tuple[Array, Array]:
    xp = namespace(filled)
    y, z = rows.y[:, 0], predictors.scaling.apply(filled)
    used = ~xp.isnan(y) & (rows.weights > 0)
    weights = xp.where(used, rows.weights, 0)
    shares = divide(weights, xp.sum(weights))

    def split(beta: Array) -> tuple[Array, Array]:
        fitted = matmul(z, beta)
        residuals = xp.where(used, y - fitted, 0)
        mean = matmul(shares, residuals)
        return fitted + (mean if predictors.averaging.center else 0), residuals - mean

    beta = coef * predictors.scaling.scale
    if threshold is None:  # one standard error, were the columns uncorrelated
        variance = matmul(shares, split(beta)[1] ** 2) / xp.sum(used, dtype=y.dtype)
        threshold = xp.sqrt(divide(variance, matmul(shares, xp.where(used[:, None], z, 0) ** 2)))
    fitted, residuals = split(xp.where(xp.abs(beta) > threshold, beta, 0))
    return xp.where(used, fitted, np.nan), residuals


def residual_replicate(plan: Residuals, index: Array) -> BootstrapReplicate:
    y = _resampled_response(plan.fitted, plan.residuals, plan.seed, index)
    predictors = plan.predictors._replace(observations=plan.predictors.observations._replace(y=y))
    return _tally(solve(predictors, plan.options, 0), plan.options.penalty, plan.chosen)


@stage()
def _resampled_response(fitted: Array, residuals: Array, seed: Array, index: Array) -> Array:
    xp = namespace(fitted)
    return (fitted + residuals[rows_with_replacement(seed, index, ~xp.isnan(fitted))])[:, None]

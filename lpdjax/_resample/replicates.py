"""The replicates behind bolasso and stability selection, for one response."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from lpdjax._base.jobs import Summed
from lpdjax._base.linalg import divide, matmul
from lpdjax._base.record import Record
from lpdjax._base.stage import rehearse, stage
from lpdjax._fit.calibration import calibrate, mean_filler
from lpdjax._fit.fit import Solved, solve, solve_source, to_user_units
from lpdjax._fit.methods import Calibrated, Design, Mean
from lpdjax._fit.model import Model
from lpdjax._moments.rows import Rows
from lpdjax._resample.draws import bootstrap_sample, half_sample, rows_with_replacement
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status, unless_repaired


class Resampling(Record):
    rows: Rows  # with weight 0 on the rows that the response leaves out
    model: Model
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

    design: Design
    fitted: Array
    residuals: Array
    model: Model
    seed: Any
    chosen: Any


def _solve_weighted(plan: Resampling, weights: Array, binary: bool) -> Solved:
    rows = plan.rows._replace(weights=weights, binary_weights=binary)
    rehearse(solve_source, rows, plan.model)
    return solve_source(rows, plan.model)


def half_sample_replicate(plan: Resampling, index: Array) -> HalfSample:
    weights = half_sample(plan.seed, index, plan.rows.weights)
    return _last_support(_solve_weighted(plan, weights, plan.rows.binary_weights))


@stage()
def _last_support(solved: Solved) -> HalfSample:
    """The path stopped at `max_features`, so its last point is the last with at most q columns."""
    status = unless_repaired(solved.solution.status, solved.shrinkage.converged)
    worst = jnp.max(jnp.where(status == Status.MAX_FEATURES.value, Status.CONVERGED.value, status))
    # A failed replicate selects nothing, which keeps the error bound valid.
    selected = (solved.solution.coef[-1] != 0) & (worst == Status.CONVERGED.value)
    return HalfSample(Summed(selected), worst)


def pairs_replicate(plan: Resampling, index: Array) -> BootstrapReplicate:
    weights = bootstrap_sample(plan.seed, index, plan.rows.weights)
    return _tally(_solve_weighted(plan, weights, binary=False), plan.model.penalty, plan.chosen)


@stage()
def _tally(solved: Solved, penalty: Penalty, chosen: Array) -> BootstrapReplicate:
    solution = to_user_units(solved, penalty).solution
    return BootstrapReplicate(
        coef=solution.coef[chosen],
        status=solution.status[chosen],
        selected=Summed((solution.coef != 0) & solution.converged[:, None]),
        converged=Summed(solution.converged),
    )


def prepare_residuals(plan: Resampling, coef: Array, threshold: Any) -> Residuals:
    """Residuals of the filled rows about `coef`, thresholded (Chatterjee and Lahiri 2011)."""
    rows, method, estimator = plan.rows, plan.model.method, plan.model.estimator
    if isinstance(method, Mean):
        filled = mean_filler(rows.x, rows.weights).fill(rows.x)[0]
        design = method._design(rows, estimator)
    else:
        calibration = calibrate(rows.x, rows.weights)
        filled = calibration.x
        shared = (calibration,) if isinstance(method, Calibrated) else ()
        design = method._design(rows, estimator, *shared)
    fitted, residuals = _residuals(filled, rows, design, coef, threshold)
    return Residuals(design, fitted, residuals, plan.model, plan.seed, plan.chosen)


@stage()
def _residuals(
    filled: Array, rows: Rows, design: Design, coef: Array, threshold: Any
) -> tuple[Array, Array]:
    y, z = rows.y[:, 0], design.scaling.apply(filled)
    used = ~jnp.isnan(y) & (rows.weights > 0)
    weights = jnp.where(used, rows.weights, 0)
    shares = divide(weights, jnp.sum(weights))

    def split(beta: Array) -> tuple[Array, Array]:
        fitted = matmul(z, beta)
        residuals = jnp.where(used, y - fitted, 0)
        mean = matmul(shares, residuals)
        return fitted + (mean if design.estimator.center else 0), residuals - mean

    beta = coef * design.scaling.scale
    if threshold is None:  # one standard error, were the columns uncorrelated
        variance = matmul(shares, split(beta)[1] ** 2) / jnp.sum(used, dtype=y.dtype)
        threshold = jnp.sqrt(divide(variance, matmul(shares, jnp.where(used[:, None], z, 0) ** 2)))
    fitted, residuals = split(jnp.where(jnp.abs(beta) > threshold, beta, 0))
    return jnp.where(used, fitted, jnp.nan), residuals


def residual_replicate(plan: Residuals, index: Array) -> BootstrapReplicate:
    y = _resampled_response(plan.fitted, plan.residuals, plan.seed, index)
    design = plan.design._replace(source=plan.design.source._replace(y=y))
    return _tally(solve(design, plan.model, 0), plan.model.penalty, plan.chosen)


@stage()
def _resampled_response(fitted: Array, residuals: Array, seed: Array, index: Array) -> Array:
    return (fitted + residuals[rows_with_replacement(seed, index, ~jnp.isnan(fitted))])[:, None]

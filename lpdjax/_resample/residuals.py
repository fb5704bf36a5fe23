"""The modified residual bootstrap (Chatterjee and Lahiri 2011)."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fit.fit import predictors_of, solve
from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._moments.scaling import Scaling
from lpdjax._resample.draws import with_replacement
from lpdjax._resample.replicates import BootstrapReplicate, Resampling, tally
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record


class Residuals(Record):
    """What is resampled, and the one set of predictors that serves every replicate."""

    predictors: Predictors
    fitted: Array
    residuals: Array
    options: FitOptions
    seed: Any
    chosen: Any


def prepare_residuals(plan: Resampling, coef: Array, threshold: Any) -> Residuals:
    """Residuals of the filled rows about `coef`, thresholded."""
    rows, predictors = plan.rows, predictors_of(plan.rows, plan.options)
    filled = plan.options.method._fill(rows).lowered_rows(rows.x)
    z = _standardised(filled, rows.weights, predictors.scaling)
    center, scale = predictors.averaging.center, predictors.scaling.scale
    fitted, residuals = _residuals(z, rows.y, rows.weights, coef, scale, threshold, center)
    return Residuals(predictors, fitted, residuals, plan.options, plan.draws.seed, plan.chosen)


@stage()
def _standardised(x: Array, weights: Array, scaling: Scaling) -> Array:
    return scaling.apply(x, weights > 0)


@stage("center")
def _residuals(
    z: Array, y: Array, weights: Array, coef: Array, scale: Array, threshold: Any, center: bool
) -> tuple[Array, Array]:
    xp, y, beta = namespace(z), y[:, 0], coef * scale
    used = ~xp.isnan(y) & (weights > 0)
    weights = xp.where(used, weights, 0)
    shares = divide(weights, xp.sum(weights))

    def split(beta: Array) -> tuple[Array, Array]:
        fitted = matmul(z, beta)
        residuals = xp.where(used, y - fitted, 0)
        mean = matmul(shares, residuals)
        return fitted + (mean if center else 0), residuals - mean

    if threshold is None:  # one standard error, were the columns uncorrelated
        variance = matmul(shares, split(beta)[1] ** 2) / xp.sum(used, dtype=y.dtype)
        threshold = xp.sqrt(divide(variance, matmul(shares, z**2)))
    fitted, residuals = split(xp.where(xp.abs(beta) > threshold, beta, 0))
    return xp.where(used, fitted, np.nan), residuals


def residual_replicate(plan: Residuals, index: Array) -> BootstrapReplicate:
    y = _resampled_response(plan.fitted, plan.residuals, plan.seed, index)
    return tally(solve(plan.predictors, plan.options, y), plan.options.penalty, plan.chosen)


@stage()
def _resampled_response(fitted: Array, residuals: Array, seed: Array, index: Array) -> Array:
    drawn = with_replacement(seed, index, ~namespace(fitted).isnan(fitted))
    return (fitted + residuals[drawn])[:, None]

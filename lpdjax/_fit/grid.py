"""The default grid of lambdas."""

import numpy as np
from jax import Array

from lpdjax._fit.options import Grid
from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide
from lpdjax._solve.penalty import ScaledPenalty, Shape

# A column that enters this many times sooner than the typical one does not set the grid's end.
_FAR_AHEAD = 30.0
# A ridge of this many times the Hessian's trace leaves at most a hundredth of a degree of freedom.
_RIDGE_TOP = 100.0


def lambdas_for(
    grid: Grid, gradient: Array, penalty: ScaledPenalty, spread: Array | None, tall: Array
) -> Array:
    """Log-spaced, down from the lambda at which the first column enters.

    `gradient` is the null model's. `spread` holds the columns' standard deviations in the
    solver's units, or None where the penalty treats all columns alike.
    """
    xp, dtype = namespace(gradient), gradient.dtype
    top = penalty._lambda_max(gradient)
    # No lambda zeroes a ridge, and its useful ones go by the curvature, not by the gradient.
    ridge, trace = (penalty._shape() or Shape()).l1_ratio == 0, gradient.shape[1]
    if ridge is not False:
        top = xp.where(
            ridge, _RIDGE_TOP * trace * (1 if spread is None else (spread**2).mean()), top
        )
    # When nothing can enter, as for a constant response, any grid gives the same path.
    top = xp.where(top > 0, top, 1)
    if grid.min_ratio is not None:
        ratio = xp.asarray(grid.min_ratio, dtype)
    else:
        ratio = xp.where(tall, 1e-4, 1e-2).astype(dtype)
        if spread is not None:
            lead = divide(top, _ordinary_lambda_max(gradient, penalty, spread))
            ratio = ratio / xp.where(lead > _FAR_AHEAD, lead, 1)
        if ridge is not False:
            ratio = xp.where(ridge, xp.where(tall, 1e-4, 1e-2) / (_RIDGE_TOP * trace), ratio)
    return (top * ratio ** xp.linspace(0, 1, grid.length, dtype=dtype)).astype(dtype)


def _ordinary_lambda_max(gradient: Array, penalty: ScaledPenalty, spread: Array) -> Array:
    """Lambda_max, were no column penalised less than the typical one."""
    xp = namespace(gradient)
    burden = divide(penalty._level(xp.ones_like(gradient)), spread[None])[0]
    counted = (burden > 0) & xp.isfinite(burden)
    typical = xp.sort(xp.where(counted, burden, np.inf))[xp.sum(counted, dtype=np.int32) // 2]
    lighter = counted & (burden < typical)
    share = xp.where(lighter, burden, 0) / xp.where(lighter, typical, 1)
    return penalty._lambda_max(gradient * xp.where(burden < typical, share, 1)[None])

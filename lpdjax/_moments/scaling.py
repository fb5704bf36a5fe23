"""Centring and scaling columns by their observed entries."""

import jax.numpy as jnp
from jax import Array

from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record


class Columns(Record):
    """Weighted statistics of each column's observed entries, all of shape (p,)."""

    count: Array
    mean: Array
    sd: Array
    low: Array
    high: Array

    @property
    def varies(self) -> Array:
        """False for a column that is empty, or constant to within rounding."""
        size = jnp.maximum(jnp.abs(self.low), jnp.abs(self.high))
        constant = self.high - self.low < 4 * jnp.finfo(size.dtype).eps * size
        # A NaN sd stays in, so that bad input reaches the status.
        return ~(constant | (self.sd == 0))


class Scaling(Record):
    """The map from the user's units to the solver's. Dead columns map to 0."""

    center: Array
    scale: Array
    live: Array

    def apply(self, x: Array) -> Array:
        """Standardise rows whose gaps are NaN, leaving zeros in the gaps."""
        z = (x - self.center[None]) * (1 / self.scale)[None]
        return jnp.where(jnp.isnan(x) | ~self.live[None], 0, z)


def describe(x: Array, weights: Array) -> Columns:
    """Statistics of x, shape (n, p) with NaN in its gaps, over the rows of positive weight."""
    observed = ~jnp.isnan(x) & (weights > 0)[:, None]
    count = matmul(weights, observed.astype(x.dtype))
    low = jnp.where(count > 0, jnp.min(jnp.where(observed, x, jnp.inf), axis=0), 0)
    high = jnp.where(count > 0, jnp.max(jnp.where(observed, x, -jnp.inf), axis=0), 0)
    # Inside [-1, 1], no unit or offset can overflow a square or cancel a sum.
    origin, width = jnp.clip(0, low, high), high - low
    unit = jnp.where(observed, (x - origin[None]) * (1 / jnp.where(width == 0, 1, width))[None], 0)
    unit_mean = divide(matmul(weights, unit), count)
    deviations = jnp.where(observed, unit - unit_mean[None], 0)
    sd = width * jnp.sqrt(divide(matmul(weights, deviations**2), count))
    return Columns(count, origin + width * unit_mean, sd, low, high)


def scaling_for(columns: Columns, center: bool, standardize: bool) -> Scaling:
    # With neither, a constant column is an ordinary predictor: the user's own intercept.
    live = columns.varies if center or standardize else (columns.low != 0) | (columns.high != 0)
    return Scaling(
        center=columns.mean if center else jnp.zeros_like(columns.mean),
        scale=jnp.where(live, columns.sd, 1) if standardize else jnp.ones_like(columns.sd),
        live=live,
    )

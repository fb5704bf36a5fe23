"""Judging approximate eigenpairs by their residuals."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._running.record import Record

MAX_RESTARTS = 60


class Extremes(Record):
    low: Array  # errs downward
    high: Array
    low_vector: Array
    converged: Array

    @classmethod
    def unknown(cls, p: int, unit: Array) -> "Extremes":
        zero = jnp.zeros_like(unit)
        return cls(zero, zero, jnp.zeros(p, unit.dtype), jnp.asarray(False))

    @property
    def unfinished(self) -> Array:
        return ~self.converged & jnp.isfinite(self.low)

    @property
    def norm(self) -> Array:
        """The spectral norm so far, of a matrix whose mean diagonal is 1."""
        return jnp.maximum(jnp.maximum(self.high, -self.low), 1)


def round_off(norm: Array) -> Array:
    """How far rounding can move an eigenvalue of a matrix with this spectral norm."""
    return 4 * jnp.finfo(norm.dtype).eps * norm


def rounding_noise(block: int, p: int, size: int, unit: Array) -> Array:
    """Each window of p columns is a first direction, or the next after a breakdown."""
    noise = np.random.default_rng(0).standard_normal((block, p + size)) / np.sqrt(p)
    return jnp.asarray((noise * float(jnp.finfo(unit.dtype).eps)).astype(unit.dtype))


def judge(
    values: Array, residuals: Array, low_vector: Array, tolerance: Array, sign_matters: Array
) -> Extremes:
    """The verdict on ascending Ritz values, of which it reads the first two and the last."""
    low, high, residual = values[0], values[-1], residuals[0]
    norm = jnp.maximum(high, -low)
    wanted = jnp.where(sign_matters, jnp.minimum(tolerance, jnp.abs(low) / 10), tolerance)
    converged = (residual <= jnp.maximum(wanted, round_off(norm))) & (
        residuals[-1] <= jnp.maximum(tolerance * norm, round_off(norm))
    )
    # A Ritz value lies above the truth by at most the residual, and by at most residual^2 / gap
    # once it has parted from the next eigenvalue (Kato and Temple).
    gap = values[1] - residuals[1] - low
    error = jnp.where(gap > residual, residual**2 / gap, residual)
    return Extremes(low - error, high, low_vector, converged)

"""Judging approximate eigenpairs by their residuals."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.record import Record

MAX_RESTARTS = 60


class Extremes(Record):
    low: Array  # errs downward
    high: Array
    vectors: Array  # (2, p): of the lowest and of the highest
    converged: Array

    @classmethod
    def unknown(cls, p: int, unit: Array) -> "Extremes":
        xp = namespace(unit)
        zero = xp.zeros_like(unit)
        return cls(zero, zero, xp.zeros((2, p), unit.dtype), xp.asarray(False))

    @property
    def unfinished(self) -> Array:
        xp = namespace(self)
        return ~self.converged & xp.isfinite(self.low)

    @property
    def norm(self) -> Array:
        """The spectral norm so far, of a matrix whose mean diagonal is 1."""
        xp = namespace(self)
        return xp.maximum(xp.maximum(self.high, -self.low), 1)


def round_off(norm: Array) -> Array:
    """How far rounding can move an eigenvalue of a matrix with this spectral norm."""
    return 4 * np.finfo(norm.dtype).eps * norm


def rounding_noise(block: int, p: int, size: int, unit: Array) -> Array:
    """Each window of p columns is a first direction, or the next after a breakdown."""
    xp = namespace(unit)
    noise = np.random.default_rng(0).standard_normal((block, p + size)) / np.sqrt(p)
    return xp.asarray((noise * float(np.finfo(unit.dtype).eps)).astype(unit.dtype))


def judge(
    values: Array, residuals: Array, vectors: Array, tolerance: Array, sign_matters: Array
) -> Extremes:
    """The verdict on ascending Ritz values, of which it reads the first two and the last."""
    xp = namespace(values)
    low, high, residual = values[0], values[-1], residuals[0]
    norm = xp.maximum(high, -low)
    wanted = xp.where(sign_matters, xp.minimum(tolerance, xp.abs(low) / 10), tolerance)
    converged = (residual <= xp.maximum(wanted, round_off(norm))) & (
        residuals[-1] <= xp.maximum(tolerance * norm, round_off(norm))
    )
    # A Ritz value lies above the truth by at most the residual, and by at most residual^2 / gap
    # once it has parted from the next eigenvalue (Kato and Temple).
    gap = values[1] - residuals[1] - low
    error = xp.where(gap > residual, residual**2 / gap, residual)
    return Extremes(low - error, high, vectors, converged)

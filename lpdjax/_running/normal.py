"""The normal law on both executors. NumPy has none, and SciPy's would start a second BLAS."""

import statistics

import numpy as np
from jax import Array, lax

from lpdjax._running.arrays import namespace


def two_sided_quantile(level: Array) -> Array:
    """The z for which P(|Z| <= z) is the level."""
    if (xp := namespace(level)) is np:
        return xp.asarray(-statistics.NormalDist().inv_cdf((1 - float(level)) / 2), level.dtype)
    return 2**0.5 * lax.erf_inv(level)

"""The baseline hazard of a Cox model, and the survival curves that follow from it."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace, take
from lpdjax._running.loops import fori_loop
from lpdjax._running.record import Record


class Baseline(Record):
    """One entry to a training row, by stratum and then by time. Unused rows are stratum -1."""

    times: Array  # (n,)
    strata: Array  # (n,)
    log_hazard: Array  # (L, n): cumulative, at a linear predictor of 0


def survival(baseline: Baseline, eta: Array, strata: Array | None, times: Array) -> Array:
    """Shape (m, T, L): the chance of outliving each time, for `eta` of shape (m, L).

    A curve stays level after its stratum's last event. It is NaN for a stratum that had no rows.
    """
    xp, n = namespace(baseline, eta, strata, times), len(baseline.times)
    strata = (xp.zeros(1, np.int32) if strata is None else strata)[:, None]

    def bisect(level: Array, count: Array) -> Array:
        """Toward the number of entries at or before each stratum and time."""
        more = count + (1 << xp.int32(n.bit_length() - 1 - level))
        stratum, time = take(baseline.strata, more - 1), take(baseline.times, more - 1)
        before = (stratum < strata) | ((stratum == strata) & (time <= times[None]))
        return xp.where(before & (more <= n), more, count)

    count = fori_loop(0, n.bit_length(), bisect, xp.zeros((len(strata), len(times)), np.int32))
    begun = (count > 0) & (take(baseline.strata, count - 1) == strata)
    known = (begun | (take(baseline.strata, count) == strata)) & (strata >= 0)
    log_hazard = xp.where(begun[:, :, None], take(baseline.log_hazard.T, count - 1), -np.inf)
    # Past this cap the curve is 0 in any precision.
    curves = xp.exp(-xp.exp(xp.minimum(log_hazard + eta[:, None], 10)))
    return xp.where((known & ~xp.isnan(times)[None])[:, :, None], curves, np.nan)

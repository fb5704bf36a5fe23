"""Survival curves, read from a Cox model's baseline hazard."""

import numpy as np
from jax import Array

from lpdjax._base.wording import Names
from lpdjax._running.arrays import namespace, take
from lpdjax._running.loops import fori_loop
from lpdjax._solve.families.baseline import Baseline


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


def beyond_follow_up(
    baseline: Baseline, times: np.ndarray, codes: np.ndarray | None, strata: Names
) -> list[str]:
    """Each stratum has its own curve, so the shortest follow-up among the new rows' counts."""
    own = np.asarray(baseline.strata)
    ends = np.full(len(strata or [0]), -np.inf)
    np.maximum.at(ends, own[own >= 0], np.asarray(baseline.times)[own >= 0])
    asked = [code for code in ([0] if codes is None else np.unique(codes)) if ends[code] >= 0]
    shortest = min(asked, key=ends.__getitem__, default=None)
    latest = np.fmax.reduce(times, initial=0)
    if shortest is None or not latest > ends[shortest] * (1 + 1e-6):
        return []
    where = "" if strata is None else f" in the stratum {strata[shortest]!r}"
    return [
        f"The time {latest:.4g} is beyond the training rows' follow-up{where}, which ends at "
        f"{ends[shortest]:.4g}. The curves stay level from there, so they overstate survival."
    ]

"""The baseline hazard of a Cox model."""

from jax import Array

from lpdjax._running.record import Record


class Baseline(Record):
    """One entry to a training row, by stratum and then by time. Unused rows are stratum -1."""

    times: Array  # (n,)
    strata: Array  # (n,)
    log_hazard: Array  # (L, n): cumulative, at a linear predictor of 0

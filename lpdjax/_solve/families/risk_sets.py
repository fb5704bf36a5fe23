"""Survival times, ordered so that each risk set is a run of rows from its stratum's first."""

from typing import Any, Self

import numpy as np
from jax import Array

from lpdjax._running.arrays import by_segment, namespace, put, stop_gradient, take
from lpdjax._running.loops import fori_loop
from lpdjax._running.record import Record
from lpdjax._solve.families.family import Outcome

LOG_ZERO = -1e30  # finite, so that differences and derivatives stay numbers
_LARGEST_LOG = 60.0
_FEW_STRATA = 30  # so that NumPy is quicker with a plain pass over each


class RiskSets(Record):
    """By falling stratum and falling time; at one time, the censored come before the events.

    Rows of weight 0 come last, as stratum -1. A tie is a run of one stratum, time and event.
    """

    order: Array  # the row at each position
    position: Array  # of each row
    times: Array
    strata: Array
    event: Array  # bool
    stratum_first: Array  # positions
    stratum_last: Array
    tie_first: Array
    tie_last: Array
    weights: Array  # (n, k): a fit has one set, and a jackknife many
    tied_weights: Array  # (n, k): of each event's term in the partial likelihood
    gone: Array  # (n, k): the share of its tie that has left before it

    def weighted(self, weights: Array, efron: bool) -> Self:
        """Under Efron's rule, the tied events of positive weight share theirs and leave in turn."""
        xp = namespace(weights, self)
        own = xp.where(self.event[:, None], weights, 0)
        if not efron:
            return self._replace(weights=weights, tied_weights=own, gone=xp.zeros_like(own))
        counted = (own > 0).astype(np.int32)
        before = xp.cumsum(counted, axis=0, dtype=np.int32) - counted
        each = counted.astype(own.dtype) / xp.maximum(self.sum_over_ties(counted), 1).astype(
            own.dtype
        )
        gone = (before - take(before, self.tie_first)).astype(own.dtype) * each
        return self._replace(
            weights=weights, tied_weights=self.sum_over_ties(own) * each, gone=gone
        )

    def sum_over_ties(self, values: Array) -> Array:
        return take(by_segment("sum", values, self.tie_first, len(values)), self.tie_first)

    def log_sum_so_far(self, logs: Array) -> Array:
        """The log of the running sum of `exp(logs)`, shape (n, k), within each stratum."""
        return _running_log_sum(logs, self.stratum_first)

    def log_sum_from_here(self, logs: Array) -> Array:
        return _running_log_sum(logs[::-1], len(logs) - 1 - self.stratum_last[::-1])[::-1]

    def mean_so_far(self, values: Array, shares: Array) -> Array:
        """Running means of (n, w), in which each row has `shares` (n, 1) of the weight so far."""
        xp = namespace(values)
        here = xp.arange(len(values), dtype=np.int32)

        def double(level: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            means, kept = state
            back = here - (1 << xp.int32(level))
            kept = xp.where((back >= self.stratum_first)[:, None], kept, 0)
            return means + kept * take(means, back), kept * take(kept, back)

        return fori_loop(0, n_doublings(len(values)), double, (shares * values, 1 - shares))[0]


def risk_sets(outcome: Outcome, efron: bool = False) -> RiskSets:
    """For an outcome that has been cleaned."""
    xp, n = namespace(outcome), len(outcome.y)
    strata = xp.zeros(n, np.int32) if outcome.strata is None else outcome.strata
    strata = xp.where(outcome.weights > 0, strata, -1)
    event = outcome.weights > 0 if outcome.event is None else outcome.event > 0
    times = stop_gradient(outcome.y)
    order = xp.lexsort((event, -times, -strata)).astype(np.int32)
    times, strata, event = times[order], strata[order], event[order]
    new_stratum = strata[1:] != strata[:-1]
    new_tie = new_stratum | (times[1:] != times[:-1]) | (event[1:] != event[:-1])
    position = put(xp.zeros_like(order), order, xp.arange(n, dtype=np.int32))
    weights, ends = outcome.weights[order][:, None], (*_ends(new_stratum), *_ends(new_tie))
    sets = RiskSets(order, position, times, strata, event, *ends, weights, weights, weights)
    return sets.weighted(weights, efron)


def n_doublings(n: int) -> int:
    return (n - 1).bit_length()


def _ends(breaks: Array) -> tuple[Array, Array]:
    """The first and last position of each row's run, given where one run ends and one begins."""
    xp, n = namespace(breaks), len(breaks) + 1
    run = xp.cumsum(xp.concatenate([xp.zeros(1, bool), breaks]), dtype=np.int32)
    sizes = by_segment("sum", xp.ones(n, np.int32), run, n)
    after = xp.cumsum(sizes, dtype=np.int32)
    return (after - sizes)[run], after[run] - 1


def _running_log_sum(logs: Array, first: Array) -> Array:
    """Over the rows from `first` to each, in log2(n) passes that suit any device."""
    xp = namespace(logs)
    here = xp.arange(len(logs), dtype=np.int32)
    if xp is np and len(starts := np.flatnonzero(first == here)) <= _FEW_STRATA:
        runs = zip(starts, [*starts[1:], len(logs)], strict=True)
        return xp.concatenate([_plain_log_sum(logs[a:b]) for a, b in runs], dtype=logs.dtype)

    def double(level: Array, logs: Array) -> Array:
        back = here - (1 << xp.int32(level))
        earlier = xp.where((back >= first)[:, None], take(logs, back), LOG_ZERO)
        # Several times as fast as NumPy's `logaddexp`, which uses no vector instructions.
        top = stop_gradient(xp.maximum(logs, earlier))
        return top + xp.log(xp.exp(logs - top) + xp.exp(earlier - top))

    return fori_loop(0, n_doublings(len(logs)), double, logs)


def _plain_log_sum(logs: Any) -> Any:
    """With one exponential and one logarithm for each entry, where no sum can overflow."""
    if not (logs.max() < _LARGEST_LOG and ((logs > -_LARGEST_LOG) | (logs == LOG_ZERO)).all()):
        return np.logaddexp.accumulate(logs, dtype=float)
    sums = np.exp(logs).cumsum(axis=0, dtype=float).astype(logs.dtype)
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(sums), LOG_ZERO)

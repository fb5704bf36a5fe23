"""Intervals for the measures, by leaving out each row or group in turn.

1. Every measure, of the model and of its baseline, is taken on the same replicates.
2. The replicates' spread gives a standard error (Efron and Stein 1981). For an AUC it is nearly
   DeLong's.
3. Their kurtosis gives Satterthwaite's degrees of freedom, which are few where a few rows decide
   the measure, as those of a rare class do.
4. The t interval is made on a scale on which the measure has no bounds.
5. Near an end of its range that scale stretches without limit, so the interval of a bounded mean
   is cut to Clopper and Pearson's, which holds even if every row is at one end or the other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpdjax._measures.catalogue import Range, measure_of, statistics_of
from lpdjax._measures.predictions import Predictions
from lpdjax._measures.survival import status_at

# Replicates times rows. Beyond it, random sets of groups are left out together.
_CELLS, _FEWEST_REPLICATES = 250_000, 50
_CELLS_AT_ONCE, _FEWEST_AT_ONCE = 100_000, 10
_ROUNDING = 1e-12


class Estimate(NamedTuple):
    """A figure and its confidence interval."""

    value: float
    lower: float
    upper: float


def parts_of(held: Predictions, baseline: Predictions | None) -> np.ndarray:
    """For each row, the replicate that leaves it out.

    Groups are dealt out by what they hold, so that neither their names nor their order matter.
    """
    group = np.unique(held.group, return_inverse=True)[1]
    events = () if held.event is None else (held.event,)
    contents = held.weights, *events, (baseline or held).link[:, 0], held.link[:, 0], held.y
    ranks = np.argsort(np.lexsort([np.bincount(group, each) for each in contents]))
    count = min(len(ranks), max(_CELLS // len(group), _FEWEST_REPLICATES))
    return np.random.default_rng(0).permutation(len(ranks))[ranks[group]] % count


def replicates(
    held: Predictions, part: np.ndarray, times: Sequence[float]
) -> dict[str, np.ndarray]:
    """For each measure, its value and then its value in each replicate."""
    count = part.max() + 1
    left_out, step = np.arange(-1, count), max(_CELLS_AT_ONCE // len(part), _FEWEST_AT_ONCE)
    with np.errstate(all="ignore"):
        statistics = statistics_of(held, times)
        found = {name: np.empty(count + 1) for name in statistics}
        for first in range(0, count + 1, step):
            weights = held.weights[None] * (part[None] != left_out[first : first + step, None])
            for name, statistic in statistics.items():
                found[name][first : first + step] = statistic(weights)
    return found


def estimate(
    name: str, values: np.ndarray, held: Predictions, level: float, widening: float
) -> Estimate:
    """From a measure's `replicates`, which are finite. `widening` multiplies the standard error."""
    own, value = measure_of(name).range, float(values[0])
    if own != "share" and name != "brier":
        return Estimate(value, *_ends(value, widening * _margin(values[1:], level), own))
    most = 2 if name == "brier" and held.link.shape[1] > 1 else 1
    n_trials = _n_independent(name, held) / widening**2
    lower, upper = (most * end for end in _exact_ends(value / most, n_trials, level))
    if own == "share" and not _ROUNDING < value < 1 - _ROUNDING:  # no replicate differs
        return Estimate(float(round(value)), lower, upper)
    ends = _ends(value, widening * _margin(values[1:], level), own)
    return Estimate(value, max(ends[0], lower), min(ends[1], upper))


def gain(
    name: str, own: np.ndarray, baseline: np.ndarray, level: float, widening: float
) -> Estimate:
    """How much nearer the ideal the model is than the baseline."""
    ideal = measure_of(name).ideal
    # Each side of the ideal is that of the whole sample, which keeps the difference smooth.
    mine, theirs = ((each - ideal) * (1 if each[0] > ideal else -1) for each in (own, baseline))
    gains = theirs - mine
    value = float(gains[0])
    return Estimate(value, *_ends(value, widening * _margin(gains[1:], level), "any"))


def _margin(values: np.ndarray, level: float) -> float:
    from scipy.special import stdtrit  # slow to import

    count, deviations = len(values), values - values.mean()
    if (size := np.abs(deviations).max()) <= _ROUNDING * np.abs(values).max():
        return 0.0
    second, fourth = (np.mean((deviations / size) ** power) for power in (2, 4))
    freedom = min(count - 1, 2 * count / max(fourth / second**2 - 1, 1))
    return float(stdtrit(freedom, (1 + level) / 2) * size * np.sqrt((count - 1) * second))


def _ends(value: float, margin: float, own: Range) -> tuple[float, float]:
    if own == "any" or margin == 0:
        return value - margin, value + margin
    room = {"share": value * (1 - value), "positive": value, "up to 1": 1 - value}[own]
    factor = float(np.exp(min(margin / room, 100))) if room > 0 else 1.0
    if own == "share":
        odds = value / (1 - value)
        return odds / (odds + factor), odds / (odds + 1 / factor)
    if own == "positive":
        return value / factor, value * factor
    return 1 - room * factor, 1 - room / factor


def _exact_ends(share: float, n_trials: float, level: float) -> tuple[float, float]:
    from scipy.special import betaincinv

    hits, misses, tail = share * n_trials, (1 - share) * n_trials, (1 - level) / 2
    lower = float(betaincinv(hits, misses + 1, tail)) if share > _ROUNDING else 0.0
    upper = float(betaincinv(hits + 1, misses, 1 - tail)) if share < 1 - _ROUNDING else 1.0
    return lower, upper


def _n_independent(name: str, held: Predictions) -> float:
    """The groups; for a measure of pairs, the pairs with different outcomes that share no group."""

    def count(rows: np.ndarray | bool) -> float:
        """As many groups of equal weight as would tell as much (Kish)."""
        weights = np.bincount(held.group, held.weights / held.weights.max() * rows)
        return float(weights.sum() ** 2 / (weights @ weights))

    if name in ("accuracy", "brier"):
        return count(True)
    if held.event is None:
        sides = [held.y == k for k in np.unique(held.y)]
    elif "@" in name:  # the name has the time to 12 digits
        horizon = float(name.partition("@")[2])
        nearest = held.y[np.abs(held.y - horizon).argmin()]
        horizon = nearest if np.isclose(nearest, horizon, 1e-11, 0) else horizon
        sides = list(status_at(held.y, held.event, horizon))
    else:
        sides = [held.event > 0]
    return min(count(True) / 2, *map(count, sides))

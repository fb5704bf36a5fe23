"""Intervals for the measures, by leaving out each row or group in turn.

1. Every measure, of the model and of its baseline, is taken on the same replicates.
2. The replicates' spread gives a standard error (Efron and Stein 1981). For an AUC it is nearly
   DeLong's.
3. Their kurtosis gives Satterthwaite's degrees of freedom, which are few where a few rows decide
   the measure, as those of a rare class do.
4. The t interval is made on a scale on which the measure has no bounds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpdjax._measures.catalogue import Range, measure_of, statistics_of
from lpdjax._measures.predictions import Predictions

# Replicates times rows. Beyond it, random sets of groups are left out together.
_CELLS, _FEWEST_REPLICATES = 250_000, 50
_CELLS_AT_ONCE, _FEWEST_AT_ONCE = 100_000, 10
_ROUNDING = 1e-12


class Estimate(NamedTuple):
    """A figure and its confidence interval."""

    value: float
    lower: float
    upper: float


def replicates(held: Predictions, times: Sequence[float]) -> dict[str, np.ndarray]:
    """For each measure, its value and then its value in each replicate."""
    groups, group = np.unique(held.group, return_inverse=True)
    count = min(len(groups), max(_CELLS // len(group), _FEWEST_REPLICATES))
    part = np.random.default_rng(0).permutation(len(groups))[group] % count
    left_out, step = np.arange(-1, count), max(_CELLS_AT_ONCE // len(group), _FEWEST_AT_ONCE)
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
    if own == "share" and not _ROUNDING < value < 1 - _ROUNDING:
        # No replicate differs. This is the exact bound for that many independent successes.
        bound = ((1 - level) / 2) ** (widening**2 / _n_independent_pairs(held))
        return Estimate(1.0, bound, 1.0) if value > 0.5 else Estimate(0.0, 0.0, 1 - bound)
    return Estimate(value, *_ends(value, widening * _margin(values[1:], level), own))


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


def _n_independent_pairs(held: Predictions) -> int:
    """Pairs with different outcomes that share no group."""
    sides = [held.y == k for k in np.unique(held.y)] if held.event is None else [held.event > 0]
    counts = (len(np.unique(held.group[side])) for side in sides)
    return min(len(np.unique(held.group)) // 2, *counts)

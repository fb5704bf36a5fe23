"""The largest tail of an r-concave law with a bounded mean (Shah and Samworth 2013).

The worst law has weights `(a + i) ** (1 / r)` on 0..k, and at k + 1 the mass that brings its mean
up to the limit. Each offset `a` fixes k, so the search is over one number.
"""

import functools
import math

import numpy as np

_LOG_OFFSETS = (-40.0, 40.0)
_GRID, _ZOOMS = 129, 4


@functools.lru_cache(maxsize=1024)
def largest_tail(share: float, threshold: int, size: int, r: float) -> float:
    """The largest P(X >= threshold) for an r-concave X on 0..size with mean `share * size`."""
    mean = share * size
    shortest = math.ceil(round(2 * mean, 10)) + 1
    if threshold < shortest or shortest >= size:
        return 1.0
    low, high = (_offset(last, mean, r) for last in (size, max(shortest, threshold - 1)))
    for _ in range(_ZOOMS):
        offsets = np.linspace(low, high, _GRID)
        tails = _tails(offsets, mean, threshold, size, r)
        best = int(np.argmax(tails))
        low, high = offsets[max(best - 2, 0)], offsets[min(best + 2, _GRID - 1)]
    return float(tails[best])


def _offset(last: int, mean: float, r: float) -> float:
    """The offset at which the law on 0..last has this mean, by bisection."""
    points, (low, high) = np.arange(last + 1.0), _LOG_OFFSETS
    for _ in range(56):
        middle = (low + high) / 2
        excess = (points - mean) @ (1 + points / math.exp(middle)) ** (1 / r)
        low, high = (low, middle) if excess > 0 else (middle, high)
    return math.exp(low)


def _tails(offsets: np.ndarray, mean: float, threshold: int, size: int, r: float) -> np.ndarray:
    points = np.arange(float(size))
    weights = (1 + points / offsets[:, None]) ** (1 / r)
    weights *= np.cumsum((points - mean) * weights, axis=1) <= 0
    end = np.count_nonzero(weights, axis=1)
    remainder = weights @ (mean - points) / (end - mean)
    # Summed from the tail itself: as one less the head, a tail of 1e-12 would lose its digits.
    tail = weights[:, threshold:].sum(axis=1) + np.where(end >= threshold, remainder, 0)
    return tail / (weights.sum(axis=1) + remainder)

"""Measures that are means over the rows. Weights have shape (n,), or (B, n) for B results."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lpdjax._measures.predictions import Predictions
from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import matmul
from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.families.poisson import Poisson

Statistic = Callable[[np.ndarray], np.ndarray]  # of weights (B, m)


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return matmul(weights, values) / weights.sum(axis=-1)  # type: ignore[arg-type]


def is_right(link: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether the likeliest class is the row's own, for `link` of shape (..., n, K)."""
    xp = namespace(link, y)
    chosen = link[..., 0] > 0 if link.shape[-1] == 1 else xp.argmax(link, axis=-1)
    return chosen.astype(y.dtype) == xp.broadcast_to(y, chosen.shape)


def indicators(y: np.ndarray, n_outputs: int) -> np.ndarray:
    """Shape (n, K): what a family's mean estimates. With one output that is y itself."""
    return y[:, None] if n_outputs == 1 else (y[:, None] == np.arange(n_outputs)).astype(float)


def row_deviances(family: Family, link: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each row's term of the deviance that the solver minimises, for `link` (n, K). Not for Cox."""
    if isinstance(family, Gaussian):
        return (y - link[:, 0]) ** 2
    if isinstance(family, Poisson):
        gap = link[:, 0] - np.log(np.where(y > 0, y, 1))
        return 2 * np.where(y > 0, y * (np.expm1(gap) - gap), np.exp(gap))
    if isinstance(family, Binomial):
        return 2 * np.logaddexp(0, (1 - 2 * y) * link[:, 0])
    own = np.take_along_axis(link, y.astype(int)[:, None], axis=1)
    return 2 * np.logaddexp.reduce(link - own, axis=1)


def deviance_under(held: Predictions, link: np.ndarray) -> Statistic:
    """The summed deviance at `link`, as a function of weights (B, m)."""
    if not isinstance(held.family, Cox):
        each = row_deviances(held.family, link, held.y)
        return lambda weights: weights @ each
    family: Any = held.family
    sets, efron = family._prepare(held._outcome), family.ties == "efron"
    return lambda weights: family._summed_deviance(
        link.T[None], sets.weighted(weights.T[sets.order], efron)
    )


def r_squared(error: float, y: np.ndarray) -> float | None:
    """From a mean squared error. A constant response has none."""
    return 1 - error / float(np.var(y)) if np.ptp(y) > 0 else None


def explained(family: Family, y: np.ndarray, mean: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The share of the deviance about y's own mean: R squared, or its kin for counts.

    It is NaN where y is constant.
    """
    y, mean, weights = (np.asarray(each, float) for each in (y, mean, weights))
    center = np.average(y, weights=weights.reshape(-1, len(y)).sum(axis=0))
    to_link = np.log if isinstance(family, Poisson) else np.asarray
    with np.errstate(all="ignore"):
        left, about_center = (
            weighted_mean(row_deviances(family, to_link(own)[:, None], y), weights)
            for own in (mean, np.full_like(y, center))
        )
        # A deviance about any centre is that about the mean, and the mean's about the centre.
        means = np.atleast_1d(center + weighted_mean(y - center, weights))
        excess = row_deviances(family, to_link(np.full((len(means), 1), center)), means)
        varies = np.where(weights > 0, y, np.inf).min(-1) < np.where(weights > 0, y, -np.inf).max(
            -1
        )
        return np.where(varies, 1 - left / (about_center - excess.reshape(left.shape)), np.nan)

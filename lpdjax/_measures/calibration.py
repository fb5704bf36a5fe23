"""The calibration slope and intercept: a regression of the outcome on the linear predictor.

Each is returned as a function of weights (B, m). Away from the rows' own weights it takes one
Newton step, so that the jackknife gives the sandwich variance and no replicate can diverge.
"""

from collections.abc import Callable

import numpy as np

from lpdjax._measures.errors import indicators, row_deviances
from lpdjax._measures.predictions import Predictions
from lpdjax._measures.survival import reweighted_deviance
from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.families.risk_sets import risk_sets

Statistic = Callable[[np.ndarray], np.ndarray]

_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 100, 4.0, 1e-7
_ROUNDING = 1e-13  # of the offset: what adding it and taking it off can leave
_DIFFERENCE = 1e-3  # in the slope on a standardised predictor


def undefined(weights: np.ndarray) -> np.ndarray:
    return np.full(len(weights), np.nan)


def calibration_intercept(held: Predictions) -> Statistic:
    """What is best added to the linear predictor: above 0 if the predictions are too low."""
    return _regression(held, held.link, None)


def calibration_slope(held: Predictions) -> Statistic:
    """What the linear predictor is best multiplied by: below 1 if it is too extreme.

    Several classes share one slope, and each has an intercept.
    """
    x, weights, block = held.link - held.offset, held.weights, held._block
    if x.shape[1] > 1:
        x = x - x.mean(axis=1, keepdims=True)
    level = np.average(x, axis=0, weights=weights)
    # Through a row of the block, so that a constant becomes exactly 0.
    x = x - x[np.unique(block, return_index=True)[1]][block]
    means = np.stack([np.bincount(block, weights * column) for column in x.T], axis=1)
    x = x - (means / np.bincount(block, weights)[:, None])[block]
    spread = np.sqrt(np.average(np.mean(x**2, axis=1), weights=weights))
    if not spread > _ROUNDING * np.abs(held.offset).max():
        return undefined
    if held.event is None:
        slope = _regression(held, held.offset + level, x / spread)
    else:
        slope = _cox_regression(held, x[:, 0] / spread)
    return lambda weights: slope(weights) / spread


def _regression(held: Predictions, fixed: np.ndarray, x: np.ndarray | None) -> Statistic:
    """The last coefficient of the family's regression on intercepts and, if given, x."""
    family, y, weights = held.family, held.y, held.weights
    if fixed.shape[1] > 1:  # a class with no row would have an infinite intercept
        present, codes = np.unique(y.astype(int), return_inverse=True)
        y, fixed, x = codes.astype(float), fixed[:, present], None if x is None else x[:, present]
    k = fixed.shape[1]
    observed, along = indicators(y, k), np.zeros_like(fixed) if x is None else x
    # One class's intercept stays put, since only their differences matter.
    free = np.arange(int(k > 1), k + (x is not None))

    def link_at(coef: np.ndarray) -> np.ndarray:
        full = np.zeros(k + 1)
        full[free] = coef
        return fixed + full[:k] + full[k] * along

    def derivatives(coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's score, and the information."""
        mean = np.asarray(family._mean(link_at(coef)))  # type: ignore[arg-type]
        variance = mean * (1 - mean) if isinstance(family, Binomial) else mean
        variance = np.ones_like(mean) if isinstance(family, Gaussian) else variance
        information = np.diag(np.r_[weights @ variance, weights @ (variance * along**2).sum(1)])
        information[k, :k] = information[:k, k] = weights @ (variance * along)
        if k > 1:
            expected = np.c_[mean, np.sum(mean * along, axis=1)]
            information -= (expected.T * weights) @ expected
        scores = np.c_[observed - mean, np.sum((observed - mean) * along, axis=1)]
        return scores[:, free], information[np.ix_(free, free)]

    def newton_step(coef: np.ndarray) -> np.ndarray:
        scores, information = derivatives(coef)
        return np.linalg.solve(information, weights @ scores)

    def deviance(coef: np.ndarray) -> float:
        return weights @ row_deviances(family, link_at(coef), y)

    start = np.zeros(len(free))
    coef = (
        newton_step(start)
        if isinstance(family, Gaussian)
        else _minimum(deviance, newton_step, start)
    )
    if coef is None:
        return undefined
    scores, information = derivatives(coef)
    influence = scores @ np.linalg.inv(information)[-1]
    return lambda others: coef[-1] + (others - weights) @ influence


def _cox_regression(held: Predictions, x: np.ndarray) -> Statistic:
    outcome, offset, sets = held._outcome, held.offset[:, 0], risk_sets(held._outcome)

    def deviances(slopes: np.ndarray) -> np.ndarray:
        links = (offset + slopes[:, None] * x)[:, :, None]
        return np.asarray(held.family._deviance(links, outcome))

    def derivatives(slope: np.ndarray) -> tuple[float, float]:
        below, at, above = deviances(slope + _DIFFERENCE * np.arange(-1, 2))
        bend = below - 2 * at + above
        # A bend that is lost in rounding is that of a likelihood with no maximum.
        bend = bend if bend > 1e-13 * held.weights.sum() else np.nan
        return (above - below) / (2 * _DIFFERENCE), bend / _DIFFERENCE**2

    def newton_step(slope: np.ndarray) -> np.ndarray:
        return -np.divide(*derivatives(slope))[None]

    slope = _minimum(lambda slope: deviances(slope)[0], newton_step, np.zeros(1))
    if slope is None:
        return undefined

    def gradient(weights: np.ndarray) -> np.ndarray:
        below, above = (
            reweighted_deviance(offset + (slope + step) * x, sets, weights)
            for step in (-_DIFFERENCE, _DIFFERENCE)
        )
        return (above - below) / (2 * _DIFFERENCE)

    own, curvature = gradient(held.weights[None]), derivatives(slope)[1]
    return lambda weights: slope - (gradient(weights) - own) / curvature


def _minimum(
    loss: Callable[[np.ndarray], float],
    newton_step: Callable[[np.ndarray], np.ndarray],
    coef: np.ndarray,
) -> np.ndarray | None:
    """By damped Newton steps. None if there is no minimum, as when the classes are separated."""
    for _ in range(_MOST_STEPS):
        try:
            step = newton_step(coef)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(size := np.abs(step).max()):
            return None
        if size < _TOLERANCE:
            return coef + step
        step, before = step * min(1, _LONGEST_STEP / size), loss(coef)
        while np.abs(step).max() > _DIFFERENCE and not loss(coef + step) <= before:
            step = step / 2
        coef = coef + step
    return None

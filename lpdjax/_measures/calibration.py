"""The calibration slope and intercept: a regression of the outcome on the linear predictor.

Each is one coefficient: the root of the family's own score, with the intercepts at their best.
It is returned as a function of weights (B, m). Away from the rows' own weights it takes one
Newton step, so that the jackknife gives the sandwich variance and no replicate can diverge.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from lpdjax._measures.errors import Statistic, deviance_under
from lpdjax._measures.predictions import Predictions
from lpdjax._measures.separation import is_parted_by, orders_of
from lpdjax._running.arrays import index_leaves
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.families.multinomial import Multinomial

_MOST_DOUBLINGS, _TOLERANCE = 60, 1e-10
_ROUNDING = 1e-13  # of the offset: what adding it and taking it off can leave
_DIFFERENCE = 1e-4  # in the coefficient of a standardised predictor


def undefined(weights: np.ndarray) -> np.ndarray:
    return np.full(len(weights), np.nan)


def calibration_intercept(held: Predictions) -> Statistic:
    """What is best added to the linear predictor: above 0 if the predictions are too low."""
    return _coefficient(held, held.link, np.ones_like(held.link), intercepts=False)


def calibration_slope(held: Predictions) -> Statistic:
    """What the linear predictor is best multiplied by: below 1 if it is too extreme.

    Several classes share one slope, and each has an intercept.
    """
    held = _with_present_classes(held)
    x, weights, block = held.link - held.offset, held.weights, held._block
    if x.shape[1] > 1:
        x = x - x.mean(axis=1, keepdims=True)
    # Through a row of the block, so that a constant becomes exactly 0.
    x = x - x[np.unique(block, return_index=True)[1]][block]
    means = np.stack([np.bincount(block, weights * column) for column in x.T], axis=1)
    x = x - (means / np.bincount(block, weights)[:, None])[block]
    spread = np.sqrt(np.average(np.mean(x**2, axis=1), weights=weights))
    if not spread > _ROUNDING * np.abs(held.offset).max():
        return undefined
    slope = _coefficient(held, held.offset, x / spread, held.family._has_intercept)
    return lambda weights: slope(weights) / spread


def _with_present_classes(held: Predictions) -> Predictions:
    """A class with no row would have an infinite intercept."""
    if held.link.shape[1] == 1:
        return held
    present, codes = np.unique(held.y.astype(int), return_inverse=True)
    link, offset = held.link[:, present], held.offset[:, present]
    family = Multinomial(n_classes=len(present))
    return dataclasses.replace(held, family=family, y=codes * 1.0, link=link, offset=offset)


def _coefficient(
    held: Predictions, fixed: np.ndarray, x: np.ndarray, intercepts: bool
) -> Statistic:
    """Of x in the family's regression, with `fixed` as its offset. Both have shape (m, K)."""
    family, used = held.family, held.weights > 0
    if isinstance(family, Gaussian):  # x is centred if there is an intercept
        left, along = held.y - fixed[:, 0], x[:, 0]
        left = left - intercepts * np.average(left, weights=held.weights)
        curvature = held.weights @ along**2
        value = held.weights @ (along * left) / curvature
        return lambda weights: value + weights @ (along * (left - value * along)) / curvature
    if _is_endless(held, x, intercepts, used):
        return undefined
    outcome: Any = family._prepare(
        held._outcome._replace(weights=held.weights / held.weights.sum())
    )

    def link_at(coef: float) -> Any:
        eta: Any = (fixed + coef * x).T[None]
        return eta + family._intercept(eta, outcome)[:, :, None] if intercepts else eta

    def score(coef: float) -> float:
        return float(np.vdot(family._derivatives(link_at(coef), outcome, intercepts)[0][0].T, x))

    if (root := _root(score)) is None:
        return undefined
    ends = root - _DIFFERENCE, root + _DIFFERENCE
    below, above = (deviance_under(held, link_at(end)[0].T) for end in ends)
    curvature = 2 * held.weights.sum() * (score(ends[1]) - score(ends[0]))
    if not curvature > 0:
        return undefined
    own = above(held.weights[None]) - below(held.weights[None])
    return lambda weights: root - (above(weights) - below(weights) - own) / curvature


def _is_endless(held: Predictions, x: np.ndarray, intercepts: bool, used: np.ndarray) -> bool:
    """Whether x orders the outcomes perfectly, so that its coefficient has no finite best value."""
    orders = orders_of(held.family, index_leaves(held._outcome, used))
    return any(is_parted_by(sign * x[used], orders, intercepts) for sign in (1, -1))


def _root(score: Callable[[float], float]) -> float | None:
    """Of an increasing function. None if it overflows first."""
    from scipy.optimize import brentq

    near, side = 0.0, np.sign(score(0.0))
    for far in -side * 2.0 ** np.arange(_MOST_DOUBLINGS):
        if score(far) * side <= 0:
            return float(brentq(score, near, far, xtol=_TOLERANCE))
        near = far
    return None

"""The curves behind the measures: ROC, calibration and net benefit."""

import numpy as np

_ROC_POINTS, _SMOOTH_POINTS, _SPAN = 501, 40, 0.75


def roc_curve(
    score: np.ndarray, case: np.ndarray, weights: np.ndarray, block: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The false and true positive rates; None if no block has both a case and a control.

    Each block has its own curve. Their mean, weighted by their pairs, has the AUC as its area.
    """
    curves, pairs = [], []
    order = np.argsort(block, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(block[order])) + 1):
        level = np.unique(-score[rows], return_inverse=True)[1]
        false, true = (
            np.r_[0, np.bincount(level, weights[rows] * side).cumsum()]
            for side in (~case[rows], case[rows])
        )
        if false[-1] > 0 and true[-1] > 0:
            curves.append((false / false[-1], true / true[-1]))
            pairs.append(false[-1] * true[-1])
    if len(curves) < 2:
        return curves[0] if curves else None
    grid = np.linspace(0, 1, _ROC_POINTS)
    mean = np.average([np.interp(grid, *curve) for curve in curves], axis=0, weights=pairs)
    return np.r_[0, grid], np.r_[0, mean]


def net_benefit(
    risk: np.ndarray, case: np.ndarray, weights: np.ndarray, thresholds: np.ndarray
) -> np.ndarray:
    """Of treating the rows whose risk reaches each threshold (Vickers and Elkin 2006).

    It is the share of true positives, less that of false ones times the threshold's odds.
    """
    order = np.argsort(risk)
    first = np.searchsorted(risk[order], thresholds)
    true, false = (
        np.r_[np.cumsum((weights * side)[order][::-1])[::-1], 0][first] / weights.sum()
        for side in (case, ~case)
    )
    return true - false * thresholds / (1 - thresholds)


def smoothed(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cleveland's (1979) local line, through three quarters of the weight, with no robust step."""
    x, y, weights = x[weights > 0], y[weights > 0], weights[weights > 0]
    low, high = np.quantile(x, [0.01, 0.99], weights=weights, method="inverted_cdf")
    grid, fitted = np.unique(np.linspace(low, high, _SMOOTH_POINTS)), []
    for point in grid:
        distance = np.abs(x - point)
        reach = 1.001 * np.quantile(distance, _SPAN, weights=weights, method="inverted_cdf")
        near = weights * (
            (1 - (distance / reach).clip(max=1) ** 3) ** 3 if reach else distance == 0
        )
        center, level = np.average(x, weights=near), np.average(y, weights=near)
        spread = near @ (x - center) ** 2
        varies = np.ptp(x[near > 0]) > 0
        slope = near @ ((x - center) * (y - level)) / spread if varies else 0
        fitted.append(level + slope * (point - center))
    return grid, np.array(fitted)


def quantile_bins(x: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Each row's bin, from 0, among `count` of about equal weight. Ties stay together."""
    level = np.unique(x, return_inverse=True)[1]
    sizes = np.bincount(level, weights)
    middle = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    return np.minimum((count * middle).astype(int), count - 1)[level]

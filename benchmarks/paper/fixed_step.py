"""NCL by projected gradient with a fixed step of 0.1, the step of the R package hdme.

That is far above 1 over the largest eigenvalue, so this measures what it does to the NCL rows.
"""

import numpy as np

import lpdjax
from benchmarks.paper.estimators import AS_IN_PAPER
from lpdjax.simulate import Sample

NAME = "step fixed at 0.1"
_STEP, _STEPS, _FOLDS = 0.1, 300, 5


def project(points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Each row on the l1 ball of its radius."""
    descending = -np.sort(-np.abs(points), axis=1)
    levels = (descending.cumsum(axis=1) - radii[:, None]) / np.arange(1, points.shape[1] + 1)
    level = np.maximum(levels.max(axis=1, keepdims=True), 0)
    return points - np.clip(points, -level, level)


def _path(moments: lpdjax.Moments, radii: np.ndarray) -> np.ndarray:
    gram, rho = np.asarray(moments.gram, float), np.asarray(moments.rho, float)
    coef = np.zeros((len(radii), len(rho)))
    for _ in range(_STEPS):
        coef = project(coef - _STEP * (coef @ gram - rho), radii)
    return coef


def assess(sample: Sample) -> dict[str, float]:
    data = sample.X, sample.mask, sample.y
    naive = lpdjax.cv_path(*data, method="mean", **AS_IN_PAPER)
    radii = 2 * np.abs(naive.coef).sum() * np.logspace(-4, 0, 100)
    score = np.zeros(len(radii))
    for held in np.asarray(naive.folds) == np.arange(_FOLDS)[:, None]:
        coef = _path(lpdjax.ipw_moments(*data, weights=~held, **AS_IN_PAPER), radii)
        test = lpdjax.ipw_moments(*data, weights=held, **AS_IN_PAPER)
        gram = np.asarray(lpdjax.lpd_shrink(test.gram).matrix)
        score += np.sum(coef * (coef @ gram - 2 * np.asarray(test.rho)), axis=1)
    path = _path(lpdjax.ipw_moments(*data, **AS_IN_PAPER), radii)
    found = lpdjax.simulate.metrics(path[score.argmin()], path, sample.beta)
    return {name: float(value) for name, value in vars(found).items()}

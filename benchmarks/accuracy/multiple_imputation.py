"""The usual way to a logistic model's intervals, where rows far outnumber columns."""

import numpy as np
from scipy import special, stats

_IMPUTATIONS, _BURN_IN, _SPACING = 10, 6, 2
_NEWTON_STEPS = 8


def rubins_intervals(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """95% intervals and q-values, by chained normal regressions that include y (Rubin 1987)."""
    rng, gaps, (n, p) = np.random.default_rng(0), np.isnan(X), X.shape
    table = np.c_[np.where(gaps, np.nanmean(X, axis=0), X), np.ones(n), y]
    fits = []
    for sweep in range(1, _BURN_IN + _SPACING * _IMPUTATIONS + 1):
        for j in np.flatnonzero(gaps.any(axis=0)):
            table[gaps[:, j], j] = _draw(rng, np.delete(table, j, axis=1), table[:, j], gaps[:, j])
        if sweep > _BURN_IN and sweep % _SPACING == 0:
            fits.append(_logistic(table[:, :-1], table[:, -1]))
    coefs, variances = np.array(fits)[:, :, :p].transpose(1, 0, 2)
    between = (1 + 1 / _IMPUTATIONS) * coefs.var(axis=0, ddof=1)
    coef, total = coefs.mean(axis=0), variances.mean(axis=0) + between
    law = stats.t((_IMPUTATIONS - 1) * (total / between) ** 2, scale=np.sqrt(total))
    reach = law.ppf(0.975)
    return coef - reach, coef + reach, stats.false_discovery_control(2 * law.sf(np.abs(coef)))


def _draw(
    rng: np.random.Generator, others: np.ndarray, own: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    """From the posterior predictive law of a regression on the rows that were seen."""
    x, target = others[~gaps], own[~gaps]
    root = np.linalg.inv(np.linalg.cholesky(x.T @ x))
    coef = root.T @ (root @ (target @ x))
    sd = np.sqrt(np.sum((target - x @ coef) ** 2) / rng.chisquare(len(x) - len(coef)))
    coef += sd * rng.normal(size=len(coef)) @ root
    return others[gaps] @ coef + sd * rng.normal(size=gaps.sum())


def _logistic(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of maximum likelihood, and their variances."""
    coef = np.zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        mean = special.expit(x @ coef)
        inverse = np.linalg.inv((x.T * mean * (1 - mean)) @ x)
        coef = coef + inverse @ ((y - mean) @ x)
    return coef, np.diag(inverse)

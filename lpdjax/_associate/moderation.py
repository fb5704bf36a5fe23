"""Residual variances shrunk toward a trend in the columns' means.

Smyth (2004), section 6.2, with the trend of Law et al. (2014). A column's true variance has a
scaled inverse chi-square prior, with d0 degrees of freedom and a scale s0^2 that follows its mean:

    e = log s^2 - digamma(d / 2) + log(d / 2)
    E e = log s0^2 - digamma(d0 / 2) + log(d0 / 2)
    var e = trigamma(d / 2) + trigamma(d0 / 2)
    posterior s^2 = (d0 s0^2 + d s^2) / (d0 + d)
"""

import numpy as np

from lpdjax._associate.regression import ratio

_KURTOSIS = 4  # less 1, of a log chi-square on about 2 degrees of freedom
_FLOOR = 1e-5  # of the median variance: a perfect fit would have no logarithm


def moderated(
    variance: np.ndarray, df: np.ndarray, means: np.ndarray, alike: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's variance and its degrees of freedom. Only the `alike` ones share a prior."""
    from scipy import special

    known = alike & (df > 0)
    if known.sum() < 2 or not (typical := np.median(variance[known])) > 0:
        return variance, df
    half = df[known] / 2
    e = np.log(np.maximum(variance[known], _FLOOR * typical)) - special.digamma(half) + np.log(half)
    basis = _natural_spline(means, means[known])
    # A column seen in a few rows has a noisy variance, and says little. Where all have the same
    # rows the weights are equal, as limma's are.
    noise, excess = special.polygamma(1, half), 1.0
    for _ in range(3):
        root = (noise + max(excess, 0)) ** -0.5
        coef, _, rank, _ = np.linalg.lstsq(basis[known] * root[:, None], e * root)
        trend = basis @ coef
        trend = np.clip(trend, trend[known].min(), trend[known].max())
        squares = (e - trend[known]) ** 2 * len(e) / (len(e) - rank)
        excess = np.average(squares - noise, weights=root**4)
    # The gaps also leave the prior itself less sure than a complete table would, which widens it.
    spreads = noise + (excess := max(excess, 0))
    excess += _doubt(spreads, rank) - _doubt(np.full_like(spreads, spreads.min()), rank)
    if excess > 0:
        half0 = _inverse_trigamma(excess)
        prior = np.exp(trend + special.digamma(half0) - np.log(half0))
        pooled, total = ratio(2 * half0 * prior + df * variance, 2 * half0 + df), 2 * half0 + df
    else:
        pooled, total = np.exp(trend), np.full_like(df, np.inf)
    total = np.minimum(total, df[known].sum())
    return np.where(alike, pooled, variance), np.where(alike, total, df)


def _doubt(spreads: np.ndarray, rank: int) -> float:
    """The variance of the trend, and two standard errors of the spread about it."""
    return float(rank / np.sum(1 / spreads) + 2 * np.sqrt(_KURTOSIS / np.sum(spreads**-2.0)))


def _natural_spline(x: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """A cubic basis with knots at the sample's quantiles (Hastie et al. 2009, equation 5.4)."""
    size = min(1 + sum(len(sample) >= least for least in (3, 6, 30)), len(np.unique(sample)))
    if size == 1:
        return np.ones((len(x), 1))
    low, width = sample.min(), np.ptp(sample)
    x = np.nan_to_num((x - low) / width)[:, None]
    knots = np.unique((np.quantile(sample, np.linspace(0, 1, size)) - low) / width)
    cubes = np.maximum(x - knots, 0) ** 3
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.c_[np.ones_like(x), x, slopes[:, :-1] - slopes[:, -1:]]


def _inverse_trigamma(value: float) -> float:
    """Newton's method on 1 / trigamma, which is nearly straight (Smyth 2004, appendix)."""
    from scipy import special

    root = 0.5 + 1 / value
    for _ in range(50):
        trigamma = special.polygamma(1, root)
        step = trigamma * (1 - trigamma / value) / special.polygamma(2, root)
        root += step
        if -step < 1e-10 * root:
            break
    return float(root)

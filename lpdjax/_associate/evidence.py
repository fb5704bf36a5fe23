"""What each column's values and gaps say of a shift with the response.

1. The level: regress the values that were seen on the covariates and the response, and moderate
   the residual variances. On complete data this is limma with a trend, and it is all there is.
2. Detection: regress the indicator of being seen on the same, and on the row's depth. Its variance
   is the null's, so a column that is absent from a class has a finite score.
3. `dropout` says how much of a shift each slope shows. So both estimate the shift, independently,
   and their scores and informations add.
"""

from typing import NamedTuple

import numpy as np

from lpdjax._associate.cells import Centred, cells_of, ratio
from lpdjax._associate.detection import Abundance, with_depth
from lpdjax._associate.dropout import learn_rho, threshold_of
from lpdjax._associate.elimination import diagonal
from lpdjax._associate.groups import overlap, within_and_between
from lpdjax._associate.moderation import moderated
from lpdjax._associate.panels import cells_run
from lpdjax._associate.regression import ColumnFits, Terms, regress


class Source(NamedTuple):
    """One source of evidence, in units of the shift."""

    score: np.ndarray  # (p, k)
    information: np.ndarray  # (p, k, k)
    df: np.ndarray  # (p,)

    def scaled(self, gain: np.ndarray) -> "Source":
        return Source(self.score * gain[:, None], self.information * gain[:, None, None], self.df)


class ColumnEvidence(NamedTuple):
    levels: list[Source]
    detections: list[Source]
    rho: float
    not_run: np.ndarray  # (p,): whether some rows never had the column's panel
    filled: np.ndarray  # (p, n): what each residual is expected to be, given what was seen
    reliability: np.ndarray  # (p,): the share of the column's variance that those hold


def evidence_of(
    cells: Centred, measured: np.ndarray, terms: Terms, groups: np.ndarray | None, skewed: bool
) -> ColumnEvidence:
    """Only the `measured` columns share a prior and have a limit; the others get a score test.

    Only for a `skewed` response is the level's tail corrected, and are the columns filled.
    """
    (p, n), fit = cells.table.shape, regress(cells, terms, residuals=skewed, skew=skewed)
    gappy = np.flatnonzero(measured & (cells.count < n))
    measured = measured & ((fit.null_variance > 0) | (cells.count < n))  # no copy of a covariate
    variance = moderated(fit.variance, fit.df, cells.means, measured)[0]
    seen = cells.flags[gappy]
    indicator = cells_of(seen, np.ones((1, n), bool))
    plain, n_run = regress(indicator, terms), np.full(p, n)
    if not (run := cells_run(seen, plain, terms, p)).all():
        indicator = cells_of(seen, run)
        plain, n_run[gappy] = regress(indicator, terms), indicator.count
    share = np.where(measured, ratio(cells.count, n_run), 1)
    rho = learn_rho(cells, indicator, gappy, share, np.sqrt(variance) * measured, terms.response)
    if not (low := (share[gappy] < 1) & (rho > 0)).all():
        gappy, indicator = gappy[low], indicator.take(low)
        plain = ColumnFits(*(field[low] for field in plain))

    at = threshold_of(share)
    # Where covariates all but settle whether a value is seen, the limit cuts through fewer rows.
    open_rows = np.ones(p)
    spread = (share * (1 - share) * ratio(n_run, n_run - 1))[gappy]
    open_rows[gappy] = np.minimum(ratio(plain.null_variance, spread), 1)
    kappa = 1 - (1 - at.kappa(rho)) * open_rows
    rise = ratio(at.density * open_rows * rho * np.sqrt(kappa), np.sqrt(variance))[gappy]
    deep = with_depth(indicator, plain, terms)
    abundance = Abundance(cells.means[measured], share[measured])
    detected = regress(indicator, deep, residuals=skewed, skew=True)

    def level(fit: ColumnFits) -> Source:
        variance, df = moderated(fit.variance, fit.df, cells.means, measured)
        # A few levels, or two, can fit the response perfectly by chance.
        variance = np.where(measured & (variance > 0), variance, fit.null_variance)
        return _part(
            fit, kappa, variance, np.where(measured, df, np.where(fit.null_variance > 0, np.inf, 0))
        )

    def detection(fit: ColumnFits) -> Source:
        variance = abundance.detection_variance(fit) if len(gappy) else rise
        part = _part(fit, rise, variance, np.full(len(gappy), np.inf))
        whole = Source(*(np.zeros((p, *each.shape[1:])) for each in part))
        for field, of_gappy in zip(whole, part, strict=True):
            field[gappy] = of_gappy
        return whole

    levels, detections = [level(fit)], [detection(detected)]
    if groups is not None:
        fits = within_and_between(cells, terms, groups, skewed)
        rates = within_and_between(indicator, deep, groups, skew=True)
        levels, detections = list(map(level, fits)), list(map(detection, rates))
        correlation = np.zeros(p)
        correlation[gappy] = overlap(fits[1].residuals[gappy], rates[1].residuals)
        levels[1], detections[1] = _discounted(levels[1], detections[1], correlation)

    drop = ratio(rho * at.density, share * (1 - share))  # from seen to unseen, in sds
    if skewed:
        sd = np.sqrt(np.maximum(variance + fit.null_variance - fit.variance, variance) / kappa)
        fit.residuals[gappy] += detected.residuals * (drop * sd)[gappy, None]
    reliability = (cells.count * kappa + n_run * open_rows * drop * rho * at.density) / n
    return ColumnEvidence(levels, detections, rho, n_run < n, fit.residuals, reliability)


def _part(fit: ColumnFits, slope: np.ndarray, variance: np.ndarray, df: np.ndarray) -> Source:
    """From a regression whose slope is `slope` times the shift."""
    gain = ratio(slope, variance * _skewed_tail(fit) ** 2) * (df > 0)
    return Source(fit.score, fit.information * slope[:, None, None], df).scaled(gain)


def _skewed_tail(fit: ColumnFits) -> np.ndarray:
    """How much further than a normal's a score reaches, on the side where it lies.

    A rare class or a huge count, met by a column that is rarely seen, makes a skewed score. Its
    tail is taken as a gamma's, by Wilson and Hilferty's (1931) cube root.
    """
    root = np.cbrt(1 + np.maximum(fit.skewed_score / 2, -0.3))
    return (1 + root + root**2) / 3


def _discounted(first: Source, second: Source, correlation: np.ndarray) -> list[Source]:
    """A group that lies high is also seen more, so its two parts say some of the same."""
    a, b = (diagonal(part.information).sum(axis=1) for part in (first, second))
    gain = 1 / (1 + 2 * correlation * ratio(np.sqrt(np.abs(a * b)), a + b))
    return [first.scaled(gain), second.scaled(gain)]

"""The regression of being seen on the response, with a variance that holds in small studies."""

from typing import NamedTuple

import numpy as np

from lpdjax._associate.cells import Centred, ratio
from lpdjax._associate.elimination import diagonal
from lpdjax._associate.regression import ColumnFits, Terms

_FEWEST_FOR_DEPTH = 30  # columns with gaps
_BIN, _MOST_BINS = 100, 10  # of columns with a like mean
_CAUTION = 1.3  # the other columns use up the rate of false alarms too
_DISCRETE = 1.3  # by which a perfect split's squared score overstates its exact test, in a few rows


def _scores(fit: ColumnFits) -> np.ndarray:
    """Shape (p, k): each term's normal score, with the variance that the null has."""
    variance = diagonal(fit.information) * fit.null_variance[:, None]
    return ratio(fit.score, np.sqrt(np.maximum(variance, 0)))


def is_aligned(fit: ColumnFits) -> np.ndarray:
    """Whether a column's gaps follow the response: by 2 standard errors, or all but perfectly."""
    return np.max(_scores(fit) ** 2, axis=1) > np.minimum(4, 0.76 * (fit.df + 1))


def with_depth(indicator: Centred, fit: ColumnFits, terms: Terms) -> Terms:
    """With one more covariate: how much of the table each row saw.

    Columns that change with the response would make depth a copy of it, so only the half that
    change most typically are counted.
    """
    if len(indicator.table) < _FEWEST_FOR_DEPTH:
        return terms
    z = _scores(fit)
    distance = np.sum((z - np.median(z, axis=0)) ** 2, axis=1)
    typical = distance <= np.median(distance) + 1e-9
    some = indicator.take(typical)
    expected = np.einsum("p,pn->n", some.means, some.flags)
    depth = ratio(some.table.sum(axis=0) - expected, np.count_nonzero(some.flags, axis=0))
    return terms._replace(covariates=np.r_[terms.covariates, depth[None]])


class Abundance(NamedTuple):
    """Of the measured columns."""

    means: np.ndarray
    share: np.ndarray  # of rows seen

    def detection_variance(self, fit: ColumnFits) -> np.ndarray:
        """For the regression of the columns with gaps.

        Given that three of six values are missing, one split in ten is perfect, so the gaps alone
        could never show a change. But an abundant column rarely lacks three. That chance f
        multiplies the p-value of a perfect split, as in Boschloo's (1970) test: its squared score,
        which is the degrees of freedom, gains -2 log f. In a large study that is nothing.
        """
        gappy, aligned = self.share < 1, np.zeros(len(self.share), bool)
        aligned[gappy] = is_aligned(fit)
        chance = np.minimum(_CAUTION * self._as_often_missing(aligned)[gappy], 1)
        return fit.null_variance / (
            1 - (2 * np.log(chance) + _DISCRETE) / np.maximum(fit.df + 1, 2)
        )

    def _as_often_missing(self, aligned: np.ndarray) -> np.ndarray:
        """How many columns of a like mean are as near half seen, without being `aligned`."""
        n_bins = int(np.clip(len(self.means) // _BIN, 1, _MOST_BINS))
        bins = np.searchsorted(np.quantile(self.means, np.arange(1, n_bins) / n_bins), self.means)
        balance = np.round(np.minimum(self.share, 1 - self.share), 9)
        shares = np.ones(len(bins))
        for members in (np.flatnonzero(bins == each) for each in np.unique(bins)):
            others = np.sort(balance[members[~aligned[members]]])
            as_near = len(others) - np.searchsorted(others, balance[members])
            shares[members] = (1 + as_near) / (1 + len(others))
        return shares

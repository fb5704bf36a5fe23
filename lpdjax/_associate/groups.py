"""Rows in groups: a regression within them, as in a paired test, and one between their means."""

import numpy as np

from lpdjax._associate.cells import Centred, block_sums, cells_of, ratio
from lpdjax._associate.regression import ColumnFits, Terms, regress

_PRIOR_GROUPS = 30


def within_and_between(
    cells: Centred, terms: Terms, groups: np.ndarray, skew: bool
) -> list[ColumnFits]:
    """`groups` are sorted codes from 0. Only the second regression has its residuals."""
    totals, seen = (
        block_sums(terms.weights, groups),
        block_sums(cells.flags * terms.weights, groups),
    )
    means = ratio(block_sums(cells.centred * terms.weights, groups), seen)
    means = (means + cells.means[:, None]) * (seen > 0)
    covariates, response = (
        block_sums(each * terms.weights, groups) / totals
        for each in (terms.covariates, terms.response)
    )
    # The rounding of equal means must not pass for a difference between the groups.
    response *= (np.ptp(response, axis=1) > 1e-9 * np.ptp(terms.response, axis=1))[:, None]
    covariates *= (np.ptp(covariates, axis=1) > 1e-9 * np.ptp(terms.covariates, axis=1))[:, None]
    between = Terms(covariates, response, totals / np.bincount(groups))
    return [
        regress(cells, terms._replace(blocks=groups), skew=skew),
        regress(cells_of(means, seen > 0), between, residuals=True, skew=skew),
    ]


def overlap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The correlation of two sets of residuals, (p, groups), shrunk toward the columns' mean."""
    squares = np.sum(first**2, axis=1) * np.sum(second**2, axis=1)
    each, n = ratio(np.sum(first * second, axis=1), np.sqrt(squares)), first.shape[1]
    common = ratio(each.sum(), np.count_nonzero(squares))
    return np.maximum((n * each + _PRIOR_GROUPS * common) / (n + _PRIOR_GROUPS), 0)

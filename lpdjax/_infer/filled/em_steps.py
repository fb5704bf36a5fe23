"""The two steps of EM for a normal table: in native code, or with arrays where there is none."""

import numpy as np

from lpdjax._native.layout import CovarianceSelection, Expectation
from lpdjax._native.loading import is_available, run


def expect(step: Expectation) -> None:
    """Each row's gaps have the inverse of their block of the precision as their covariance."""
    if is_available(step.rows.dtype, Expectation):
        return run(step)
    for i, count in enumerate(step.counts):
        gaps = step.gaps[i, :count]
        block = np.ix_(gaps, gaps)
        covariance = np.linalg.inv(step.precision[block])
        step.rows[i, gaps] = -covariance @ step.pulls[i, gaps]
        step.total[block] += step.weights[i] * covariance / 2
        step.variances[i] = np.sum(step.form[block] * covariance)


def select_covariance(step: CovarianceSelection) -> None:
    """Make each column in turn independent of those it is not linked to, given the rest."""
    if is_available(step.products.dtype, CovarianceSelection):
        return run(step)
    covariance, products = step.covariance, step.products
    for j in step.turns:
        linked = np.flatnonzero(step.linked[j])
        slopes = np.linalg.solve(covariance[np.ix_(linked, linked)], products[j, linked])
        covariance[j] = covariance[:, j] = slopes @ covariance[linked]
        covariance[j, j] = products[j, j]

"""The two steps of EM for a normal table with gaps."""

from lpdjax._native.algebra import native
from lpdjax._native.layout import Buffer, CovarianceSelection, Expectation


@native
def _invert(block: Buffer, slopes: Buffer, size: int) -> None:
    """Several matrices at once, by bordering. The last axis runs over them, in vector lanes."""
    lanes = block.shape[2]
    for k in range(size):
        corner = block[k, k]
        for a in range(k):
            own = slopes[a]
            for lane in range(lanes):
                own[lane] = 0.0
            for b in range(k):
                known, border = block[max(a, b), min(a, b)], block[k, b]
                for lane in range(lanes):
                    own[lane] += known[lane] * border[lane]
            border = block[k, a]
            for lane in range(lanes):
                corner[lane] -= own[lane] * border[lane]
        for lane in range(lanes):
            corner[lane] = 1.0 / corner[lane]
        for a in range(k):
            edge, own = block[k, a], slopes[a]
            for lane in range(lanes):
                edge[lane] = -corner[lane] * own[lane]
            for b in range(a + 1):
                known, other = block[a, b], slopes[b]
                for lane in range(lanes):
                    known[lane] -= edge[lane] * other[lane]


@native
def expect(work: Expectation) -> None:
    """Each row's gaps have the inverse of their block of the precision as their covariance."""
    block, gaps, counts, precision = work.block, work.gaps, work.counts, work.precision
    rows, pulls, total, form = work.rows, work.pulls, work.total, work.form
    for first in range(0, len(counts), block.shape[2]):
        size, lanes = counts[first], min(block.shape[2], len(counts) - first)
        for lane in range(block.shape[2]):
            m = counts[first + lane] if lane < lanes else 0
            for a in range(m):
                own = precision[gaps[first + lane, a]]
                for b in range(a + 1):
                    block[a, b, lane] = own[gaps[first + lane, b]]
            for a in range(m, size):
                for b in range(a + 1):
                    block[a, b, lane] = a == b
        _invert(block, work.slopes, size)
        for lane in range(lanes):
            i, variance = first + lane, 0.0
            index, row, pull, weight = gaps[i], rows[i], pulls[i], work.weights[i]
            for a in range(counts[i]):
                j, mean = index[a], 0.0
                for b in range(a + 1):
                    k, covariance = index[b], block[a, b, lane] * (0.5 if a == b else 1.0)
                    mean -= covariance * pull[k]
                    row[k] -= covariance * pull[j]
                    total[j, k] += weight * covariance
                    variance += 2.0 * form[j, k] * covariance
                row[j] += mean
            work.variances[i] = variance


@native
def select_covariance(work: CovarianceSelection) -> None:
    """Make each column in turn independent of those it is not linked to, given the rest."""
    covariance, products, system, own = work.covariance, work.products, work.system, work.own
    for j in work.turns:
        m = 0
        for k in range(len(covariance)):
            own[m] = k
            m += work.linked[j, k]
        for a in range(m):
            for b in range(m):
                system[a, b] = covariance[own[a], own[b]]
            system[a, m] = products[j, own[a]]
        for k in range(m):  # Gauss and Jordan
            for a in range(m):
                ratio = 0.0 if a == k else system[a, k] / system[k, k]
                for b in range(k, m + 1):
                    system[a, b] -= ratio * system[k, b]
        for k in range(len(covariance)):
            covariance[j, k] = 0.0
        for a in range(m):
            slope = system[a, m] / system[a, a]
            for k in range(len(covariance)):
                covariance[j, k] += slope * covariance[own[a], k]
        for k in range(len(covariance)):
            covariance[k, j] = covariance[j, k]
        covariance[j, j] = products[j, j]

"""Least squares of every column on one design, each on the rows where it was seen."""

from typing import NamedTuple

import numpy as np

from lpdjax._associate.cells import Centred, block_sums, ratio
from lpdjax._associate.elimination import LOST, diagonal, eliminate, generalised_inverse
from lpdjax._running.jobs import in_threads

_CELLS = 2**18  # of one batch, so that its work stays in cache


class Terms(NamedTuple):
    """What each column is regressed on. Every row has a positive weight."""

    covariates: np.ndarray  # (c, n), without the intercept
    response: np.ndarray  # (k, n): the terms that are tested
    weights: np.ndarray  # (n,)
    blocks: np.ndarray | None = None  # sorted codes from 0; each block has its own intercept


class ColumnFits(NamedTuple):
    """The slopes b solve `information @ b = score`; their variance is `variance / information`."""

    score: np.ndarray  # (p, k)
    information: np.ndarray  # (p, k, k)
    variance: np.ndarray  # (p,): of the residuals; 0 where there are none
    df: np.ndarray
    null_variance: np.ndarray  # without the response's terms
    # Only if they are asked for:
    residuals: np.ndarray  # (p, n): of the column, without the response's terms
    skewed_score: np.ndarray  # skewness (z^2 - 1) / z, for the normal score z over permutations


def regress(
    cells: Centred, terms: Terms, residuals: bool = False, skew: bool = False
) -> ColumnFits:
    (p, n), design = cells.table.shape, np.r_[terms.covariates, terms.response]
    n_blocks = 1 if terms.blocks is None else terms.blocks[-1] + 1
    size = max(1, _CELLS // (n + (len(design) + n_blocks) * len(design)))

    def batch(start: int) -> ColumnFits:
        return _regress(cells.take(slice(start, start + size)), design, terms, residuals, skew)  # type: ignore[arg-type]

    parts = in_threads(batch, range(0, max(p, 1), size), most=4)
    return ColumnFits(*map(np.concatenate, zip(*parts, strict=True)))


class _CrossProducts(NamedTuple):
    """Weighted, over the rows seen, of the design's terms and then the column."""

    totals: np.ndarray  # (p, 1, blocks): of the weights
    sums: np.ndarray  # (p, d, blocks)
    products: np.ndarray  # (p, d, d)

    def about(self, means: np.ndarray) -> np.ndarray:
        """The products, with the blocks' means taken off."""
        half = (self.sums - means * self.totals / 2) @ means.swapaxes(1, 2)
        return self.products - half - half.swapaxes(1, 2)


def _sums(
    cells: Centred, design: np.ndarray, weights: np.ndarray, blocks: np.ndarray | None
) -> _CrossProducts:
    x, seen, d = cells.centred, cells.seen.astype(float), len(design) + 1
    terms = np.r_[np.ones((1, len(weights))), design]
    weighted, products = terms * weights, np.empty((len(x), d + 1, d + 1))
    for j in range(d):
        products[:, j, j:d] = products[:, j:d, j] = seen @ (weighted[j] * terms[j:]).T
    products[:, d, :d] = products[:, :d, d] = x @ weighted.T
    products[:, d, d] = (x * x) @ weights
    sums = products[:, 0, :, None]
    if blocks is not None:
        each = [
            *(block_sums(seen * term, blocks) for term in weighted),
            block_sums(x * weights, blocks),
        ]
        sums = np.stack(np.broadcast_arrays(*each), axis=1)
    return _CrossProducts(sums[:, :1], sums[:, 1:], products[:, 1:, 1:])


def _regress(
    cells: Centred, design: np.ndarray, terms: Terms, residuals: bool, skew: bool
) -> ColumnFits:
    c, k, weights = len(terms.covariates), len(terms.response), terms.weights
    once = _sums(cells, design, weights, terms.blocks)
    means, totals = ratio(once.sums, once.totals), once.totals[:, 0]
    products, sizes = once.about(means), diagonal(once.products).copy()
    sizes[:, -1] += LOST * cells.means**2 * totals.sum(axis=1)  # centring left its rounding
    transform, squares = eliminate(products, sizes, c)
    rest = transform[:, c:] * (squares[:, c:, None] > 0)  # takes the covariates out
    adjusted = rest @ products @ rest.swapaxes(1, 2)
    last, squares_left = eliminate(adjusted, sizes[:, c:], k)
    pivots = np.c_[squares[:, :c], squares_left[:, :k]]

    varies = squares[:, -1] > 0  # a column that the covariates determine has nothing left to test
    df = (cells.count - np.count_nonzero(np.c_[totals, pivots], axis=1)) * varies.astype(float)
    score, information = adjusted[:, :k, k], adjusted[:, :k, :k] * varies[:, None, None]
    # The expected sums of squares of the residuals and of the tested terms, for a variance of 1.
    room, tested = df, np.count_nonzero(pivots[:, c:], axis=1)
    if np.any(weights != 1):
        # Weights say how much a row counts, and not how precise it is: so, a sandwich.
        twice = _sums(cells, design, weights**2, terms.blocks)
        meat = twice.about(means)
        bread = information @ generalised_inverse(rest[:, :k] @ meat @ rest[:, :k].swapaxes(1, 2))
        score, information = np.einsum("pab,pb->pa", bread, score), bread @ information
        basis = np.concatenate([transform[:, :c], (last @ rest)[:, :k]], axis=1)
        spent = ratio(diagonal(basis @ meat @ basis.swapaxes(1, 2)), pivots)
        room = np.sum(totals - ratio(twice.totals[:, 0], totals), axis=1) - spent.sum(axis=1)
        tested = spent[:, c:].sum(axis=1)
        df = df * ratio(totals.sum(axis=1) ** 2, cells.count * twice.totals.sum(axis=(1, 2)))
    variance = ratio(squares_left[:, k], room * (df > 0))
    null_variance = ratio(adjusted[:, k, k], room + tested)

    def on_rows(combination: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Each column's own combination, shape (p, d), of the terms less their blocks' means."""
        some, combination = cells.take(columns), combination[columns]
        centre = np.einsum("pd,pdb->pb", combination, means[columns])
        values = combination[:, :-1] @ design + combination[:, -1:] * some.centred
        return (values - (centre if terms.blocks is None else centre[:, terms.blocks])) * some.seen

    left = on_rows(rest[:, k], np.arange(len(df))) if residuals else np.zeros((len(df), 0))
    skewed_score = np.zeros(len(df))
    if skew:
        slopes = generalised_inverse(adjusted[:, :k, :k]) @ adjusted[:, :k, k:]
        far = np.flatnonzero(np.sum(slopes * adjusted[:, :k, k:], axis=(1, 2)) > null_variance)
        fitted = on_rows(np.sum(slopes * rest[:, :k], axis=1), far) * weights
        skewed_score[far] = _skewed_score(fitted, on_rows(rest[:, k], far), cells.count[far])
    return ColumnFits(score, information, variance, df, null_variance, left, skewed_score)


def _skewed_score(fitted: np.ndarray, column: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Cornish and Fisher's term for the sum of their products, with Pitman's (1937) moments."""
    squares = fitted * fitted, column * column
    variance = ratio(squares[0].sum(axis=1) * squares[1].sum(axis=1), n - 1)
    cubes = np.einsum("pn,pn->p", squares[0], fitted) * np.einsum("pn,pn->p", squares[1], column)
    z = ratio(np.einsum("pn,pn->p", fitted, column), np.sqrt(variance))
    skewness = ratio(cubes * n, (n - 1) * (n - 2) * variance**1.5)
    return skewness * ratio(np.maximum(z**2 - 1, 0), z)

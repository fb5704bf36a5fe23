"""The leave-one-out conditional means of a tall table, from its columns' precision matrix.

On the host a large table is filled in place. Its complete rows are read once, and the others go in
blocks of like `patterns`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._fill.conditional import Precision, Solved, conditional_means
from lpdjax._fill.patterns import EVERY, LikeRows, like_patterns
from lpdjax._fill.table import GappedTable
from lpdjax._moments import blocks
from lpdjax._moments.gram import DenseGram, Gram
from lpdjax._running.arrays import namespace, overwrite
from lpdjax._running.jobs import in_threads
from lpdjax._running.linalg import divide, inverse_cholesky, matmul, row_products
from lpdjax._running.loops import fori_loop

_TOLERANCE = 1e-2  # standard deviations; a fill's own error is seldom under ten times that
_POWER_STEPS = 16


class TallFill:
    """The steps of a round, for a table with at least as many rows as columns."""

    def __init__(self, table: GappedTable, z: Array) -> None:
        self._table, self._blocks = table, [LikeRows(EVERY)]
        self._gapped = EVERY
        self._of_complete: Any = 0
        if namespace(table, z) is np and z.size > blocks.CELLS:
            has_gaps = table.gaps.any(axis=1)
            self._gapped = np.flatnonzero(has_gaps)
            self._blocks = like_patterns(table.gaps, self._gapped)
            self._of_complete = _products(z, table.shares, np.flatnonzero(~has_gaps))

    def estimate(
        self, filled: Array, mean: Array, boost: Array | None, extra: Array
    ) -> "TallEstimate":
        """The covariance of `(filled - mean) * boost`, with `extra` added to its diagonal."""
        xp = namespace(filled, mean)
        matrix = _products(filled, self._table.shares, self._gapped) + self._of_complete
        if boost is not None:
            return TallEstimate(matrix * (boost[:, None] * boost[None]), mean, boost)
        return TallEstimate(matrix - mean[:, None] * mean[None] + xp.diag(extra), mean, None)

    def trial(self, estimate: "TallEstimate", z: Array, rows: Array) -> Callable[..., Array]:
        """From a ridge, a start, the gaps and a slack to the means of these few rows."""
        own, shares = estimate.deviations(z[rows]), self._table.shares[rows]

        def means(ridge: Array, start: Array, gaps: Array, _: Array) -> Array:
            root = estimate.root_of_precision(ridge)

            def apply(vectors: Array) -> Array:  # which spares forming the matrix
                return matmul(matmul(vectors, root.T), root)

            precision = Precision(apply, row_products(root.T, root.T)[:, 0])
            update = _leaving_out(own, apply(own), shares, ridge)
            return conditional_means(_updated(precision, update), start, gaps, _TOLERANCE)[0]

        return means

    def refill(
        self, estimate: "TallEstimate", ridge: Array, filled: Array, _: Array
    ) -> tuple[Array, Array, Array]:
        """As `WideFill.refill`."""
        xp, table, root = namespace(filled, ridge), self._table, estimate.root_of_precision(ridge)
        matrix = matmul(root.T, root)
        del root

        def fill(block: LikeRows, fewest_steps: Any) -> Solved:
            values = filled[block.rows]
            own = estimate.deviations(values)
            solved = matmul(own, matrix)
            update = _leaving_out(own, solved, table.shares[table.copy[block.rows]], ridge)
            # The gaps' move d solves (P + uu')_mm d = -((P + uu') start)_m.
            start = own if estimate.boost is None else values
            pull = block.cells(solved) if start is own else block.product(start, matrix)
            overlap, update = row_products(update, start), block.cells(update)
            precision, gaps = _updated(block.precision(matrix), update), table.gaps[block.rows]
            moves = conditional_means(
                precision,
                None,
                block.cells(gaps),
                _TOLERANCE,
                -overlap * update - pull,
                fewest_steps,
            )
            return moves._replace(rows=table.clipped(block.moved(values, moves.rows)))

        # All go on for as long as the rows with the most gaps do, as they would in one block.
        first, *others = self._blocks
        values, converged, steps = fill(first, 0)
        filled = overwrite(filled, first.rows, values)
        rest = in_threads(lambda block: fill(block, steps), others, blocks.MOST_THREADS)
        for block, found in zip(others, rest, strict=True):
            filled, converged = (
                overwrite(filled, block.rows, found.rows),
                converged & found.converged,
            )
        return filled, divide(ridge, xp.diagonal(matrix)) - ridge, converged


class TallEstimate(NamedTuple):
    matrix: Array  # the covariance C
    mean: Array
    boost: Array | None

    def deviations(self, rows: Array) -> Array:
        """The rows as they entered C."""
        return rows - self.mean[None] if self.boost is None else rows * self.boost[None]

    def root_of_precision(self, ridge: Array) -> Array:
        """W, where W'W is the ridge times the inverse of C + ridge I."""
        identity = namespace(self).eye(len(self.matrix), dtype=self.matrix.dtype)
        return inverse_cholesky(self.matrix / ridge + identity)

    def largest_eigenvalue(self) -> Array:
        """Roughly, by the power method."""
        xp, matrix = namespace(self), self.matrix

        def step(_: int, vector: Array) -> Array:
            return matmul(matrix, divide(vector, xp.linalg.norm(vector)))

        start = matrix[xp.argmax(row_products(matrix, matrix))]
        return xp.linalg.norm(fori_loop(0, _POWER_STEPS, step, start))

    def covariance(self) -> Gram:
        return DenseGram(self.matrix)


def _leaving_out(own: Array, solved: Array, shares: Array, ridge: Array) -> Array:
    """For each row the u that makes P + uu' the precision of the other rows, about their mean.

    This is Sherman and Morrison's formula. `solved` is P times the row's `own` deviations.
    """
    xp, shares = namespace(own, ridge), shares[:, None]
    rest, leverage = 1 - shares, shares * row_products(solved, own) / ridge
    # Rounding could take the difference below the least that it can be.
    least = rest * divide(ridge * rest, ridge * rest + shares * row_products(own, own))
    return solved * xp.sqrt(divide(shares / ridge, xp.maximum(rest - leverage, least)))


def _updated(precision: Precision, update: Array) -> Precision:
    def apply(vectors: Array) -> Array:
        products = precision.apply(vectors)
        products += update * row_products(update, vectors)
        return products

    return precision._replace(apply=apply)


def _products(table: Array, shares: Array, rows: Any) -> Array:
    """The sum over `rows` of each one's share times its outer product."""
    xp, p = namespace(table, shares), table.shape[1]
    size, total = max(2 * p, 4 * blocks.CELLS // p), xp.zeros((p, p), table.dtype)
    for part in [rows] if rows is EVERY else np.array_split(rows, 1 + len(rows) // size):
        factor = table[part] * xp.sqrt(shares[part])[:, None]
        total += matmul(factor.T, factor)
    return total

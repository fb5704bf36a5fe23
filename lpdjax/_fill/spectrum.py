"""A wide table's rounds: one decomposition gives the precision at any ridge, less any one row."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from lpdjax._fill.table import GappedTable
from lpdjax._fill.wide import wide_means
from lpdjax._moments.gram import FactoredGram, Gram
from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, eigh, matmul


class Spectrum(NamedTuple):
    """Of the covariance `F'F`, where F = U S V' is the centred rows times their shares' roots.

    It keeps S V' and U, which come from the rows' Gram matrix with no division by S.
    """

    values: Array  # (n,), S squared
    axes: Array  # (n, p)
    scores: Array  # (n, n)
    shares: Array  # (n,), the weights over their sum

    def of_rows(self, index: Array) -> "Spectrum":
        return self._replace(scores=self.scores[index], shares=self.shares[index])

    def means(
        self, ridge: Array, start: Array, gaps: Array, slack: Array, is_own: bool = False
    ) -> tuple[Array, Array]:
        """Each row with its gaps solved for, from the other rows; and whether all converged.

        The steps are dear, so the means may stop `slack` standard deviations short.
        `is_own` says that `start` holds the very rows that were decomposed.
        """
        roots = namespace(self).sqrt(self.shares)[:, None]
        along = divide(self.scores * self.values[None], roots) if is_own else None
        return wide_means(self.values, self.axes, self.scores, ridge, start, gaps, slack, along)


def decompose(centred: Array, shares: Array) -> Spectrum:
    xp = namespace(centred)
    roots = xp.sqrt(shares)
    factor = centred * roots[:, None]
    values, vectors = eigh(matmul(factor, factor.T))
    # Centred rows sum to zero, so the others would give a row away. This removes that relation.
    vectors = vectors - roots[:, None] * matmul(roots, vectors)[None]
    return Spectrum(xp.maximum(values, 0), matmul(vectors.T, factor), vectors, shares)


class WideEstimate(NamedTuple):
    spectrum: Spectrum
    mean: Array
    is_own: bool  # whether the rows were decomposed as they stand, with no boost

    def largest_eigenvalue(self) -> Array:
        return self.spectrum.values[-1]

    def covariance(self) -> Gram:
        return FactoredGram(self.spectrum.axes.T, extra=namespace(self.mean).zeros_like(self.mean))


class WideFill:
    """The steps of a round, for a table with more columns than rows."""

    def __init__(self, table: GappedTable) -> None:
        self._table = table

    def estimate(self, filled: Array, mean: Array, boost: Array | None, _: Array) -> WideEstimate:
        """The covariance of the rows, either boosted or less their mean."""
        rows = filled - mean[None] if boost is None else filled * boost[None]
        return WideEstimate(decompose(rows, self._table.shares), mean, is_own=boost is None)

    def trial(self, estimate: WideEstimate, _: Array, rows: Array) -> Callable[..., Array]:
        """From a ridge, a start, the gaps and a slack to the means of these few rows."""
        tested = estimate.spectrum.of_rows(rows)
        return lambda *given: tested.means(*given)[0]

    def refill(
        self, estimate: WideEstimate, ridge: Array, filled: Array, slack: Array
    ) -> tuple[Array, Array, Array]:
        """Fill the gaps again, in a table that the caller gives up.

        Also gives each column's variance given all the others, and whether every row converged.
        """
        table, (spectrum, mean, is_own) = self._table, estimate
        start = filled - mean[None] if is_own else filled
        rows, converged = spectrum.of_rows(table.copy).means(
            ridge, start, table.gaps, slack, is_own
        )
        rows += mean[None]
        # That variance is taken as 0, since a wide table's ridge dwarfs it.
        return table.clipped(rows), 0 * mean, converged

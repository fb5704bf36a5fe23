"""One decomposition of the rows, which gives the precision at any ridge and without any one row."""

from typing import NamedTuple

from jax import Array

from lpdjax._fill.conditional import Precision, conditional_means, row_dots
from lpdjax._fill.wide import wide_means
from lpdjax._moments.gram import DenseGram, FactoredGram, Gram
from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, eigh, matmul

_TOLERANCE = 1e-2  # standard deviations; a fill's own error is seldom under ten times that


class Spectrum(NamedTuple):
    """Of the covariance `F'F`, where F is the centred rows times the roots of their shares.

    With F = U S V', a wide table keeps S V' and U, and a tall one V' and U S. So each comes from
    the smaller Gram matrix, and neither divides by a singular value.
    """

    values: Array  # (k,), S squared, for k = min(n, p)
    axes: Array  # (k, p)
    scores: Array  # (n, k)
    shares: Array  # (n,), the weights over their sum

    def of_rows(self, index: Array) -> "Spectrum":
        return self._replace(scores=self.scores[index], shares=self.shares[index])

    @property
    def is_wide(self) -> bool:
        return len(self.axes) < self.axes.shape[1]

    def means(
        self, ridge: Array, start: Array, gaps: Array, slack: Array, is_own: bool = False
    ) -> tuple[Array, Array]:
        """Each row with its gaps solved for, from the other rows; and whether all converged.

        A wide table's steps are dear, so its means may stop `slack` standard deviations short.
        `is_own` says that `start` holds the very rows that were decomposed.
        """
        if self.is_wide:
            roots = namespace(self).sqrt(self.shares)[:, None]
            along = divide(self.scores * self.values[None], roots) if is_own else None
            return wide_means(self.values, self.axes, self.scores, ridge, start, gaps, slack, along)
        return conditional_means(self._precision(ridge), start, gaps, _TOLERANCE)

    def variances(self, ridge: Array) -> Array:
        """Of a tall table's values, each given all the rest of its row; shape (p,)."""
        return divide(ridge, matmul(ridge / (self.values + ridge), self.axes * self.axes)) - ridge

    def _precision(self, ridge: Array) -> Precision:
        """For each row, that of the other rows about their own mean (Sherman and Morrison)."""
        xp = namespace(self)
        inverse = 1 / (self.values + ridge)
        solved = self.scores * inverse[None]
        rest = 1 - self.shares[:, None]
        # Rounding could take the difference below the least that it can be.
        least = rest * divide(ridge * rest, ridge * rest + row_dots(self.scores, self.scores))
        unexplained = xp.maximum(rest - row_dots(solved, self.scores), least)
        own = matmul(solved * xp.sqrt(divide(ridge, unexplained)), self.axes)
        matrix = matmul(self.axes.T * (ridge * inverse)[None], self.axes)
        return Precision(
            lambda vectors: matmul(vectors, matrix) + own * row_dots(own, vectors),
            xp.diagonal(matrix),
        )

    def covariance(self) -> Gram:
        xp = namespace(self)
        if self.is_wide:
            return FactoredGram(self.axes.T, extra=xp.zeros_like(self.axes[0]))
        factor = self.axes * xp.sqrt(self.values)[:, None]
        return DenseGram(matmul(factor.T, factor))


def decompose(centred: Array, shares: Array, extra: Array) -> Spectrum:
    """`extra` is added to the diagonal. It must be zero unless the table is tall."""
    xp = namespace(centred)
    roots = xp.sqrt(shares)
    factor = centred * roots[:, None]
    if len(factor) >= factor.shape[1]:
        values, vectors = eigh(matmul(factor.T, factor) + xp.diag(extra))
        return Spectrum(xp.maximum(values, 0), vectors.T, matmul(factor, vectors), shares)
    values, vectors = eigh(matmul(factor, factor.T))
    # Centred rows sum to zero, so the others would give a row away. This removes that relation.
    vectors = vectors - roots[:, None] * matmul(roots, vectors)[None]
    return Spectrum(xp.maximum(values, 0), matmul(vectors.T, factor), vectors, shares)

"""Conditional fill: each gap gets its expected value given the rest of its row."""

import numpy as np
from jax import Array

from lpdjax._fill.conditional import Precision, conditional_means
from lpdjax._fill.detection import DetectionLimits
from lpdjax._moments.gram import FactoredGram, Gram
from lpdjax._moments.scaling import Scaling
from lpdjax._running.arrays import namespace
from lpdjax._running.derivatives import Along, with_derivative
from lpdjax._running.executor import stage
from lpdjax._running.linalg import (
    conjugate_gradients,
    divide,
    inverse_cholesky,
    matmul,
    row_products,
)
from lpdjax._running.record import Record
from lpdjax._running.tracing import surely

_VARIANCE_TOLERANCE = 3e-3  # a variance's error goes as the square of this


class Filler(Record):
    """What filling a row needs to know of the training rows. It holds none of them."""

    scaling: Scaling
    low: Array  # the observed range, standardised
    high: Array
    covariance: Gram | None  # standardised and semidefinite; None fills with the means
    ridge: Array
    lowering: Array  # (p,), standardised: how far a fill is moved down, for a detection limit
    limits: DetectionLimits | None = None  # which gaps are moved down; None is all of them

    @stage()
    def fill(self, x: Array) -> tuple[Array, Array]:
        """The rows of x with their NaN filled, and whether every row's solve converged."""
        filled, converged = self.expected(x)
        return self.lower(namespace(x).isnan(x), filled), converged

    @stage()
    def expected(self, x: Array) -> tuple[Array, Array]:
        """As `fill`, before any fill is moved down."""
        xp = namespace(x)
        gaps, z = xp.isnan(x), self.scaling.apply(x)
        means, converged = xp.zeros_like(z), xp.asarray(True)
        if self.covariance is not None:
            # Clipped both ways, one outlier cannot spread along its row.
            z = xp.where(gaps, 0, xp.clip(z, self.low[None], self.high[None]))
            means, converged = _solved(
                self.covariance, self.ridge, z, gaps & self.scaling.live[None]
            )
            means = xp.clip(means, self.low[None], self.high[None])
        filled = self.scaling.center[None] + self.scaling.scale[None] * means
        return xp.where(gaps, filled, x), converged

    @stage()
    def variance(self, gaps: Array, effects: Array) -> tuple[Array, Array]:
        """Of each row's `effects @ z`, given its observed values; and whether the solve converged.

        With P the precision matrix and m the gaps, that is `effects_m @ inv(P_mm) @ effects_m`.
        """
        xp, gaps = namespace(gaps, effects), gaps & self.scaling.live[None]
        if self.covariance is None:
            return matmul(gaps.astype(effects.dtype), effects**2), xp.asarray(True)
        # The ridge stands for what a few rows cannot estimate, but adds nothing to a column's 1.
        target = xp.where(
            gaps, (effects / xp.sqrt(self.covariance.diagonal() + self.ridge))[None], 0
        )
        precision = _precision(self.covariance, self.ridge)
        # Each row is scaled so that the tolerance is relative to its own target.
        reach = matmul(gaps.astype(effects.dtype), precision.diagonal[:, None])
        size = divide(row_products(divide(target, precision.diagonal[None]), target), reach)
        target = divide(target, xp.sqrt(size))
        solved, converged, _ = conditional_means(precision, None, gaps, _VARIANCE_TOLERANCE, target)
        return (self.ridge * size * row_products(solved, target))[:, 0], converged

    def lower(self, gaps: Array, filled: Array) -> Array:
        """The filled rows, with the gaps that can be below a limit moved down."""
        if surely(self.lowering == 0):
            return filled
        rows = (gaps if self.limits is None else self.limits.below(gaps)).astype(filled.dtype)
        rows *= -(self.scaling.scale * self.lowering).astype(filled.dtype)[None]
        rows += filled
        return rows

    def lowered(self, shift: Array | float) -> "Filler":
        """The filler of values that are missing because they are low."""
        xp = namespace(self.low, shift)
        columns = self.scaling.live if self.limits is None else self.limits.columns
        shift = xp.asarray(shift, self.low.dtype)
        lowering = xp.where(columns & self.scaling.live, shift, 0)
        # Under jit nothing can be raised: infinity takes a negative shift to the status.
        return self._replace(lowering=xp.where(shift >= 0, lowering, np.inf))


def _change_of_fill(
    result: tuple[Array, Array], along: Along, covariance: Gram, ridge: Array, _: Array, gaps: Array
) -> tuple[Array, Array]:
    """In the rows alone: a fill is linear in the rest of its row. The covariance is held fixed."""
    xp, apply = namespace(gaps), _precision(covariance, ridge).apply
    moved = xp.where(gaps, 0, along(lambda covariance, ridge, z, gaps: z))

    def among_gaps(rows: Array) -> Array:
        return xp.where(gaps, apply(xp.where(gaps, rows, 0)), 0)

    pulled = conjugate_gradients(among_gaps, xp.where(gaps, apply(moved), 0))
    return moved - xp.where(gaps, pulled, 0), result[1]


@with_derivative(_change_of_fill)
def _solved(covariance: Gram, ridge: Array, z: Array, gaps: Array) -> tuple[Array, Array]:
    # Solved to rounding error, a row's answer cannot depend on its batch.
    tolerance = 8 * float(np.finfo(z.dtype).eps) ** 0.95
    return conditional_means(_precision(covariance, ridge), z, gaps, tolerance)[:2]


def _precision(covariance: Gram, ridge: Array) -> Precision:
    xp = namespace(covariance, ridge)

    def root_of_inverse(matrix: Array) -> Array:
        return inverse_cholesky(matrix + ridge * xp.eye(len(matrix), dtype=matrix.dtype))

    if isinstance(covariance, FactoredGram):  # by Woodbury's identity; a filler's has no `extra`
        factor = covariance.factor
        axes = matmul(root_of_inverse(matmul(factor.T, factor)), factor.T)
        return Precision(
            lambda vectors: vectors - matmul(matmul(vectors, axes.T), axes),
            1 - (axes * axes).sum(axis=0),
        )
    root = root_of_inverse(covariance.dense())
    matrix = ridge * matmul(root.T, root)
    return Precision(lambda vectors: matmul(vectors, matrix), xp.diagonal(matrix))

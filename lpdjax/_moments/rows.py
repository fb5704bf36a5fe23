"""Moments from rows held in memory."""

from typing import Self

import numpy as np
from jax import Array

from lpdjax._moments.gram import DenseGram, FactoredGram, Gram, is_wide
from lpdjax._moments.observations import Averaging, Covariance, Observations, Response
from lpdjax._moments.products import pair_count_tiles, product_tiles, quotient
from lpdjax._moments.scaling import Scaling, describe, scaling_for
from lpdjax._running.arrays import (
    contiguous,
    namespace,
)
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import static
from lpdjax._running.tracing import is_eager

# Below this many multiplications, leaving rows out saves less than compiling for a new shape costs.
_WORTH_COMPACTING = 2e9


class Rows(Observations):
    """A table with NaN in its gaps. A row of weight 0 is never read."""

    x: Array  # (n, p)
    y: Array  # (n, q)
    weights: Array  # (n,)
    binary_weights: bool = static(default=False)  # all 0 or 1, which makes counting cheaper

    def covariance(self, averaging: Averaging, scaling: Scaling | None = None) -> Covariance:
        """The predictors' moments. Held-out rows pass the training rows' `scaling`."""
        return _covariance(*self._compacted(), averaging, scaling, self.binary_weights)

    def response(
        self,
        index: Array | int,
        averaging: Averaging,
        scaling: Scaling,
        center: Array | None = None,
    ) -> Response:
        xp = namespace(self)
        y = self.y[:, index]
        used = ~xp.isnan(y) & (self.weights != 0)
        weights = xp.where(used, self.weights, 0)
        if center is None:
            own = scaling_for(describe(y[:, None], weights), averaging.center, standardize=False)
            center, deviations = own.center[0], own.apply(y[:, None])[:, 0]
        else:
            deviations = y - center
        deviations = xp.where(used, deviations, 0)
        total = xp.sum(weights)
        count = matmul(weights, (~xp.isnan(self.x)).astype(weights.dtype))
        z = xp.where(used[:, None], scaling.apply(self.x), 0)
        return Response(
            rho=divide(matmul(weights * deviations, z), averaging.column_counts(count, total)),
            center=center,
            mean_square=divide(matmul(weights, deviations**2), total),
            # Under jit nothing can be raised: NaN takes a negative weight to the status.
            weight=xp.where(xp.all(self.weights >= 0), total, np.nan),
            n_rows=xp.sum(used, dtype=np.int32),
        )

    @stage()
    def pair_shares(self) -> Array:
        xp = namespace(self)
        counts = pair_count_tiles(~xp.isnan(self.x), self.weights, binary_weights=False)
        return counts(0, 0, self.x.shape[1]) / xp.sum(self.weights)

    @stage()
    def mean_filled(self) -> Self:
        return self._replace(
            x=fill_with_means(self.x, self.weights), y=fill_with_means(self.y, self.weights)
        )

    def _compacted(self) -> tuple[Array, Array]:
        n, p = self.x.shape
        known = isinstance(self.weights, Array | np.ndarray) and is_eager(self)
        if n * p * p < _WORTH_COMPACTING or not known:
            return self.x, self.weights
        unused = np.asarray(self.weights) == 0
        # Whole tenths of the rows, so that folds and replicates share a few shapes.
        tenth = -(-n // 10)
        size = max(1, -(-(n - int(unused.sum())) // tenth)) * tenth
        if size >= n:
            return self.x, self.weights
        return _take_rows(self.x, self.weights, np.argsort(unused, kind="stable")[:size])


def fill_with_means(values: Array, weights: Array) -> Array:
    xp = namespace(values)
    return xp.where(xp.isnan(values), describe(values, weights).mean[None], values)


def is_factored(averaging: Averaging, n: int, p: int) -> bool:
    """Whether the Gram matrix is kept as the data and a diagonal, and never formed."""
    return averaging.independent and averaging.min_prob is None and p > n


@stage()
def _take_rows(x: Array, weights: Array, index: np.ndarray) -> tuple[Array, Array]:
    return x[index], weights[index]


@stage("binary_weights")
def _covariance(
    x: Array, weights: Array, averaging: Averaging, scaling: Scaling | None, binary_weights: bool
) -> Covariance:
    xp = namespace(x)
    n, p = x.shape
    columns, total = describe(x, weights), xp.sum(weights)
    if scaling is None:
        scaling = scaling_for(columns, averaging.center, averaging.standardize)
    used = (weights > 0)[:, None]
    z = xp.where(used, scaling.apply(x) * xp.sqrt(weights)[:, None], 0)
    gram: Gram
    shares = averaging.column_counts(columns.count, total) / total
    inflated = z * divide(1 / xp.sqrt(total), shares)[None]
    if is_factored(averaging, n, p):
        gram = FactoredGram(
            contiguous(inflated.T), extra=xp.sum(inflated**2, axis=0) * (shares - 1)
        )
    else:
        counts = averaging.expected_counts(columns.count, total) or pair_count_tiles(
            ~xp.isnan(x), weights, binary_weights
        )
        matrix = quotient(product_tiles(z, z), counts, averaging.floor(total), p)
        gram = DenseGram(matrix, inflated if is_wide(n, p) else None)
    has_gaps = xp.any(xp.any(xp.isnan(x) & used, axis=0) & scaling.live)
    return Covariance(gram, scaling, semidefinite=~has_gaps & (averaging.probabilities is None))

"""Moments from rows held in memory."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from lpdjax._moments.gram import DenseGram, FactoredGram, Gram, is_wide
from lpdjax._moments.observations import Averaging, Covariance, Observations, Response
from lpdjax._moments.pairs import Pairs, pair_means
from lpdjax._moments.products import pair_count_tiles
from lpdjax._moments.scaling import Scaling, describe, scaling_for
from lpdjax._running.arrays import contiguous, namespace, stop_gradient
from lpdjax._running.executor import on_host, stage
from lpdjax._running.linalg import divide, matmul, square_root
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import is_eager


class Annotations(Record):
    """What some families know of each row beside y."""

    offset: Array | None = None  # (n, K)
    event: Array | None = None
    strata: Array | None = None


class Rows(Observations):
    """A table with NaN in its gaps. A row of weight 0 is never read."""

    x: Array  # (n, p)
    y: Array  # (n, q)
    weights: Array  # (n,)
    binary_weights: bool = static(default=False)  # all 0 or 1, which makes counting cheaper
    annotations: Annotations = Annotations()
    calibration: Any = None  # x filled, once it is learned for folds and responses to share

    def covariance(self, averaging: Averaging, scaling: Scaling | None = None) -> Covariance:
        """The predictors' moments. Held-out rows pass the training rows' `scaling`."""
        return _covariance(
            *compacted(self.x, self.weights), averaging, scaling, self.binary_weights
        )

    def response(
        self, averaging: Averaging, scaling: Scaling, center: Array | None = None
    ) -> Response:
        """The other half of equation (5): rho_j = (Z'y)_j / (n pi_j), on the rows that have y."""
        xp = namespace(self.x)

        def mean_products(weights: Array, deviations: Array) -> Array:
            count = matmul(weights, (~xp.isnan(self.x)).astype(weights.dtype))
            sums = matmul(weights * deviations, scaling.apply(self.x, weights > 0))
            return divide(sums, averaging.column_counts(count, xp.sum(weights)))

        return response_moments(self.y[:, 0], self.weights, averaging, mean_products, center)

    def pair_shares(self) -> Array:
        return _pair_shares(self.x, self.weights)


def response_moments(
    y: Array,
    weights: Array,
    averaging: Averaging,
    mean_products: Callable[[Array, Array], Array],
    center: Array | None = None,
) -> Response:
    """`mean_products` gives rho, from the weights of the rows that have y and its deviations."""
    xp = namespace(y)
    used, valid = ~xp.isnan(y) & (weights != 0), xp.all(weights >= 0)
    weights = xp.where(used, weights, 0)
    total = xp.sum(weights)
    if center is not None or not averaging.center:
        center = xp.zeros_like(total) if center is None else center
        deviations = xp.where(used, y, center) - center
    else:
        # From one of its own values, so that neither a constant nor an offset leaves rounding.
        origin = stop_gradient(xp.where(used, y, 0)[xp.argmax(weights)])
        shifted = xp.where(used, y, origin) - origin
        mean = matmul(divide(weights, total), shifted)
        center, deviations = origin + mean, xp.where(used, shifted - mean, 0)
    return Response(
        rho=mean_products(weights, deviations),
        center=center,
        mean_square=divide(matmul(weights, deviations**2), total),
        # Under jit nothing can be raised: NaN takes a negative weight to the status.
        weight=xp.where(valid, total, np.nan),
        n_rows=xp.sum(used, dtype=np.int32),
    )


def is_factored(averaging: Averaging, n: int, p: int) -> bool:
    """Whether the Gram matrix is kept as the data and a diagonal, and never formed."""
    return averaging.independent and averaging.min_prob is None and p > n


def compacted(x: Array, weights: Array) -> tuple[Array, Array]:
    """Without the rows of weight 0, where shapes are free."""
    if not (on_host() and is_eager((x, weights))):
        return x, weights
    used = np.flatnonzero(weights)
    return (x[used], weights[used]) if 0 < len(used) < len(x) else (x, weights)


@stage()
def _pair_shares(x: Array, weights: Array) -> Array:
    xp = namespace(x)
    counts = pair_count_tiles(~xp.isnan(x), weights, binary_weights=False)
    return counts(0, 0, x.shape[1]) / xp.sum(weights)


@stage("binary_weights")
def _covariance(
    x: Array, weights: Array, averaging: Averaging, scaling: Scaling | None, binary_weights: bool
) -> Covariance:
    xp, (n, p) = namespace(x), x.shape
    observed, used, total = ~xp.isnan(x), weights > 0, xp.sum(weights)
    if scaling is None:
        scaling = scaling_for(describe(x, weights), averaging.center, averaging.standardize)
    count = matmul(weights, observed.astype(x.dtype))
    z = scaling.apply(x, used)
    z *= square_root(xp.where(used, weights, 0))[:, None]
    gram: Gram
    shares = averaging.column_counts(count, total) / total
    inflation = divide(1 / xp.sqrt(total), shares)[None]
    if is_factored(averaging, n, p):
        inflated = z * inflation
        gram = FactoredGram(contiguous(inflated.T), xp.sum(inflated**2, axis=0) * (shares - 1))
    else:
        matrix = pair_means(Pairs(z, observed, weights, count, averaging, binary_weights))
        gram = DenseGram(matrix, z * inflation if is_wide(n, p) else None)
    has_gaps = xp.any(xp.any(~observed & used[:, None], axis=0) & scaling.live)
    return Covariance(gram, scaling, semidefinite=~has_gaps & (averaging.probabilities is None))

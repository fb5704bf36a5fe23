"""Moments from rows whose gaps are filled."""

import numpy as np
from jax import Array

from lpdjax._moments.gram import DenseGram, FactoredGram, Gram
from lpdjax._moments.observations import Averaging, Covariance, Observations, Response
from lpdjax._moments.rows import Annotations, compacted, response_moments
from lpdjax._moments.scaling import Scaling
from lpdjax._running.arrays import contiguous, namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul, square_root


class FilledRows(Observations):
    """A complete table in the solver's units, finite even in the rows of weight 0."""

    z: Array  # (n, p)
    y: Array  # (n, 1)
    weights: Array
    scaling: Scaling
    annotations: Annotations

    def covariance(self, averaging: Averaging) -> Covariance:
        return Covariance(_gram(*compacted(self.z, self.weights)), self.scaling, np.True_)  # type: ignore[arg-type]

    def response(self, averaging: Averaging, scaling: Scaling) -> Response:
        def mean_products(weights: Array, deviations: Array) -> Array:
            return divide(matmul(weights * deviations, self.z), weights.sum())

        return response_moments(self.y[:, 0], self.weights, averaging, mean_products)


@stage()
def _gram(z: Array, weights: Array) -> Gram:
    xp = namespace(z)
    rows = z * square_root(xp.maximum(weights, 0) / xp.sum(weights))[:, None]
    if len(z) < z.shape[1]:
        return FactoredGram(contiguous(rows.T), xp.zeros_like(z[0]))
    return DenseGram(matmul(rows.T, rows))

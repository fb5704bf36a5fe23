"""Moments from running sums, which chunks of rows add to and devices share.

The response is the last of c = p + 1 columns. With d a value's distance from its column's
`center` (0 in a gap), m its indicator and w the row's weight, three c x c sums give the moments
about any other centre: sum(w m_j m_k), sum(w d_j m_k) and sum(w d_j d_k). The centre follows
the running mean, so that none of them cancels.
"""

from typing import Any, Self

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from lpdjax._moments.gram import DenseGram
from lpdjax._moments.observations import Averaging, Covariance, Observations, Response
from lpdjax._moments.pairs import ipw_gram
from lpdjax._moments.products import matrix_tiles
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Columns, Scaling, describe, scaling_for
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record

MAX_CHUNK_ROWS = 1 << 22  # float32 counts one chunk exactly only up to 2^24


class Total(Record):
    """A sum and its rounding error, which together count exactly to 2^48 in float32."""

    rounded: Array
    error: Array

    @classmethod
    def of(cls, value: Array) -> Self:
        xp = namespace(value)
        return cls(value, xp.zeros_like(value))

    @property
    def value(self) -> Array:
        return self.rounded + self.error

    def plus(self, other: "Total") -> "Total":
        rounded = self.rounded + other.rounded
        absorbed = rounded - self.rounded  # Knuth's two-sum
        lost = (self.rounded - (rounded - absorbed)) + (other.rounded - absorbed)
        error = self.error + other.error + lost
        folded = rounded + error
        return Total(folded, error - (folded - rounded))


class RunningSums(Observations):
    offset: Array  # (2, c): what was taken off the values beforehand, as a sum of two terms
    center: Array
    low: Array
    high: Array
    counts: Total
    deviations: Total
    products: Total
    weight: Total
    n_rows: Total  # of positive weight
    n_responses: Total

    def columns(self) -> Columns:
        xp = namespace(self)
        count = xp.diagonal(self.counts.value)
        drift = divide(xp.diagonal(self.deviations.value), count)
        variance = xp.maximum(divide(xp.diagonal(self.products.value), count) - drift**2, 0)
        return Columns(count, self.center + drift, xp.sqrt(variance), self.low, self.high)

    @stage()
    def predictors(self) -> Columns:
        return jax.tree.map(lambda values: values[:-1], self.columns())

    @stage()
    def covariance(self, averaging: Averaging) -> Covariance:
        xp = namespace(self)
        p, total, counts = len(self.center) - 1, self.weight.value, self.counts.value[:-1, :-1]
        both = scaling_for(self.columns(), averaging.center, averaging.standardize)
        scaling = jax.tree.map(lambda values: values[:p], both)
        factor = xp.where(scaling.live, 1 / scaling.scale, 0)
        products = self._shifted(both.center - self.center).products.value[:p, :p]
        products = (products + products.T) / 2 * factor[:, None] * factor[None]
        products = xp.where(counts > 0, products, 0)  # the shift leaves rounding behind
        divisors = averaging.expected_counts(xp.diagonal(counts), total) or matrix_tiles(counts)
        gram = DenseGram(ipw_gram(matrix_tiles(products), divisors, averaging.floor(total), p))
        has_gaps = xp.any((xp.diagonal(counts) < total) & scaling.live)
        return Covariance(gram, scaling, ~has_gaps & (averaging.probabilities is None))

    def response(self, averaging: Averaging, scaling: Scaling) -> Response:
        xp = namespace(self)
        own = scaling_for(self.columns(), averaging.center, standardize=False)
        products = self._shifted(own.center - self.center).products.value[-1]
        products = xp.where(own.live[-1], products, 0)
        counts = self.counts.value[-1]
        sums = xp.where(scaling.live, products[:-1] / scaling.scale, 0)
        return Response(
            rho=divide(sums, averaging.column_counts(counts[:-1], counts[-1])),
            center=own.center[-1],
            mean_square=divide(products[-1], counts[-1]),
            weight=counts[-1],
            n_rows=xp.minimum(self.n_responses.value, 2.0**30).astype(np.int32),
        )

    @stage()
    def pair_shares(self) -> Array:
        return self.counts.value[:-1, :-1] / self.weight.value

    @stage()
    def mean_filled(self) -> Self:
        xp = namespace(self)
        mean = self.columns().mean
        centred = self._shifted(mean - self.center)
        return centred._replace(
            center=mean,
            counts=Total.of(xp.full_like(self.counts.value, self.weight.value)),
            deviations=Total.of(xp.zeros_like(self.counts.value)),
        )

    @stage()
    def merged(self, other: Self) -> Self:
        xp = namespace(self)
        count, other_count = xp.diagonal(self.counts.value), xp.diagonal(other.counts.value)
        seen, other_seen = count > 0, other_count > 0
        offset = xp.where(seen[None], self.offset, other.offset)
        gap = xp.sum(other.offset - offset, axis=0)
        own_center = xp.where(seen, self.center, other.center)
        pull = divide(other_count, count + other_count)
        center = own_center + pull * (other.center + gap - own_center)
        mine = self._shifted(xp.where(seen, center - self.center, 0))
        theirs = other._shifted(xp.where(other_seen, center - other.center - gap, 0))

        def extreme(pick: Any, own: Array, others: Array) -> Array:
            return xp.where(other_seen, xp.where(seen, pick(own, others + gap), others), own)

        totals = ("counts", "deviations", "products", "weight", "n_rows", "n_responses")
        return self._replace(
            offset=offset,
            center=center,
            low=extreme(xp.minimum, self.low, other.low),
            high=extreme(xp.maximum, self.high, other.high),
            **{name: getattr(mine, name).plus(getattr(theirs, name)) for name in totals},
        )

    @stage()
    def without_offset(self) -> Self:
        """The same sums in the user's own coordinates, for a fit with no intercept."""
        xp = namespace(self)
        offset = xp.sum(self.offset, axis=0)
        moved = {name: getattr(self, name) + offset for name in ("center", "low", "high")}
        return self._replace(offset=xp.zeros_like(self.offset), **moved)

    @stage()
    def reweighted(self, exponent: Array) -> Self:
        """The sums, had each weight been multiplied by `2 ** exponent`."""
        xp = namespace(self, exponent)
        totals = {
            name: getattr(self, name) for name in ("counts", "deviations", "products", "weight")
        }
        return self._replace(**jax.tree.map(lambda values: xp.ldexp(values, exponent), totals))

    def _shifted(self, shift: Array) -> Self:
        """The sums about `center + shift`; the caller records the new centre."""
        moved = shift[:, None] * self.counts.value
        half = (moved / 2 - self.deviations.value) * shift[None]
        return self._replace(
            deviations=self.deviations.plus(Total.of(-moved)),
            products=self.products.plus(Total.of(half + half.T)),
        )


@stage("mesh")
def sums_of(rows: Rows, offset: Array, mesh: Mesh | None) -> RunningSums:
    """The sums of one chunk. A mesh, whose size must divide the rows, shares them out."""
    if mesh is None:
        return _sums(rows, offset, axes=())
    return jax.shard_map(
        lambda rows, offset: _sums(rows, offset, mesh.axis_names),
        mesh=mesh,
        in_specs=(PartitionSpec(mesh.axis_names), PartitionSpec()),
        out_specs=PartitionSpec(),
    )(rows, offset)


def _sums(rows: Rows, offset: Array, axes: Any) -> RunningSums:
    xp = namespace(offset)
    x, weights = rows.x, rows.weights
    values = xp.concatenate([x, rows.y], axis=1)
    columns = describe(values, weights)
    center, low, high = columns.mean, columns.low, columns.high
    if axes:
        count, seen = lax.psum(columns.count, axes), columns.count > 0
        low = xp.where(count > 0, lax.pmin(xp.where(seen, low, np.inf), axes), 0)
        high = xp.where(count > 0, lax.pmax(xp.where(seen, high, -np.inf), axes), 0)
        center = xp.clip(divide(lax.psum(columns.count * center, axes), count), low, high)
    observed = ~xp.isnan(values) & (weights > 0)[:, None]
    ones, deviations = observed.astype(x.dtype), xp.where(observed, values - center[None], 0)
    # Under jit nothing can be raised: NaN takes a negative weight to the status.
    weights = xp.where(weights >= 0, weights, np.nan)
    weighted_ones = ones * weights[:, None]
    totals = (
        matmul(ones.T, weighted_ones),
        matmul(deviations.T, weighted_ones),
        matmul(deviations.T, deviations * weights[:, None]),
        xp.sum(weights),
        xp.sum(weights > 0, dtype=x.dtype),
        xp.sum(ones[:, -1]),
    )
    totals = lax.psum(totals, axes) if axes else totals
    return RunningSums(offset, center, low, high, *map(Total.of, totals))

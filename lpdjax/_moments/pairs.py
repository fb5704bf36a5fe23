"""The Gram matrix of rows with gaps, and its derivative."""

from jax import Array

from lpdjax._moments.observations import Averaging
from lpdjax._moments.products import Tiles, pair_count_tiles, product_tiles, quotient, symmetric
from lpdjax._running.arrays import namespace
from lpdjax._running.derivatives import Along, with_derivative
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record, static


class Pairs(Record):
    """What the mean product of each pair of columns is made of."""

    z: Array  # (n, p): standardised, 0 in the gaps, and times the root of the row's weight
    observed: Array
    weights: Array
    count: Array  # (p,)
    averaging: Averaging
    binary_weights: bool = static()

    def counts(self) -> Tiles:
        expected = self.averaging.expected_counts(self.count, self.weights.sum())
        return expected or pair_count_tiles(self.observed, self.weights, self.binary_weights)

    def floor(self) -> Array:
        return self.averaging.floor(self.weights.sum())


def _change_of_means(means: Array, along: Along, pairs: Pairs) -> Array:
    """In one large product. Going back through the tiles takes over twice as long."""
    xp, p, counts, floor = namespace(means), len(means), pairs.counts(), pairs.floor()
    divisors = symmetric(lambda j, k, size: xp.maximum(counts(j, k, size), floor), p, floor)
    half = matmul(along(lambda pairs: pairs.z).T, pairs.z)
    of_floor, of_counts = along(lambda pairs: (pairs.floor(), pairs.counts()(0, 0, p)))
    return divide(half + half.T - means * xp.where(divisors > floor, of_counts, of_floor), divisors)


@with_derivative(_change_of_means)
def pair_means(pairs: Pairs) -> Array:
    z = pairs.z
    return quotient(product_tiles(z, z), pairs.counts(), pairs.floor(), z.shape[1])

"""The inverse-probability-weighted (IPW) Gram matrix, equation (5) of Park et al.

With Z the standardised table, 0 where a value is missing, and pi_jk the probability that columns j
and k are both observed:

    gram_jk = (Z'Z / n)_jk / pi_jk = (Z'Z)_jk / (n pi_jk)

Unless pi is known, n pi_jk is the pair's count of rows, as in their section 2.4. Row weights enter
the products and the counts alike.
"""

import numpy as np
from jax import Array

from lpdjax._moments.observations import Averaging
from lpdjax._moments.products import Tiles, pair_count_tiles, product_tiles, symmetric
from lpdjax._running.arrays import namespace
from lpdjax._running.derivatives import Along, with_derivative
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record, static


def ipw_gram(products: Tiles, pair_counts: Tiles, min_count: Array, p: int) -> Array:
    """Equation (5), from Z'Z and n pi. `min_count` is n times `min_prob`, a floor on pi."""
    xp = namespace(min_count)
    # A pair that is never observed has a product of 0, which any divisor but 0 leaves so.
    min_count = xp.maximum(min_count, np.finfo(min_count.dtype).tiny)

    def entries(j: Array | int, k: Array | int, size: int) -> Array:
        return products(j, k, size) / xp.maximum(pair_counts(j, k, size), min_count)

    return symmetric(entries, p, min_count)


class Pairs(Record):
    """What the mean product of each pair of columns is made of."""

    z: Array  # (n, p): standardised, 0 in the gaps, and times the root of the row's weight
    observed: Array
    weights: Array
    count: Array  # (p,)
    averaging: Averaging
    binary_weights: bool = static()

    def counts(self) -> Tiles:
        """n pi: expected from known probabilities, or else counted."""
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
    return ipw_gram(product_tiles(z, z), pairs.counts(), pairs.floor(), z.shape[1])

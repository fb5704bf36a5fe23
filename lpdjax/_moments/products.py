"""The dense Gram matrix: products of columns, each divided by its pair's count."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lpdjax._running.linalg import divide, matmul

# A tile's products and counts stay in cache until they are divided.
_TILE = 640

# (first row, first column, size) -> that square tile of a p x p matrix.
Tiles = Callable[[Array | int, Array | int, int], Array]


def _columns(array: Array, start: Array | int, size: int) -> Array:
    return lax.dynamic_slice_in_dim(array, start, size, axis=1, allow_negative_indices=False)


def product_tiles(left: Array, right: Array) -> Tiles:
    """Tiles of `left.T @ right`."""
    return lambda j, k, size: matmul(_columns(left, j, size).T, _columns(right, k, size))


def pair_count_tiles(observed: Array, weights: Array, binary_weights: bool) -> Tiles:
    """Tiles of the total weight of the rows where two columns are both observed."""
    n, p = observed.shape
    if not binary_weights or p <= _TILE:
        ones = observed.astype(weights.dtype)
        return product_tiles(ones * weights[:, None], ones)
    # 32 rows to a word: a count is then an AND and a popcount.
    bits = jnp.pad(observed & (weights > 0)[:, None], ((0, -n % 32), (0, 0))).astype(jnp.uint32)
    shifts = jnp.arange(32, dtype=jnp.uint32)[None, :, None]
    words = jnp.sum(bits.reshape(-1, 32, p) << shifts, axis=1, dtype=jnp.uint32)

    def tile(j: Array | int, k: Array | int, size: int) -> Array:
        both = _columns(words, j, size)[:, :, None] & _columns(words, k, size)[:, None, :]
        return jnp.sum(lax.population_count(both), axis=0, dtype=jnp.uint32).astype(weights.dtype)

    return tile


def matrix_tiles(matrix: Array) -> Tiles:
    return lambda j, k, size: lax.dynamic_slice(matrix, (j, k), (size, size))


def independent_tiles(shares: Array, total: Array) -> Tiles:
    """Tiles of the expected counts when columns are observed independently."""

    def tile(j: Array | int, k: Array | int, size: int) -> Array:
        left, right = _columns(shares[None], j, size).T, _columns(shares[None], k, size)
        same = j + jnp.arange(size)[:, None] == k + jnp.arange(size)[None]
        return total * left * jnp.where(same, 1, right)

    return tile


def quotient(products: Tiles, counts: Tiles, floor: Array, p: int) -> Array:
    """The symmetric matrix `products / max(counts, floor)`, from one triangle of tiles."""
    n_tiles = -(-p // _TILE)
    size = -(-p // n_tiles)

    def tile(j: Array | int, k: Array | int) -> Array:
        return divide(products(j, k, size), jnp.maximum(counts(j, k, size), floor))

    if n_tiles == 1:
        return tile(0, 0)
    # The last tile overlaps its neighbour, so that nothing is padded.
    starts = np.minimum(np.arange(n_tiles) * size, p - size).astype(np.int32)
    corners = starts[np.transpose(np.triu_indices(n_tiles))]

    def write(gram: Array, corner: Array) -> tuple[Array, None]:
        j, k = corner
        values = tile(j, k)
        gram = lax.dynamic_update_slice(gram, values, (j, k))
        return lax.dynamic_update_slice(gram, values.T, (k, j)), None

    return lax.scan(write, jnp.zeros((p, p), floor.dtype), jnp.asarray(corners))[0]

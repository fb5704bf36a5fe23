"""Symmetric p x p matrices of products and counts, made a square tile at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from lpdjax._native.layout import PairCounts
from lpdjax._native.loading import is_available, run
from lpdjax._running.arrays import namespace, window, write_window
from lpdjax._running.jobs import in_threads
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import scan

# A tile's products and counts stay in cache until they are divided.
_TILE = 640
_FEW_COLUMNS = 128  # a product then counts the pairs sooner than their bits could be packed

# (first row, first column, size) -> that square tile of a p x p matrix.
Tiles = Callable[[Array | int, Array | int, int], Array]


def product_tiles(left: Array, right: Array) -> Tiles:
    """Tiles of `left.T @ right`."""
    return lambda j, k, size: matmul(window(left, j, size, 1).T, window(right, k, size, 1))


def pair_count_tiles(observed: Array, weights: Array, binary_weights: bool) -> Tiles:
    """Tiles of the total weight of the rows where two columns are both observed."""
    xp = namespace(observed)
    n, p = observed.shape
    by_bits = xp is np and p > _FEW_COLUMNS and len(levels := np.unique(weights)) <= 1 + n // 32
    if by_bits and is_available(weights.dtype, PairCounts):
        return _native_counts(observed, weights, levels[levels != 0])
    if not binary_weights or p <= _TILE or xp is np:
        ones = observed.astype(weights.dtype)
        return product_tiles(ones * weights[:, None], ones)
    # 32 rows to a word: a count is then an AND and a popcount, which XLA fuses with their sum.
    bits = xp.pad(observed & (weights > 0)[:, None], ((0, -n % 32), (0, 0))).astype(np.uint32)
    shifts = xp.arange(32, dtype=np.uint32)[None, :, None]
    words = xp.sum(bits.reshape(-1, 32, p) << shifts, axis=1, dtype=np.uint32)

    def tile(j: Array | int, k: Array | int, size: int) -> Array:
        both = window(words, j, size, 1)[:, :, None] & window(words, k, size, 1)[:, None, :]
        return xp.sum(xp.bitwise_count(both), axis=0, dtype=np.uint32).astype(weights.dtype)

    return tile


def _native_counts(observed: Any, weights: Any, levels: Any) -> Tiles:
    """The rows of each weight, 64 to a word."""
    blocks, own = [np.zeros((0, observed.shape[1]), np.uint64)], [levels[:0]]
    for level in levels:
        rows = observed[weights == level]
        bits = np.zeros((rows.shape[1], len(rows) + -len(rows) % 64), bool)
        bits[:, : len(rows)] = rows.T
        blocks.append(np.packbits(bits, axis=1).view(np.uint64).T)
        own.append(np.full(len(blocks[-1]), level))
    words, word_weights = np.concatenate(blocks), np.concatenate(own)

    def tile(j: Any, k: Any, size: int) -> Any:
        counts = np.zeros((size, size), weights.dtype)
        left, right = (np.ascontiguousarray(words[:, at : at + size]) for at in (j, k))
        run(PairCounts(counts, left, right, word_weights))
        return counts

    return tile


def matrix_tiles(matrix: Array) -> Tiles:
    return lambda j, k, size: window(window(matrix, j, size), k, size, 1)


def independent_tiles(shares: Array, total: Array) -> Tiles:
    """Tiles of the expected counts when columns are observed independently."""
    xp = namespace(shares)

    def tile(j: Array | int, k: Array | int, size: int) -> Array:
        left, right = window(shares, j, size)[:, None], window(shares, k, size)[None]
        same = j + xp.arange(size)[:, None] == k + xp.arange(size)[None]
        return total * left * xp.where(same, 1, right)

    return tile


def symmetric(tile: Tiles, p: int, like: Array) -> Array:
    """A symmetric matrix of the type of `like`, from one triangle of its tiles."""
    xp = namespace(like)
    n_tiles = -(-p // _TILE)
    size = -(-p // n_tiles)
    if n_tiles == 1:
        return tile(0, 0, size)
    # The last tile overlaps its neighbour, so that nothing is padded.
    starts = np.minimum(np.arange(n_tiles) * size, p - size).astype(np.int32)
    corners = starts[np.transpose(np.triu_indices(n_tiles))]

    def written(matrix: Array, values: Array, j: Array, k: Array) -> Array:
        return write_window(write_window(matrix, values, j, k), values.T, k, j)

    def step(matrix: Array, corner: Array) -> tuple[Array, None]:
        return written(matrix, tile(corner[0], corner[1], size), *corner), None

    matrix = xp.zeros((p, p), like.dtype)
    if xp is not np:
        return scan(step, matrix, xp.asarray(corners))[0]
    # BLAS's own threads would share out the products, but leave the counting to one core.
    tiles = in_threads(lambda corner: tile(corner[0], corner[1], size), corners, len(corners))
    for corner, values in zip(corners, tiles, strict=True):
        written(matrix, values, *corner)
    return matrix

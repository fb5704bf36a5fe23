"""The table as a distribution of distinct rows, and the entries on which a fill is tested.

Nothing here depends on the order of the rows or columns, or on their units, and a row of weight
2 is the same as two copies of it.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._moments.blocks import stacked
from lpdjax._running.arrays import by_segment, contiguous, namespace, put
from lpdjax._running.linalg import divide, matmul

_TEST_SHARE = 3  # at most one row in so many is a test row
_FEWEST_TEST_ROWS, _TEST_CELLS = 60, 50_000
_HIDDEN_AT_RANDOM = 0.1
_GAP = 1e30  # no standardised value


class Trial(NamedTuple):
    rows: Array  # (m,), the test rows' positions
    hidden: Array  # (m, p), observed entries of those rows


def merge_copies(z: Array, observed: Array, weights: Array) -> tuple[Array, Array]:
    """For each row, the copy that stands for it; and the shares, which only those copies have."""
    xp, n = namespace(z), len(z)
    first, second = stacked(_hashes, z, observed).T
    order = xp.lexsort((first, second)).astype(np.int32)
    differs = (xp.diff(first[order]) != 0) | (xp.diff(second[order]) != 0)
    run = xp.cumsum(xp.pad(differs, (1, 0)), dtype=np.int32)
    copy = put(order, order, by_segment("min", order, run, n)[run])
    weights = xp.where(xp.any(observed, axis=1), divide(weights, xp.max(weights)), 0)
    return copy, divide(by_segment("sum", weights, copy, n), xp.sum(weights))


def _hashes(z: Array, observed: Array) -> Array:
    """Two for each row."""
    xp = namespace(z)
    # z is 0 in the gaps. The sum gives those one bit pattern, and zeros of either sign another.
    bits = contiguous(z + (~observed).astype(z.dtype) * _GAP).view(np.uint32)
    salts = _scrambled(np.arange(3 * bits.shape[1], dtype=np.uint32)).reshape(3, 1, -1) | 1
    bits *= salts[0]
    bits ^= bits >> 16
    return xp.stack([xp.sum(bits * salt, axis=1, dtype=np.uint32) for salt in salts[1:]], axis=1)


def choose_trial(z: Array, observed: Array, shares: Array) -> Trial:
    """Hide some entries at random, and another row's gaps so that the test looks like the task."""
    xp, (n, p) = namespace(z), z.shape
    squares, used = z * z, shares > 0
    # Ranks of sizes stand in for positions.
    row_sizes = xp.sum(squares, axis=1)
    order = xp.argsort(xp.where(used, row_sizes, np.inf)).astype(np.int32)
    column_ranks = xp.argsort(xp.argsort(-matmul(shares * row_sizes, squares))).astype(np.uint32)

    most = min(-(-n // _TEST_SHARE), max(_FEWEST_TEST_ROWS, _TEST_CELLS // p))
    n_used = xp.maximum(xp.sum(used, dtype=np.int32), 1)
    count, turn = xp.minimum(-(-n_used // _TEST_SHARE), most), xp.arange(most, dtype=np.int32)
    # Evenly spread over the ranks, without a product that could overflow.
    ranks = turn * (n_used // count) + turn * (n_used % count) // count + n_used // count // 2
    rows, lenders = order[ranks % n_used], order[(ranks + n_used // 2) % n_used]
    draws = _scrambled(_scrambled(turn.astype(np.uint32))[:, None] + column_ranks[None])
    random = draws < np.uint32(min(max(_HIDDEN_AT_RANDOM, 1 / p), 0.5) * 2**32)
    hidden = observed[rows] & (random | ~observed[lenders]) & (turn < count)[:, None]
    return Trial(rows, hidden)


def _scrambled(counters: Any) -> Array:
    """Well-mixed 32-bit integers, by the last step of MurmurHash3."""
    bits = counters + np.uint32(0x9E3779B9)
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)

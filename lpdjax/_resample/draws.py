"""Folds and replicates as weight vectors.

Each draw is made among the rows in use, by their rank. So it does not change when unused rows
are added, and replicate i does not depend on how many others there are.
"""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._running.arrays import (
    by_segment,
    namespace,
    put,
    true_positions,
)
from lpdjax._running.executor import stage
from lpdjax._running.loops import fori_loop


def _threefry(key: Any, first: Array, second: Array) -> tuple[Array, Array]:
    """Threefry-2x32 (Salmon et al. 2011), as in `jax.random`, which NumPy cannot run."""
    xp = namespace(key, first)
    words = xp.stack([key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)])
    rotations = xp.asarray([[13, 15, 26, 6], [17, 29, 16, 24]], np.uint32)

    def four_rounds(count: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        first, second = state
        for shift in rotations[(count - 1) % 2]:
            first = first + second
            second = first ^ (second << shift | second >> (32 - shift))
        return first + words[count % 3], second + words[(count + 1) % 3] + _word(count)

    return fori_loop(1, 6, four_rounds, (first + words[0], second + words[1]))


def _word(number: Any) -> Array:
    return namespace(number).asarray(number).astype(np.uint32)


def _uniform(seed: Array, index: Array | int, n: int) -> Array:
    """`jax.random.uniform(jax.random.fold_in(key, index), (n,))`, bit for bit."""
    xp = namespace(seed)
    key = xp.concatenate(_threefry(seed, xp.zeros(1, np.uint32), _word(index)[None]))
    first, second = _threefry(key, xp.zeros(n, np.uint32), xp.arange(n, dtype=np.uint32))
    return ((first ^ second) >> 9).astype(np.float32) * 2.0**-23


def _random_ranks(seed: Array, index: Array | int, used: Array) -> Array:
    """A random order of the rows in use, followed by the others."""
    xp = namespace(seed)
    draws = _uniform(seed, index, len(used))[xp.maximum(xp.cumsum(used) - 1, 0)]
    order = xp.argsort(xp.where(used, draws, 2), stable=True)
    return put(xp.zeros(len(used), np.int32), order, xp.arange(len(used), dtype=np.int32))


@stage("n_folds")
def fold_labels(seed: Array, weights: Array, n_folds: int) -> Array:
    """Labels from 0, in folds whose sizes differ by at most one row."""
    return _random_ranks(seed, 0, weights > 0) % n_folds


@stage()
def half_sample(seed: Array, index: Array, weights: Array) -> Array:
    """Replicates 2i and 2i + 1 are disjoint halves of the rows."""
    xp = namespace(seed)
    used = weights > 0
    half = xp.maximum(xp.sum(used, dtype=np.int32) // 2, 1)
    return xp.where(_random_ranks(seed, index // 2, used) // half == index % 2, weights, 0)


def rows_with_replacement(seed: Array, index: Array, used: Array) -> Array:
    """For each row in use, the position of one drawn from among them."""
    xp = namespace(seed)
    rank, n_used = xp.cumsum(used, dtype=np.int32) - 1, xp.sum(used, dtype=np.int32)
    draws = _uniform(seed, index, len(used))[xp.maximum(rank, 0)] * n_used.astype(np.float32)
    return true_positions(used, len(used))[xp.minimum(draws.astype(np.int32), n_used - 1)]


@stage()
def bootstrap_sample(seed: Array, index: Array, weights: Array) -> Array:
    """Each row's weight times the number of times it was drawn."""
    used = weights > 0
    drawn = rows_with_replacement(seed, index, used)
    return weights * by_segment("sum", used.astype(weights.dtype), drawn, len(used))

"""The draws of `jax.random`, on either executor."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.loops import fori_loop

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def uniform(seed: Array, index: Array | int, n: int) -> Array:
    """`jax.random.uniform(jax.random.fold_in(key, index), (n,))`, bit for bit."""
    xp = namespace(seed)
    with np.errstate(over="ignore"):  # NumPy's scalars are quicker than its arrays, but warn
        key = _threefry(seed, np.uint32(0), _word(index)[()])
        first, second = _threefry(key, xp.zeros(n, np.uint32), xp.arange(n, dtype=np.uint32))
    return ((first ^ second) >> 9).astype(np.float32) * 2.0**-23


def _threefry(key: Any, first: Any, second: Any) -> tuple[Array, Array]:
    """Threefry-2x32 (Salmon et al. 2011), as in `jax.random`, which NumPy cannot run."""
    xp = namespace(key, first)
    words = xp.stack([key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)])
    rotations = _ROTATIONS if xp is np else xp.asarray(_ROTATIONS, np.uint32)

    def four_rounds(count: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        first, second = state
        for shift in rotations[(count - 1) % 2]:
            first = first + second
            second = first ^ (second << shift | second >> (32 - shift))
        return first + words[count % 3], second + (words[(count + 1) % 3] + _word(count))

    return fori_loop(1, 6, four_rounds, (first + words[0], second + words[1]))


def _word(number: Any) -> Array:
    return namespace(number).asarray(number).astype(np.uint32)

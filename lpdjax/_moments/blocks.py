"""A large table on the host, a block of rows at a time, so that no step makes a copy of it all."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.jobs import in_threads

CELLS = 1 << 20  # of a block: a few of them fit in the last cache
MOST_THREADS = 4  # each has its own blocks in memory


def stacked(function: Callable[..., Array], *tables: Array) -> Array:
    """`function(*tables)`, for a function that treats each row by itself."""
    if _is_one_block(tables):
        return function(*tables)
    whole, first = None, 0
    for part in _of_blocks(function, tables):
        whole = np.empty((len(tables[0]), *part.shape[1:]), part.dtype) if whole is None else whole
        whole[first : first + len(part)], first = part, first + len(part)
    return whole  # type: ignore[return-value]


def summed(function: Callable[..., Array], *tables: Array) -> Array:
    """`function(*tables)`, for a function that is a sum over the rows."""
    if _is_one_block(tables):
        return function(*tables)
    return functools.reduce(np.add, _of_blocks(function, tables))


def _is_one_block(tables: tuple[Array, ...]) -> bool:
    return tables[0].size <= CELLS or namespace(*tables) is not np


def _of_blocks(function: Callable[..., Array], tables: tuple[Array, ...]) -> Iterator[Any]:
    size = max(1, CELLS // tables[0].shape[1])

    def of_block(first: int) -> Array:
        return function(*(table[first : first + size] for table in tables))

    return in_threads(of_block, range(0, len(tables[0]), size), MOST_THREADS)

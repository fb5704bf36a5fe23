"""One spelling for what NumPy and JAX write differently. No function changes its argument."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lpdjax._running.tracing import holds_jax

_STRIP = 128  # rows


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is one of JAX's, and otherwise `numpy`."""
    if len(trees) == 1 and type(trees[0]) is np.ndarray:
        return np
    return jnp if holds_jax(trees) else np


def cast_floats(tree: Any, dtype: Any) -> Any:
    """The tree with each floating array in `dtype`."""

    def cast(leaf: Any) -> Any:
        floating = hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)
        return leaf.astype(dtype) if floating and leaf.dtype != dtype else leaf

    return jax.tree.map(cast, tree)


def put(array: Array, index: Any, values: Any) -> Array:
    """The array with `array[index] = values`. The index must be in bounds."""
    if namespace(array, values) is jnp or isinstance(index, jax.Array):
        return jnp.asarray(array).at[index].set(values, mode="promise_in_bounds")
    result: Any = np.array(array)
    result[index] = values
    return result


def overwrite(array: Array, index: Any, values: Any) -> Array:
    """As `put`, for an array that the caller gives up."""
    if type(array) is not np.ndarray or holds_jax((index, values)):
        return put(array, index, values)
    array[index] = values
    return array


def add_at(array: Array, index: Any, values: Any) -> Array:
    """The array with `array[index] += values`, for an index with no repeats."""
    if namespace(array, values) is jnp:
        return jnp.asarray(array).at[index].add(values, mode="promise_in_bounds")
    result: Any = np.array(array)
    result[index] += values
    return result


def zeroed_unless(kept: Array, values: Array) -> Array:
    """`where(kept, values, 0)`, for a table of floats that the caller gives up."""
    if namespace(kept, values) is jnp:
        return jnp.where(kept, values, 0)
    # NumPy's `where` branches on each cell. Multiplying the bits is four times as quick.
    bits: Any = values.view(f"i{values.itemsize}")
    bits *= kept
    return values


def along_rows(maxima: Sequence[Array] = (), sums: Sequence[Array] = ()) -> list[Array]:
    """The maxima of some arrays along their last axis, which is kept, and then the sums of others.

    XLA makes one kernel of them all, where it would make up to three of each.
    """
    arrays = (*maxima, *sums)
    if namespace(*arrays) is np:
        largest = [each.max(axis=-1, keepdims=True) for each in maxima]
        return largest + [each.sum(axis=-1, keepdims=True, dtype=each.dtype) for each in sums]
    steps = [lax.max] * len(maxima) + [lax.add] * len(sums)
    starts = [-np.inf if each.dtype != bool else False for each in maxima] + [0] * len(sums)
    found = lax.reduce(
        list(arrays),
        [np.array(start, each.dtype) for start, each in zip(starts, arrays, strict=True)],
        lambda *both: [step(*pair) for step, *pair in zip(steps, *both, strict=True)],
        [arrays[0].ndim - 1],
    )
    return [each[..., None] for each in found]


def count_in_rows(flags: Array) -> Array:
    """How many are true along the last axis."""
    if namespace(flags) is jnp:
        return flags.sum(axis=-1, dtype=np.int32)
    return np.bitwise_count(np.packbits(flags, axis=-1)).sum(axis=-1, dtype=np.int32)  # 8 at once


def column_range(table: Array, rows: Array) -> tuple[Array, Array]:
    """Each column's least and greatest number in the flagged rows, or infinities if it has none."""
    if namespace(table, rows) is jnp:
        read = ~jnp.isnan(table) & rows[:, None]
        low, high = along_rows([jnp.where(read, own, -np.inf).T for own in (-table, table)])
        return -low[:, 0], high[:, 0]
    part: Any = table if rows.all() else table[rows]
    return np.fmin.reduce(part, initial=np.inf), np.fmax.reduce(part, initial=-np.inf)


def take(array: Array, index: Array, axis: int = 0) -> Array:
    if type(array) is np.ndarray and type(index) is np.ndarray:
        return array.take(index, axis, mode="clip")
    return namespace(array, index).take(array, index, axis=axis, mode="clip")


def submatrices(matrix: Array, index: Array) -> Array:
    """Shape (k, w, w): the rows and the columns at each row of `index`."""
    if type(matrix) is np.ndarray and type(index) is np.ndarray and matrix.flags.c_contiguous:
        # NumPy gathers by one index twice as fast as by two.
        return take(
            matrix.ravel(), index[:, :, None].astype(np.intp) * len(matrix) + index[:, None]
        )
    return matrix[index[:, :, None], index[:, None]]


def window(array: Array, start: Any, size: int, axis: int = 0) -> Array:
    """`size` entries along an axis, from a position that may be traced."""
    if namespace(array) is jnp:
        return lax.dynamic_slice_in_dim(array, start, size, axis, allow_negative_indices=False)
    return array[(slice(None),) * axis + (slice(start, start + size),)]


def write_window(array: Array, values: Array, *corner: Any) -> Array:
    """The array with `values` written from a corner on. The caller gives the old array up."""
    if namespace(array) is jnp:
        starts = [jnp.asarray(at, jnp.int32) for at in (*corner, *[0] * array.ndim)[: array.ndim]]
        return lax.dynamic_update_slice(array, values, starts, allow_negative_indices=False)
    place = tuple(slice(at, at + size) for at, size in zip(corner, values.shape, strict=False))
    array[place] = values
    return array


def contiguous(array: Array) -> Array:
    """The array laid out by rows, with any transpose made now and not folded into its use."""
    if namespace(array) is jnp:
        return lax.optimization_barrier(array)
    own: Any = array
    if own.ndim == 2 and own.flags.f_contiguous and not own.flags.c_contiguous:
        return transposed(own.T, None, np.empty(own.shape, own.dtype))
    return np.ascontiguousarray(own)  # type: ignore[return-value]


def transposed(table: Any, rows: Any, out: Any) -> Any:
    """`table[rows].T`, or `table.T`, on the host. In strips, it stays within the cache."""
    for first in range(0, out.shape[1], _STRIP):
        strip = slice(first, first + _STRIP)
        out[:, strip] = table[strip if rows is None else rows[strip]].T
    return out


def largest_positions(values: Array, count: int) -> Array:
    """Where the `count` largest values are, the largest first; ties go by position."""
    if (xp := namespace(values)) is jnp:
        return lax.top_k(values.astype(jnp.float32), count)[1]  # only float32's is fast
    return xp.argsort(-values, kind="stable")[:count].astype(np.int32)


def largest_in_rows(values: Array, count: int) -> Array:
    """Where each row's `count` largest values are, in no particular order."""
    if (xp := namespace(values)) is jnp:
        return largest_positions(values, count)
    return xp.argpartition(-values, count - 1, axis=1)[:, :count].astype(np.int32)


def true_positions(flags: Array, count: int) -> Array:
    """The positions of the first `count` true flags, and then of false ones."""
    return namespace(flags).argsort(~flags, stable=True)[:count].astype(np.int32)


def by_segment(reduction: str, values: Array, segments: Array, count: int) -> Array:
    """The "sum", "min" or "max" along the first axis, for each of `count` labels.

    The "min" and "max" of a label that does not occur mean nothing.
    """
    if (xp := namespace(values, segments)) is jnp:
        return getattr(jax.ops, f"segment_{reduction}")(values, segments, count)
    if reduction == "sum":
        width = math.prod(values.shape[1:])
        cells = segments if width == 1 else (segments[:, None] * width + np.arange(width)).ravel()
        sums = xp.bincount(cells, values.ravel(), count * width)
        return sums.reshape(count, *values.shape[1:]).astype(values.dtype)
    result = xp.zeros((count, *values.shape[1:]), values.dtype)
    result[segments] = values
    {"min": np.minimum, "max": np.maximum}[reduction].at(result, segments, values)
    return result


def index_leaves(tree: Any, index: Any) -> Any:
    """`leaf[index]` throughout; on the host for concrete leaves, where it compiles nothing."""
    xp = jnp if isinstance(index, jax.core.Tracer) else np
    return jax.tree.map(
        lambda leaf: (leaf if isinstance(leaf, jax.core.Tracer) else xp.asarray(leaf))[index], tree
    )


def stack_leaves(trees: Any) -> Any:
    """Trees of one structure, as one with a new leading axis."""
    return jax.tree.map(lambda *leaves: namespace(*leaves).stack(leaves), *trees)


def stop_gradient(tree: Any) -> Any:
    """The same values, as constants to whatever differentiates them."""
    return tree if namespace(tree) is np else lax.stop_gradient(tree)

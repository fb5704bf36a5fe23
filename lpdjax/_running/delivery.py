"""Handing results back to the caller."""

from typing import Any

import jax
import numpy as np

from lpdjax._running.arrays import index_leaves
from lpdjax._running.executor import is_forked
from lpdjax._running.tracing import is_traced

# What float32 holds with all its digits, and room for smaller entries beside the largest.
_SMALLEST, _LARGEST = 1e-32, 3e38


class Unrounded(np.ndarray):
    """Marks float64 values that `deliver` must not round."""


def deliver(result: Any, dtype: Any = None, single: bool = False) -> Any:
    """The result in JAX's arrays, less the axis over the responses if y had none.

    Work done in float64 is rounded to `dtype`. What that cannot hold stays a NumPy array.
    """
    leaves, structure = jax.tree.flatten(result)
    rounded = [dtype == np.float32 and not isinstance(leaf, Unrounded) for leaf in leaves]
    leaves = index_leaves(leaves, 0 if single else ...)
    leaves = [narrowed(leaf) if flag else leaf for leaf, flag in zip(leaves, rounded, strict=True)]
    if is_forked():  # JAX's threads did not come along
        return jax.tree.unflatten(structure, leaves)

    def stays(leaf: Any) -> bool:
        return is_traced(leaf) or jax.dtypes.canonicalize_dtype(leaf.dtype) != leaf.dtype

    placed = iter(jax.device_put([leaf for leaf in leaves if not stays(leaf)]))  # quicker at once
    return jax.tree.unflatten(structure, [leaf if stays(leaf) else next(placed) for leaf in leaves])


def narrowed(leaf: Any) -> Any:
    """In float32, unless that would overflow or vanish."""
    if leaf.dtype != np.float64 or is_traced(leaf):
        return leaf
    leaf = np.asarray(leaf)
    size = np.max(np.abs(leaf), where=np.isfinite(leaf), initial=0)
    return leaf.astype(np.float32) if size == 0 or _SMALLEST < size < _LARGEST else leaf

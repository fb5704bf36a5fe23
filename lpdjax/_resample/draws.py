"""Folds and replicates as weight vectors.

Each draw is made among the rows in use, by their rank. So it does not change when unused rows
are added, and replicate i does not depend on how many others there are.
"""

import jax
import jax.numpy as jnp
from jax import Array

from lpdjax._running.executor import stage


def _uniform(seed: Array, index: Array | int, n: int) -> Array:
    key = jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), index)
    return jax.random.uniform(key, (n,), jnp.float32)


def _random_ranks(seed: Array, index: Array | int, used: Array) -> Array:
    """A random order of the rows in use, followed by the others."""
    draws = _uniform(seed, index, len(used))[jnp.maximum(jnp.cumsum(used) - 1, 0)]
    order = jnp.argsort(jnp.where(used, draws, 2), stable=True)
    return jnp.zeros(len(used), jnp.int32).at[order].set(jnp.arange(len(used), dtype=jnp.int32))


@stage("n_folds")
def fold_labels(seed: Array, weights: Array, n_folds: int) -> Array:
    """Labels from 0, in folds whose sizes differ by at most one row."""
    return _random_ranks(seed, 0, weights > 0) % n_folds


@stage()
def half_sample(seed: Array, index: Array, weights: Array) -> Array:
    """Replicates 2i and 2i + 1 are disjoint halves of the rows."""
    used = weights > 0
    half = jnp.maximum(jnp.sum(used, dtype=jnp.int32) // 2, 1)
    return jnp.where(_random_ranks(seed, index // 2, used) // half == index % 2, weights, 0)


def rows_with_replacement(seed: Array, index: Array, used: Array) -> Array:
    """For each row in use, the position of one drawn from among them."""
    rank, n_used = jnp.cumsum(used, dtype=jnp.int32) - 1, jnp.sum(used, dtype=jnp.int32)
    draws = _uniform(seed, index, len(used))[jnp.maximum(rank, 0)] * n_used.astype(jnp.float32)
    return jnp.flatnonzero(used, size=len(used))[jnp.minimum(draws.astype(jnp.int32), n_used - 1)]


@stage()
def bootstrap_sample(seed: Array, index: Array, weights: Array) -> Array:
    """Each row's weight times the number of times it was drawn."""
    used = weights > 0
    drawn = rows_with_replacement(seed, index, used)
    return weights * jnp.zeros_like(weights).at[drawn].add(used.astype(weights.dtype))

"""Work on many responses, sharing what those that use the same rows can share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._moments.rows import Rows
from lpdjax._running.arrays import (
    index_leaves,
    namespace,
)
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import cond, scan
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import is_eager


class ResponseSteps(Record):
    """`finish(prepare(rows, context), context, i)` is the result for response i.

    `prepare` gets the weights of the rows that the response uses, and may read nothing else of it.
    """

    prepare: Callable[[Rows, Any], Any] = static()
    finish: Callable[[Any, Any, Any], Any] = static()
    context: Any
    drop_missing_y: bool = static()


def weights_for(rows: Rows, drop_missing_y: bool) -> Any:
    """Each response's row weights, shape (q, n)."""
    xp = namespace(rows.y, rows.weights)
    kept = ~xp.isnan(xp.asarray(rows.y).T) | (not drop_missing_y)
    return xp.where(kept, xp.asarray(rows.weights)[None], 0)


def over_responses(steps: ResponseSteps, rows: Rows, batching: Batching) -> Any:
    """The task's results, stacked over the responses."""
    weights = weights_for(rows, steps.drop_missing_y)
    if len(weights) == 1:
        prepared = steps.prepare(rows._replace(weights=weights[0]), steps.context)
        return index_leaves(steps.finish(prepared, steps.context, np.int32(0)), None)
    if not is_eager((steps, rows)):
        return _in_one_loop(steps, rows, weights)

    groups: dict[bytes, list[int]] = {}
    for index, own in enumerate(weights):
        groups.setdefault(own.tobytes(), []).append(index)
    shared = [group for group in groups.values() if len(group) > 1]
    alone = [group[0] for group in groups.values() if len(group) == 1]
    parts = []
    for group in shared:
        prepared = steps.prepare(rows._replace(weights=weights[group[0]]), steps.context)
        parts.append(run_jobs(_finish, (steps, prepared), np.array(group), batching))
        del prepared  # before the next Gram matrix is made
    if alone:
        parts.append(
            run_jobs(_prepare_and_finish, (steps, rows, weights), np.array(alone), batching)
        )
    if len(parts) == 1:
        return parts[0]
    order = np.argsort([index for group in (*shared, alone) for index in group])
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *parts)


def _finish(shared: tuple[ResponseSteps, Any], index: Array) -> Any:
    steps, prepared = shared
    return steps.finish(prepared, steps.context, index)


def _prepare_and_finish(shared: tuple[ResponseSteps, Rows, Array], index: Array) -> Any:
    steps, rows, weights = shared
    return _finish(
        (steps, steps.prepare(rows._replace(weights=weights[index]), steps.context)), index
    )


def _in_one_loop(steps: ResponseSteps, rows: Rows, weights: Array) -> Any:
    """With the gaps unknown until run time, prepare again only when the rows change."""
    weights = jnp.asarray(weights)

    def prepare(own: Array) -> Any:
        return jax.tree.map(jnp.asarray, steps.prepare(rows._replace(weights=own), steps.context))

    def step(last: tuple[Array, Any], index: Array) -> tuple[tuple[Array, Any], Any]:
        own = weights[index]
        prepared = cond(jnp.all(own == last[0]), lambda: last[1], lambda: prepare(own))
        return (own, prepared), steps.finish(prepared, steps.context, index)

    # Sorting by a random projection brings equal rows together.
    probe = np.random.default_rng(0).random(weights.shape[1]).astype(weights.dtype)
    order = jnp.argsort(matmul(weights, jnp.asarray(probe))).astype(jnp.int32)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(prepare, weights[0]))
    _, results = scan(step, (jnp.full_like(weights[0], jnp.nan), nothing), order)
    return index_leaves(results, jnp.argsort(order))

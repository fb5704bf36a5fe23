"""Work on many responses, sharing what those that use the same rows can share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._fit.fit import fit, predictors_of, solve
from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._fit.units import ScaledPath, UnscaledPath, to_user_units
from lpdjax._moments.observations import Observations
from lpdjax._moments.rows import Rows
from lpdjax._running.arrays import index_leaves, namespace, put, stop_gradient
from lpdjax._running.derivatives import refuse_derivatives
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import cond, scan
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import fetch, is_eager


class ResponseSteps(Record):
    """A response's result is `finish(prepare(rows, options, context), y, options, context)`.

    `prepare` gets the weights of the rows that the response uses. For a numeric response it may
    read nothing else of it, so that responses with the same rows can share its result.
    """

    prepare: Callable[[Rows, FitOptions, Any], Any] = static()
    finish: Callable[[Any, Array, FitOptions, Any], Any] = static()
    options: FitOptions
    context: Any = None


def fit_rows(rows: Rows, options: FitOptions, batching: Batching) -> UnscaledPath:
    """Fit every response; each leaf has a leading axis over them."""
    if rows.y.shape[1] == 1:
        return index_leaves(fit(one_response(rows, options), options.of_responses(0)), None)
    return over_responses(
        ResponseSteps(prepare_predictors, _unscaled_path, options), rows, batching
    )


def fit_sums(sums: Observations, options: FitOptions, warm_start: Array | None) -> UnscaledPath:
    """As `fit_rows`, for sums, which hold one response."""
    sums = refuse_derivatives(sums, "Sums", "Use fit_path.")
    return index_leaves(fit(sums, options, warm_start), None)


def solve_rows(rows: Rows, options: FitOptions, batching: Batching) -> ScaledPath:
    """As `fit_rows`, but left in the solver's units."""
    return over_responses(ResponseSteps(prepare_predictors, _scaled_path, options), rows, batching)


def prepare_predictors(rows: Rows, options: FitOptions, _: None) -> Predictors:
    return predictors_of(rows, options)


def _scaled_path(predictors: Predictors, y: Array, options: FitOptions, _: None) -> ScaledPath:
    return solve(predictors, options, y)


def _unscaled_path(predictors: Predictors, y: Array, options: FitOptions, _: None) -> UnscaledPath:
    return to_user_units(solve(predictors, options, y), options.penalty)


def weights_for(rows: Rows, drop_missing_y: bool) -> Any:
    """Each response's row weights, shape (q, n)."""
    y, weights = fetch((rows.y, rows.weights))
    xp = namespace(y, weights)
    return xp.where(~xp.isnan(y.T) | (not drop_missing_y), weights[None], 0)


def one_response(rows: Rows, options: FitOptions) -> Rows:
    """The rows of a call with a single response, with weight 0 on those that it leaves out."""
    return rows._replace(weights=weights_for(rows, options.drop_missing_y)[0])


def over_responses(steps: ResponseSteps, rows: Rows, batching: Batching) -> Any:
    """The results of the steps, stacked over the responses."""
    weights = weights_for(rows, steps.options.drop_missing_y)
    everything = steps, rows, weights
    if len(weights) == 1:
        return index_leaves(_prepare_and_finish(everything, 0), None)
    if not steps.options.quadratic:
        return run_jobs(_prepare_and_finish, everything, np.arange(len(weights)), batching)
    if not is_eager(everything):
        return _in_one_loop(everything)

    groups: dict[bytes, list[int]] = {}
    for index, own in enumerate(weights):
        groups.setdefault(own.tobytes(), []).append(index)
    shared = [group for group in groups.values() if len(group) > 1]
    alone = [group[0] for group in groups.values() if len(group) == 1]
    parts = []
    for group in shared:
        prepared = _prepare(everything, group[0])
        parts.append(run_jobs(_finish, (steps, rows.y, prepared), np.array(group), batching))
        del prepared  # before the next Gram matrix is made
    if alone:
        parts.append(run_jobs(_prepare_and_finish, everything, np.array(alone), batching))
    if len(parts) == 1:
        return parts[0]
    order = np.argsort([index for group in (*shared, alone) for index in group])
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *parts)


def where_responses(
    wanted: Any,
    work: Callable[[Rows, FitOptions], Any],
    rows: Rows,
    options: FitOptions,
    otherwise: Any,
) -> Any:
    """The work's results for the responses that are wanted, and `otherwise` for the rest."""
    xp = namespace(wanted)
    if not is_eager((wanted, rows, options)):
        return cond(
            xp.any(wanted),
            lambda: select_responses(wanted, work(rows, options), otherwise),
            lambda: otherwise,
        )
    if not (index := np.flatnonzero(wanted)).size:
        return otherwise
    part = work(rows._replace(y=rows.y[:, index]), options.of_responses(index))
    return jax.tree.map(lambda old, new: put(old, index, new), fetch(otherwise), fetch(part))


def select_responses(wanted: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` for the responses that are wanted, and `otherwise` for the rest."""

    def select(new: Array, old: Array) -> Array:
        xp = namespace(wanted, new, old)
        return xp.where(wanted.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    return otherwise if chosen is otherwise else jax.tree.map(select, chosen, otherwise)


def _column(y: Array, index: Any) -> Array:
    return index_leaves(y.T, index)[:, None]


def _prepare(everything: tuple[ResponseSteps, Rows, Array], index: Any) -> Any:
    steps, rows, weights = everything
    own = rows._replace(y=_column(rows.y, index), weights=index_leaves(weights, index))
    return steps.prepare(own, steps.options, steps.context)


def _finish(shared: tuple[ResponseSteps, Array, Any], index: Any) -> Any:
    steps, y, prepared = shared
    return steps.finish(
        prepared, _column(y, index), steps.options.of_responses(index), steps.context
    )


def _prepare_and_finish(everything: tuple[ResponseSteps, Rows, Array], index: Any) -> Any:
    steps, rows, _ = everything
    return _finish((steps, rows.y, _prepare(everything, index)), index)


def _in_one_loop(everything: tuple[ResponseSteps, Rows, Array]) -> Any:
    """With the gaps unknown until run time, prepare again only when the rows change."""
    steps, rows, weights = everything[0], everything[1], jnp.asarray(everything[2])

    def prepare(index: Array) -> Any:
        return jax.tree.map(jnp.asarray, _prepare(everything, index))

    def step(last: tuple[Array, Any], index: Array) -> tuple[tuple[Array, Any], Any]:
        own = weights[index]
        prepared = cond(jnp.all(own == last[0]), lambda: last[1], lambda: prepare(index))
        return (own, prepared), _finish((steps, rows.y, prepared), index)

    # Sorting by a random projection brings equal rows together.
    probe = np.random.default_rng(0).random(weights.shape[1]).astype(weights.dtype)
    order = jnp.argsort(matmul(stop_gradient(weights), jnp.asarray(probe))).astype(jnp.int32)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(prepare, order[0]))
    _, results = scan(step, (jnp.full_like(weights[0], jnp.nan), nothing), order)
    return index_leaves(results, jnp.argsort(order))

"""From the kernels' output to a `Path`, with the warnings that go with it."""

from typing import Any

import jax
import numpy as np
from jax import Array

from lpdjax._base.jobs import index_leaves
from lpdjax._base.stage import is_traced, stage
from lpdjax._fit.fit import Fitted
from lpdjax._fit.memories import MeanMemory, Memory, RowMemory
from lpdjax._fit.methods import Mean, Method
from lpdjax._fit.model import Model
from lpdjax._fit.responses import weights_for
from lpdjax._front.data import Layout
from lpdjax._front.notices import Coverage, warn_of_data, warn_of_status
from lpdjax._front.path import Path, make_path
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Columns, describe


def remembered_rows(weights: Any, p: int) -> Any:
    """Enough rows to learn the covariance from, evenly spread over those in use."""
    n, enough = weights.shape[1], max(2048, 4 * p)
    if n <= enough:
        return slice(0, n)
    if is_traced(weights):
        return np.arange(enough) * n // enough
    order = np.argsort(~weights.any(axis=0), kind="stable")
    return order[np.arange(enough) * max(enough, int(weights.any(axis=0).sum())) // enough]


def memory_of(rows: Rows, model: Model) -> Memory:
    weights = weights_for(rows, model.drop_missing_y)
    if isinstance(model.method, Mean):
        return MeanMemory(_describe_each(rows.x, weights))
    kept = remembered_rows(weights, rows.x.shape[1])
    return RowMemory(index_leaves(rows.x, (None, kept)), weights[:, kept])


@stage()
def _describe_each(x: Array, weights: Array) -> Columns:
    return jax.lax.map(lambda own: describe(x, own), weights)


def report(
    fitted: Fitted,
    layout: Layout,
    memory: Memory,
    coverage: Coverage,
    model: Model,
    methods: list[Method] | None = None,
    live_in_folds: Any = None,
) -> Path:
    """The path, with its axis over the responses. `methods` are theirs, if not the model's."""
    path = make_path(fitted, layout, memory, coverage)
    if not is_traced(path):
        methods = methods or [model.method] * len(path.lambdas)
        live = np.asarray(fitted.scaling.live)
        warn_of_data(
            coverage, live, path.shrinkage, methods, model.estimator, layout.names, live_in_folds
        )
        warn_of_status(path.status, "lambda")
    return path

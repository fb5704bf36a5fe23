"""From the kernels' output to a `Path`, with the warnings that go with it."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fit.fill_basis import FillBasis, MeanBasis, RowBasis
from lpdjax._fit.fit import UnscaledPath
from lpdjax._fit.methods import Mean, Method
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import weights_for
from lpdjax._input.data import NamesAndOffsets
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Columns, describe
from lpdjax._results.notices import Coverage, warn_of_data, warn_of_status
from lpdjax._results.path import Path, make_path
from lpdjax._running.arrays import index_leaves
from lpdjax._running.executor import stage
from lpdjax._running.loops import map_rows
from lpdjax._running.tracing import is_traced


def remembered_rows(weights: Any, p: int) -> Any:
    """Enough rows to learn the covariance from, evenly spread over those in use."""
    n, enough = weights.shape[1], max(2048, 4 * p)
    if n <= enough:
        return slice(0, n)
    if is_traced(weights):
        return np.arange(enough) * n // enough
    order = np.argsort(~weights.any(axis=0), kind="stable")
    return order[np.arange(enough) * max(enough, int(weights.any(axis=0).sum())) // enough]


def basis_of(rows: Rows, options: FitOptions) -> FillBasis:
    weights = weights_for(rows, options.drop_missing_y)
    if isinstance(options.method, Mean):
        return MeanBasis(_describe_each(rows.x, weights))
    kept = remembered_rows(weights, rows.x.shape[1])
    return RowBasis(index_leaves(rows.x, (None, kept)), weights[:, kept])


@stage()
def _describe_each(x: Array, weights: Array) -> Columns:
    return map_rows(lambda own: describe(x, own), weights)


def report(
    unscaled: UnscaledPath,
    terms: NamesAndOffsets,
    basis: FillBasis,
    coverage: Coverage,
    options: FitOptions,
    methods: list[Method] | None = None,
    live_in_folds: Any = None,
) -> Path:
    """The path, with its axis over the responses. `methods` are theirs, if not the model's."""
    path = make_path(unscaled, terms, basis, coverage)
    if not is_traced(path):
        methods = methods or [options.method] * len(path.lambdas)
        live = np.asarray(unscaled.scaling.live)
        warn_of_data(
            coverage, live, path.shrinkage, methods, options.averaging, terms.names, live_in_folds
        )
        warn_of_status(path.status, "lambda")
    return path

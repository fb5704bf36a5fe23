"""A fit through sums, for a table that is too tall to copy, or is spread over a mesh."""

import dataclasses

import jax
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from lpdjax._base.wording import Names
from lpdjax._fit.fill_basis import RowBasis, remembered_rows
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import fit_sums
from lpdjax._fit.units import UnscaledPath
from lpdjax._input.arguments import progress_bar
from lpdjax._input.chunks import accumulate, release_pages
from lpdjax._input.data import Data, NamesAndOffsets
from lpdjax._input.values import with_gaps
from lpdjax._moments.sums import RunningSums
from lpdjax._results.assembly import make_path, warn_of_fit
from lpdjax._results.coverage import coverage_of_sums
from lpdjax._results.path import Path
from lpdjax._running.arrays import cast_floats, index_leaves, namespace
from lpdjax._running.delivery import Unrounded
from lpdjax._running.jobs import Batching
from lpdjax._running.tracing import fetch, is_eager
from lpdjax._solve.status import Status

_SAMPLE_BLOCK = 128


def fit_in_chunks(data: Data, options: FitOptions, batching: Batching) -> Path:
    """Each response takes its own pass over the rows."""
    progress = batching.progress and (lambda total: progress_bar(total, "row"))
    batching = dataclasses.replace(batching, progress=progress)
    paths = []
    for index in range(data.y.values.shape[1]):
        one = data._replace(
            y=data.y._replace(values=data.y.values[:, index : index + 1], names=None)
        )
        sums, unscaled = _fit(one, options, batching)
        unsure = unscaled.solution.status == Status.UNCERTIFIED.value
        if is_eager(unsure) and unsure.any() and data.dtype == np.float32 and batching.mesh is None:
            wide = one._replace(dtype=np.dtype(np.float64))
            sums, unscaled = _fit(wide, cast_floats(options, np.float64), batching)
        paths.append(path_of_sums(unscaled, sums, options, data.x.names, data.x.dtype, one))

    def joined(*each: Array) -> Array:
        whole = namespace(*each).concatenate(each)
        return whole.view(Unrounded) if any(isinstance(one, Unrounded) for one in each) else whole

    path = jax.tree.map(joined, *paths)
    return path._replace(response_names=data.y.names, _outcome=data.outcome, recipe=data.recipe)


def _fit(data: Data, options: FitOptions, batching: Batching) -> tuple[RunningSums, UnscaledPath]:
    sums = accumulate(data, options.drop_missing_y, batching)
    sums = sums if options.averaging.center else sums.without_offset()
    return sums, fit_sums(sums, options, None)


def path_of_sums(
    unscaled: UnscaledPath,
    sums: RunningSums,
    options: FitOptions,
    names: Names,
    dtype: DTypeLike,
    data: Data | None = None,
) -> Path:
    """`data` holds the rows behind the sums, if they are still there to learn a fill from."""
    offset = fetch(sums.offset).astype(dtype)
    terms = NamesAndOffsets(names, None, offset[:, :-1], offset[:, -1:])
    basis = options.method._basis_of_sums(
        sums, None if data is None else lambda: _sampled(data, terms)
    )
    coverage = coverage_of_sums(sums)
    warn_of_fit(unscaled, coverage, options, names)
    return make_path(unscaled, terms, index_leaves(basis, None), coverage)


def _sampled(data: Data, terms: NamesAndOffsets) -> RowBasis:
    n, p = data.x.values.shape
    kept, blocks = np.arange(n)[remembered_rows(data.weights, p)], []
    # The system reads ahead of each row, so a few at a time keep a mapped file out of memory.
    for block in np.array_split(kept, -(-len(kept) // _SAMPLE_BLOCK)):
        blocks.append(with_gaps(data.x.take(block), terms.offset))
        release_pages(data)
    return RowBasis(
        namespace(*blocks).concatenate(blocks), data.weights[kept].astype(terms.offset.dtype)
    )

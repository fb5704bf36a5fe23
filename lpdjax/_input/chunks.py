"""Reading rows into running sums, a chunk at a time."""

import contextlib
import mmap
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from lpdjax._fit.responses import weights_for
from lpdjax._input.arguments import check_gram_fits
from lpdjax._input.data import Data
from lpdjax._input.values import with_gaps
from lpdjax._moments.rows import Rows
from lpdjax._moments.sums import MAX_CHUNK_ROWS, RunningSums, sums_of
from lpdjax._running.arrays import namespace
from lpdjax._running.derivatives import refuse_derivatives
from lpdjax._running.jobs import Batching
from lpdjax._running.mesh import local_copy, shard
from lpdjax._running.tracing import is_traced

_CHUNK_CELLS = 1 << 22
_SUMS_MATRICES = 20  # three sums and their rounding errors, old, new and merged


def accumulate(data: Data, drop_missing_y: bool, batching: Batching) -> RunningSums:
    """The sums of the rows, for the one response."""
    n, p = data.x.values.shape
    check_gram_fits(_SUMS_MATRICES * p * p * data.dtype.itemsize, p)
    # Chunks of at least p rows keep the merges cheaper than the products.
    size = min(_power_of_two(max(_CHUNK_CELLS // p // 2, p)), MAX_CHUNK_ROWS)
    if is_traced(data.arrays):
        size = min(max(n, 1), MAX_CHUNK_ROWS)
    else:  # a few lengths serve every call, so that one compilation does
        size = min(size, _power_of_two(max(n, 64)))
    total = None
    with batching.watch(n) as advance:
        for first in range(0, max(n, 1), size):
            chunk = data.take(slice(first, first + size))
            sums = _sums_of_chunk(chunk, size, drop_missing_y, batching.mesh)
            # Waiting for the chunk before keeps the reader from running ahead of the sums.
            total = sums if total is None else jax.block_until_ready(total).merged(sums)
            release_pages(data)
            advance(len(chunk.weights))
    assert total is not None
    return total


def _power_of_two(number: int) -> int:
    return 1 << (number - 1).bit_length()


def _sums_of_chunk(data: Data, size: int, drop_missing_y: bool, mesh: Mesh | None) -> RunningSums:
    terms = data.terms(center=True)
    x, y = (
        with_gaps(data.x, terms.offset, data.dtype),
        with_gaps(data.y, terms.y_offset, data.dtype),
    )
    weights = weights_for(Rows(x, y, data.weights.astype(data.dtype)), drop_missing_y)[0]
    padding = size + (0 if mesh is None else -size % mesh.size) - len(x)

    def padded(values: Any) -> Any:
        widths = [(0, padding)] + [(0, 0)] * (values.ndim - 1)
        return namespace(values).pad(values, widths) if padding else values

    rows = Rows(padded(x), padded(y), padded(weights))
    rows = refuse_derivatives(rows, "Sums, or rows spread over a mesh", "Use fit_path alone.")
    offset: Any = np.hstack([terms.offset, terms.y_offset]).astype(data.dtype)
    if mesh is None:
        return sums_of(rows, offset, None)
    rows = shard(rows, mesh, PartitionSpec(mesh.axis_names))
    return local_copy(sums_of(rows, shard(offset, mesh, PartitionSpec()), mesh))


def release_pages(data: Data) -> None:
    """Let the system drop what has been read of a mapped file, which counts as memory in use."""
    for array in (data.x.values, data.x.observed):
        # A copy-on-write map may hold edits that exist nowhere else.
        if isinstance(array, np.memmap) and array.mode in ("r", "r+", "w+"):
            with contextlib.suppress(AttributeError, OSError):  # not on every system
                array._mmap.madvise(mmap.MADV_DONTNEED)  # type: ignore[attr-defined]

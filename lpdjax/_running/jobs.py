"""The batching engine: one function over many indices, within a memory budget.

Folds, replicates and responses are all jobs. A job depends only on its index, so no result
depends on how the jobs are grouped.
"""

import collections
import contextlib
import dataclasses
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from lpdjax._running.arrays import index_leaves
from lpdjax._running.executor import on_cpu, on_host, stage
from lpdjax._running.interrupts import workers
from lpdjax._running.memory import device_bytes
from lpdjax._running.mesh import local_copy, shard
from lpdjax._running.record import Record
from lpdjax._running.threads import blas_threads_shared, cpu_count, with_caller_settings
from lpdjax._running.tracing import is_eager

# (what the jobs share, an index) -> a pytree of arrays. Its identity keys the compilation cache.
Job = Callable[[Any, Any], Any]
# Given the number of jobs, yields a function to call with each number of them that finishes.
ProgressBar = Callable[[int], contextlib.AbstractContextManager[Callable[[int], Any]]]

_MEMORY_SHARE = 0.25
_WIDEST_CHUNK = 256
_worker = threading.local()


@dataclasses.dataclass(frozen=True)
class Batching:
    job_bytes: int = 0
    chunk_size: int | None = None
    mesh: Mesh | None = None
    progress: ProgressBar | None = None
    threaded: bool = True  # jobs of many small steps would only fight for the interpreter's lock

    def affordable(self) -> int:
        """How many jobs fit in the memory budget at once."""
        budget = _MEMORY_SHARE * (device_bytes() or 8 << 30)
        return max(1, int(budget // max(self.job_bytes, 1)))

    def watch(self, total: int) -> contextlib.AbstractContextManager[Callable[[int], Any]]:
        return self.progress(total) if self.progress else contextlib.nullcontext(lambda _: None)

    def chunk(self) -> int:
        if on_host():
            return 1
        if self.chunk_size is not None:
            return self.chunk_size
        # Vmapped lanes wait for the slowest and share one cache; on a CPU, threads beat them.
        return 1 if on_cpu() else min(self.affordable(), _WIDEST_CHUNK)


class Summed(Record):
    """Marks a job's result as one to add up over the jobs, where the rest are stacked."""

    value: Any


def run_jobs(job: Job, shared: Any, indices: np.ndarray, batching: Batching) -> Any:
    """`job(shared, i)` for each index, stacked on a new leading axis."""
    indices = indices.astype(np.int32)
    n_chunks = -(-len(indices) // batching.chunk())
    chunk = -(-len(indices) // n_chunks)  # of one size, so that the last is not mostly padding
    if not is_eager((shared, indices)):
        return _sum_marked(_traced(job, shared, indices, chunk, batching.mesh))
    if batching.mesh is not None or chunk > 1:
        pieces = _in_chunks(job, shared, indices, chunk, batching.mesh)
    else:
        most = batching.affordable() if batching.threaded else 1
        pieces = in_threads(lambda index: index_leaves(job(shared, index), None), indices, most)
    with batching.watch(len(indices)) as advance, contextlib.closing(pieces):  # type: ignore[type-var]
        return _collect(pieces, len(indices), advance)


def has_spare_thread(shared: Any, batching: Batching) -> bool:
    """Whether the host could take on one job more, beside those of `run_jobs`."""
    alone = not getattr(_worker, "busy", False) and on_host() and is_eager(shared)
    return alone and 1 < cpu_count() < batching.affordable()


@contextlib.contextmanager
def in_background(work: Callable[[], Any]) -> Iterator[Future[Any]]:
    """Do the work in a thread of its own, while the block runs."""
    with blas_threads_shared(cpu_count()), workers(1) as pool:
        yield pool.submit(with_caller_settings(work))


def _is_summed(node: Any) -> bool:
    return isinstance(node, Summed)


def _sum_marked(stacked: Any) -> Any:
    def reduce(node: Any) -> Any:
        return node.value.sum(axis=0, dtype=np.int32) if _is_summed(node) else node

    return jax.tree.map(reduce, stacked, is_leaf=_is_summed)


def _collect(pieces: Iterator[Any], n_jobs: int, advance: Callable[[int], Any]) -> Any:
    """Copy each piece into place as it comes, so that only the results accumulate."""
    outputs: list[np.ndarray] = []
    done = 0
    for piece in pieces:
        size = len(jax.tree.leaves(piece)[0])
        nodes, structure = jax.tree.flatten(piece, is_leaf=_is_summed)
        outputs = outputs or [
            np.zeros(node.value.shape[1:], np.int32)
            if _is_summed(node)
            else np.empty((n_jobs, *node.shape[1:]), node.dtype)
            for node in nodes
        ]
        for output, node in zip(outputs, nodes, strict=True):
            if _is_summed(node):
                output += _sum_marked(node)
            else:
                output[done : done + size] = node
        done += size
        advance(size)
    return jax.tree.unflatten(structure, outputs)


def batches_of(items: np.ndarray, size: int) -> list[np.ndarray]:
    return [items[at : at + size] for at in range(0, len(items), size)]


def in_threads(run: Callable[[Any], Any], items: Collection[Any], most: int) -> Iterator[Any]:
    """`map(run, items)`, on at most `most` cores."""

    def run_in_worker(item: Any) -> Any:
        _worker.busy = True
        return run(item)

    n_threads = min(most, cpu_count(), len(items))
    if n_threads <= 1 or getattr(_worker, "busy", False):
        yield from map(run, items)
        return
    running: collections.deque[Future[Any]] = collections.deque()
    with blas_threads_shared(n_threads), workers(n_threads) as pool:
        work = with_caller_settings(run_in_worker)
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2 * n_threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _in_chunks(
    job: Job, shared: Any, indices: np.ndarray, chunk: int, mesh: Mesh | None
) -> Iterator[Any]:
    width = chunk * (1 if mesh is None else mesh.size)
    if mesh is not None:
        shared = shard(shared, mesh, PartitionSpec())
    for first in range(0, len(indices), width):
        wanted = indices[first : first + width]
        padded: Any = np.pad(wanted, (0, width - len(wanted)), mode="edge")
        if mesh is not None:
            padded = shard(padded, mesh, PartitionSpec(mesh.axis_names))
        results = local_copy(_compiled(job, shared, padded, chunk, mesh))
        yield index_leaves(results, slice(len(wanted)))


def _traced(job: Job, shared: Any, indices: Any, chunk: int, mesh: Mesh | None) -> Any:
    n_jobs = len(indices)
    # A ragged last chunk would be traced a second time.
    width = chunk * (1 if mesh is None else mesh.size)
    padded = jnp.pad(indices, (0, -n_jobs % width), mode="edge")

    def local(shared: Any, indices: Array) -> Any:
        return lax.map(lambda i: job(shared, i), indices, batch_size=chunk if chunk > 1 else None)

    if mesh is None:
        return index_leaves(local(shared, padded), slice(n_jobs))
    axes, everywhere = mesh.axis_names, PartitionSpec()
    spread = jax.shard_map(
        lambda shared, indices: lax.all_gather(local(shared, indices), axes, tiled=True),
        mesh=mesh,
        in_specs=(everywhere, PartitionSpec(axes)),
        out_specs=everywhere,
        check_vma=False,  # the solver's loop carries start as constants
    )
    return index_leaves(spread(shared, padded), slice(n_jobs))


_compiled = stage("job", "chunk", "mesh")(_traced)

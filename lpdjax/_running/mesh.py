"""Moving arrays onto a mesh of devices, which may span processes, and back."""

import contextlib
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from lpdjax._running.tracing import is_traced, is_transformed


def read_mesh(mesh: Any) -> Mesh | None:
    """The mesh's devices along one axis; the work has only one way to be split."""
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a jax.sharding.Mesh, got {type(mesh).__name__}.")
    if is_transformed() and not jax.sharding.get_abstract_mesh().empty:
        raise ValueError("Inside jit, mesh= cannot be combined with jax.set_mesh. Use one of them.")
    return Mesh(mesh.devices.ravel(), ("lpdjax",), axis_types=(AxisType.Auto,))


def shard(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    """Lay out arrays that every process holds whole. Each reads only its own part."""

    def place(leaf: Any) -> Any:
        if is_traced(leaf) or isinstance(leaf, bool | int | float):
            return leaf
        whole = np.asarray(leaf)
        return jax.make_array_from_callback(
            whole.shape, NamedSharding(mesh, spec), whole.__getitem__
        )

    return jax.tree.map(place, tree)


def local_copy(tree: Any) -> Any:
    """This process's copy of replicated arrays, on the host."""
    return jax.tree.map(
        lambda leaf: (
            leaf
            if is_traced(leaf) or not isinstance(leaf, jax.Array)
            else np.asarray(leaf.addressable_data(0))
        ),
        tree,
    )


def _spans_processes(mesh: Mesh | None) -> bool:
    owners = set() if mesh is None else {device.process_index for device in mesh.devices.flat}
    return len(owners) == jax.process_count() > 1


def own_share(count: int, mesh: Mesh | None) -> np.ndarray:
    """Which of so many jobs for the host are this process's. The shares are of one length."""
    if not _spans_processes(mesh):
        return np.arange(count)
    size = -(-count // jax.process_count())
    return np.minimum(jax.process_index() * size + np.arange(size), count - 1)


def gathered(share: Any, count: int, mesh: Mesh | None) -> Any:
    """The results of all the jobs, from each process's `own_share`."""
    if not _spans_processes(mesh):
        return share
    from jax.experimental.multihost_utils import process_allgather

    with jax.enable_x64(True):
        return jax.tree.map(lambda leaf: leaf[:count], process_allgather(share, tiled=True))


def without_ambient_mesh() -> contextlib.AbstractContextManager[Any]:
    """Set aside the caller's `jax.set_mesh`, which worker threads would not share."""
    if is_transformed() or jax.sharding.get_abstract_mesh().empty:
        return contextlib.nullcontext()
    return jax.set_mesh(None)


def replicated(array: Any) -> Any:
    """A traced array, whole on each device. The kernels cannot follow an explicit sharding."""
    split = any(axis is not None for axis in jax.typeof(array).sharding.spec)
    return jax.sharding.reshard(array, PartitionSpec()) if split else array

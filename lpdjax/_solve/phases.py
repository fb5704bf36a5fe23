"""The phases of a path: working sets of growing capacity, and float64 where float32 stalls."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lpdjax._moments.gram import Gram
from lpdjax._running.executor import is_eager, is_rehearsal, is_traced, stage
from lpdjax._running.memory import device_bytes
from lpdjax._solve.working_set import Problem, Progress, advance


def can_widen(arrays: Any, dtype: Any) -> bool:
    """Whether a float64 copy is to be had. Inside a transformation it cannot be turned on."""
    size = 8 * sum(math.prod(np.shape(leaf)) for leaf in jax.tree.leaves(arrays))
    affordable = size < (device_bytes() or math.inf) / 4
    supported = jax.default_backend() in ("cpu", "gpu")
    return dtype == np.float32 and is_eager(arrays) and affordable and supported


def run_phases(
    gram: Gram, problem: Problem, progress: Progress, max_features: int | None
) -> Progress:
    p = problem.rho.shape[1]
    capacities = _capacities(p, max_features)
    if is_rehearsal():
        usual = min(max_features or p, p // 5, 1024)  # as far as most paths go
        capacities = capacities[: 1 + sum(capacity < usual for capacity in capacities)]
    return _run(gram, problem, progress, capacities)


def _run(gram: Gram, problem: Problem, progress: Progress, capacities: list[int]) -> Progress:
    for index, capacity in enumerate(capacities):
        progress = advance(gram, problem, progress, capacity)
        # A concrete path compiles only the capacities that it reaches.
        if is_rehearsal() or is_traced(progress.done) or not progress.done:
            continue
        if progress.stalled:
            with jax.enable_x64(True):
                return _narrowed(_run(*_widened(gram, problem, progress), capacities[index:]))
        break
    return progress


def _capacities(p: int, max_features: int | None) -> list[int]:
    # Each capacity is compiled, and one far below p saves little beside the Gram matrix's cost.
    first = 256 if p <= 2048 else 512
    capacities = [64] if max_features is not None and max_features <= 32 else []
    capacities += [first << doublings for doublings in range(p.bit_length())]
    return [capacity for capacity in capacities if capacity <= 0.7 * p] + [p]


def _cast(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, tree)


@stage()
def _widened(gram: Gram, problem: Problem, progress: Progress) -> tuple[Gram, Problem, Progress]:
    no = jnp.asarray(False)
    resumed = gram, problem._replace(can_widen=no), progress._replace(done=no, stalled=no)
    return _cast(resumed, jnp.float64)


@stage()
def _narrowed(progress: Progress) -> Progress:
    return _cast(progress, jnp.float32)

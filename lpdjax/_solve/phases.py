"""The phases of a path: working sets of growing capacity, and float64 where float32 stalls."""

import math
from typing import Any

import jax
import numpy as np

from lpdjax._running.arrays import cast_floats
from lpdjax._running.memory import device_bytes
from lpdjax._running.tracing import fetch, is_eager, surely
from lpdjax._solve.loss import Loss
from lpdjax._solve.working_set import Problem, Progress, advance


def can_widen(arrays: Any, dtype: Any) -> bool:
    """Whether a float64 copy is to be had. Inside a transformation it cannot be turned on."""
    if dtype != np.float32 or not is_eager(arrays):
        return False
    size = 8 * sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(arrays))
    return size < (device_bytes() or math.inf) / 4 and jax.default_backend() in ("cpu", "gpu")


def run_phases(
    loss: Loss, problem: Problem, progress: Progress, max_features: int | None
) -> Progress:
    return _run(loss, problem, progress, _capacities(problem.curvature.shape[1], max_features))


def _run(loss: Loss, problem: Problem, progress: Progress, capacities: list[int]) -> Progress:
    for index, capacity in enumerate(capacities):
        progress = advance(loss, problem, progress, capacity)
        if surely(progress.stalled):
            no = np.False_
            resumed = loss, problem._replace(can_widen=no), progress._replace(done=no, stalled=no)
            loss, problem, progress = cast_floats(fetch(resumed), np.float64)
            finished = _run(loss, problem, progress, capacities[index:])
            return cast_floats(fetch(finished), np.float32)
        if surely(progress.done):  # a concrete path compiles only the capacities that it reaches
            break
    return progress


def _capacities(p: int, max_features: int | None) -> list[int]:
    # Each capacity may be compiled, and one far below p saves little beside the Gram matrix's cost.
    first = 256 if p <= 2048 else 512
    capacities = [64] if max_features is not None and max_features <= 32 else []
    capacities += [first << doublings for doublings in range(p.bit_length())]
    return [capacity for capacity in capacities if capacity <= 0.7 * p] + [p]

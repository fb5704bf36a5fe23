"""The phases of a path: working sets of growing capacity."""

from lpdjax._running.tracing import is_transformed, surely
from lpdjax._solve.loss import Loss
from lpdjax._solve.working_set import Problem, Progress, advance, advance_and_finish


def run_phases(
    loss: Loss, problem: Problem, progress: Progress, max_features: int | None
) -> Progress:
    capacities = _capacities(problem.curvature.shape[1], max_features)
    for capacity in capacities:
        # A concrete path takes up the finish only at a capacity that needs it. Most never do.
        finishing = problem.exact
        if is_transformed():  # each finish doubles the compiling, so a pause waits for the last
            finishing = capacity == capacities[-1] or _first(capacities[-1]) == capacity
        if not finishing:
            progress = advance(loss, problem, progress, capacity)
            finishing = surely(progress.paused)
        if finishing:
            progress = advance_and_finish(loss, problem, progress, capacity)
        if surely(progress.done):  # a concrete path compiles only the capacities that it reaches
            break
    return progress


def _capacities(p: int, max_features: int | None) -> list[int]:
    # Each capacity may be compiled, and one far below p saves little beside the Gram matrix's cost.
    capacities = [64] if max_features is not None and max_features <= 32 else []
    capacities += [_first(p) << doublings for doublings in range(p.bit_length())]
    return [capacity for capacity in capacities if capacity <= 0.7 * p] + [p]


def _first(p: int) -> int:
    return 256 if p <= 2048 else 512

"""The path on the host, by the strong sets of Tibshirani et al. (2012).

1. Guess which columns the next lambdas can use: the strong set.
2. Solve those lambdas on it, each from the last, in native code.
3. Check the optimality conditions on every column, with one matrix product. Keep the points before
   the first that fails, and go back to step 1.

A table that fits in the cache is its own strong set, so its whole path is one round.
"""

from typing import Any

import numpy as np

from lpdjax._solve.host.kernel import NativeSolver
from lpdjax._solve.problem import Points, Problem

_BLOCK = 16  # lambdas to a round
_SPARE = 24  # columns


def follow(
    path: Problem, solver: NativeSolver, start: Any, max_features: int | None
) -> tuple[Points, int]:
    """The points, and how many lambdas are settled: all, or those before the kernel gave up."""
    n_lambdas, p = len(path.lam), path.width
    points, warm = Points.unreached(n_lambdas, p, start), len(start) == n_lambdas
    first, misses, gradient = 0, 0, path.loss.gradient_at_zero()
    while first < n_lambdas and not solver.has_failed:
        block = path._replace(lam=path.lam[first : first + _BLOCK if solver.is_large else None])
        last = first + len(block.lam)
        starts = start[first:last] if warm else points.coef[max(first - 1, 0)][None]
        strong = (
            _strong_set(block, starts, gradient, misses) if solver.is_large else np.ones(p, bool)
        )
        coef, violation, steps, strong = solver.solve(block.lam, starts, strong)
        count = len(coef)
        if count and not strong.all():
            count, violation, gradient = _check(block._replace(lam=block.lam[:count]), coef, strong)
        kept = slice(first, first + count)
        points.coef[kept], points.violation[kept] = coef[:count], violation[:count]
        points.status[kept], points.n_iter[kept] = 0, steps[:count]
        first, misses = first + count, 0 if count else misses + 1
        if count and count == len(coef):
            points.saturated[first - 1] = solver.is_saturated
            if solver.is_saturated or np.count_nonzero(coef[-1]) > (max_features or p):
                return points, n_lambdas
    return points, first


def _strong_set(block: Problem, starts: Any, gradient: Any, misses: int) -> Any:
    """The support, and the columns nearest to entering. Their number doubles with each miss."""
    accuracy, support = block.accuracy, starts[-1] != 0
    violation = block.penalty._excess(starts[-1:], gradient, block.lam[-1:])[0]
    urgency = np.where(support, np.inf, violation / (accuracy.size * accuracy.unit[0]))
    size, wanted = np.count_nonzero(support), np.count_nonzero(urgency > 0)
    room = min(wanted - size, size + _SPARE) + size // 8 + _SPARE
    left_out = max(len(urgency) - 2 * (int(size) + (int(room) << (misses + 1))), 0)
    return urgency >= np.partition(urgency, left_out)[left_out]


def _check(block: Problem, coef: Any, strong: Any) -> tuple[int, Any, Any]:
    """How many points pass; the violation of each; and the gradient at the next to be solved."""
    support: Any = np.flatnonzero(coef.any(axis=0))
    gradients = block.loss.gradient(coef[:, support], support)
    violations = block.penalty._excess(coef, gradients, block.lam)
    lacking = (violations > np.minimum(block.accuracy.limit, block.allowance())) & ~strong
    count = int(np.r_[lacking.any(axis=1), True].argmax())
    return count, violations.max(axis=1, initial=0), gradients[min(count, len(coef) - 1)][None]

"""The path on the host: solve some lambdas on a strong set, check every column, and move on."""

from typing import Any

import numpy as np

from lpdjax._solve.host.kernel import NativeSolver
from lpdjax._solve.problem import Points, Problem

_SPARE = 24  # columns
_MOST_ROUNDS = 6


def follow(path: Problem, start: Any, max_features: int | None) -> tuple[Points, int]:
    """The points, and how many lambdas are settled. Those after them are left to the arrays."""
    n_lambdas, p = len(path.lam), path.width
    points, warm = Points.unreached(n_lambdas, p, start), len(start) == n_lambdas
    native = NativeSolver.of(path, max_features or p)
    first, rounds, gradient = 0, 0, path.loss.gradient_at_zero()
    while native and native.is_ready() and first < n_lambdas and rounds < _MOST_ROUNDS:
        lam = path.lam[first : first + native.block_size]
        own = start[first : first + len(lam)] if warm else points.coef[max(first - 1, 0)][None]
        strong = np.ones(p, bool)
        if native.wants_working_set:
            strong = _strong_set(path._replace(lam=lam[-1:]), own[-1:], gradient, rounds)
        coef, violation, steps, strong = native.solve(lam, own, strong)
        count = len(coef)
        if count and not strong.all():
            support = np.flatnonzero(coef.any(axis=0))
            gradients = path.loss.gradient(coef[:, support], support)
            excess = path.penalty._excess(coef, gradients, lam[:count])
            allowed = np.minimum(path.accuracy.limit, path._replace(lam=lam[:count]).allowance())
            lacking = ((excess > allowed) & ~strong).any(axis=1)
            violation = excess.max(axis=1, initial=0)
            count = int(lacking.argmax()) if lacking.any() else count
            gradient = gradients[min(count, len(coef) - 1)][None]
        rows = slice(first, first + count)
        points.coef[rows], points.violation[rows] = coef[:count], violation[:count]
        points.status[rows], points.n_iter[rows] = 0, steps[:count]
        first, rounds = first + count, 0 if count else rounds + 1
        if count and path.loss.saturated(coef[count - 1 : count])[0]:
            points.saturated[rows] = path.loss.saturated(coef[:count])
            return points, n_lambdas
        if count and np.count_nonzero(coef[count - 1]) > (max_features or p):
            return points, n_lambdas
    return points, first


def _strong_set(block: Problem, start: Any, gradient: Any, rounds: int) -> Any:
    accuracy = block.accuracy
    pull = block.penalty._excess(start, gradient, block.lam) / (accuracy.size * accuracy.unit)
    pull = np.where(start != 0, np.inf, pull).max(axis=0)
    support, wanted = np.count_nonzero(start), np.count_nonzero(pull > 0)
    room = min(wanted - support, support + _SPARE) + support // 8 + _SPARE
    idle = max(len(pull) - 2 * (support + (room << (rounds + 1))), 0)
    return pull >= np.partition(pull, idle)[idle]

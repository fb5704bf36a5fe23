"""Choose the columns on which to solve a block of lambdas, and then check all the others."""

import functools
from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import largest_positions, namespace, put
from lpdjax._running.loops import only_if
from lpdjax._running.tracing import is_transformed
from lpdjax._solve.arrays.block import certify, descend
from lpdjax._solve.penalty import take_columns
from lpdjax._solve.problem import Problem
from lpdjax._solve.status import Status

_SPARE = 24  # columns, in a working set that is cut to size
_FULL = 0.8  # of a fixed capacity; the rest is room for the columns about to enter
_ROUNDS_BEFORE_GROWING = 4


class Found(NamedTuple):
    coef: Array  # (k, p)
    gradient: Array
    working: Array  # (1, p) flags
    status: Array
    steps: Array
    lipschitz: Array


def priority(block: Problem, start: Array, gradient: Array) -> Array:
    """Shape (p,): infinite on the support, and above 0 for a column that is pulled in."""
    xp, accuracy = namespace(start), block.accuracy
    pull = block.penalty._excess(start, gradient, block.lam) / (accuracy.size * accuracy.unit)
    return xp.where(start != 0, np.inf, pull).max(axis=0)


def _snug_width(priority: Array, rounds: Array) -> int:
    """Room for the columns that are pulled, but at first only for the support to double."""
    support, wanted = np.count_nonzero(priority == np.inf), np.count_nonzero(priority > 0)
    room = min(wanted - support, support + _SPARE) + support // 8 + _SPARE
    return int(support + (room << min(int(rounds), 10)))


def _capacities(p: int, max_features: int | None) -> list[int]:
    """XLA's working sets. Each is compiled, and one far below p would save little."""
    capacities = [64] if max_features is not None and max_features <= 32 else []
    capacities += [(256 if p <= 2048 else 512) << doublings for doublings in range(p.bit_length())]
    return [capacity for capacity in capacities if capacity <= 0.7 * p] + [p]


def solve(
    block: Problem, start: Found, finishing: Array, rounds: Array, max_features: int | None
) -> Found:
    """On the smallest working set that will do, after so many `rounds` that did not."""
    order, p = priority(block, start.coef, start.gradient), block.width
    on = functools.partial(_solve_on, block, order)
    if not is_transformed():
        width = _snug_width(order, rounds)
        return on(width if width <= 0.85 * p else p, bool(finishing), start)
    capacities = _capacities(p, max_features)
    crowded = (_FULL * np.array(capacities[:-1])).astype(np.int32)
    outgrown = ((order == np.inf).sum(dtype=np.int32) > crowded).sum(dtype=np.int32)
    chosen = (outgrown + rounds // _ROUNDS_BEFORE_GROWING).clip(max=len(capacities) - 1)
    # The finish takes long to compile, so it has at most two sizes.
    for finishes, widths in ((False, capacities), (True, sorted({512, p} & {*capacities}))):
        places = [-1, *map(capacities.index, widths)]
        for width, below, own in zip(widths, places, places[1:], strict=False):
            wanted = (finishing == finishes) & (below < chosen) & (chosen <= own)
            start = only_if(wanted, functools.partial(on, width, finishes), start)
    return start


def _solve_on(block: Problem, order: Array, width: int, finishing: bool, found: Found) -> Found:
    xp, part, index, start = namespace(found.coef), block, None, found.coef
    if width < block.width:
        index = largest_positions(order, width)
        part, start = block.restrict(index), take_columns(start, index)
    if finishing:
        coef, steps, status = certify(part, start)
        found = found._replace(status=status.astype(np.int32))
    else:
        coef, lipschitz, steps = descend(part, start, found.lipschitz)
        found = found._replace(lipschitz=lipschitz)
    found = found._replace(gradient=block.loss.gradient(coef, index), steps=steps)
    if index is None:
        return found._replace(coef=coef, working=xp.ones_like(found.working))
    coef = put(xp.zeros_like(found.coef), np.s_[:, index], coef)
    return found._replace(coef=coef, working=put(found.working, np.s_[:, index], True))


def check(block: Problem, found: Found, certified: Array | bool) -> tuple[Array, Array, Array]:
    """On all columns: each row's violation and status, and whether the exact finish is needed.

    `certified` says that the doubts within the working set have been settled.
    """
    xp, accuracy, (coef, gradient, working) = namespace(found.coef), block.accuracy, found[:3]
    excess = block.penalty._excess(coef, gradient, block.lam)
    violation = excess.max(axis=1, initial=0)
    diverged = block.loss.diverged(coef, gradient, accuracy.size)
    rounding = accuracy.noise(coef) * (accuracy.size * accuracy.column_scale)
    beyond, doubts = excess > accuracy.limit, excess + rounding > block.allowance()
    # Even a point that cannot be certified gets the columns that it plainly lacks.
    given_up = (found.status == Status.UNCERTIFIED.value)[:, None]
    lacking = ~working & ((beyond & (excess > 10 * rounding)) | (~given_up & (beyond | doubts)))
    stalled, doubted = working & beyond & ~given_up, working & doubts & ~xp.asarray(certified)
    # Graded in one number, since XLA compiles each reduction apart. Lacking columns come before
    # doubts, which they may end; the other two grades need the finish.
    grades = xp.maximum(
        xp.maximum(stalled.astype(np.int8) * 3, lacking.astype(np.int8) * 2),
        doubted.astype(np.int8),
    )
    worst = grades.max(axis=1)
    status = xp.where(worst > 0, Status.MAX_ITER.value, found.status)
    return xp.where(diverged, np.nan, violation), status, worst.max() % 2 == 1

"""One round of work on a block of lambdas: FISTA or the polish, on the columns that matter."""

import functools
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax import Array

from lpdjax._moments.gram import ShrunkGram
from lpdjax._running.arrays import along_rows, largest_positions, namespace, put
from lpdjax._running.linalg import MOST_BATCHED
from lpdjax._running.loops import only_if
from lpdjax._solve.arrays import newton
from lpdjax._solve.arrays.fista import fista
from lpdjax._solve.arrays.newton import PathIterate
from lpdjax._solve.arrays.polish import CONVERGED, Model, is_well_conditioned, polish
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.penalty import take_columns
from lpdjax._solve.problem import Problem

_ALWAYS_FORMED = 4096  # columns; a wider Gram block is factorised only if it is held in full
_SMALL_HESSIAN = 512  # columns, however few the rows
_FULL = 0.8  # of a capacity; the rest is room for the columns about to enter
_MOST_PATIENCE = 1500  # steps; any longer, and FISTA has stalled on rounding
_STEPS_BEFORE_EXACT = 56  # enough to find most supports, which leaves the polish a step or two
SLOW = 4  # rounds in which a row's violation has not fallen by a fifth
_FORCING = 0.1  # a likelihood's quadratic is solved until this share of the violation is left
_STEPS_TO_A_HESSIAN = 304


class Task(NamedTuple):
    at: PathIterate
    excess: Array  # (k, p): the KKT violations there
    rows: Array  # (k, 1), as are the next two: those to work on
    beyond: Array  # some violation is above the limit
    idle: Array  # rounds since the row last gained
    start: Array  # the block's first guess
    polishing: Array
    misses: Array  # rounds whose working set lacked a column


class Proposal(NamedTuple):
    coef: Array
    verdict: Array  # (k, 1): the polish's, on the working set
    working: Array  # (1, p) flags
    lengths: Array  # (k, 1): of FISTA's steps, over the diagonal's inverse
    expected: Array  # (k, 1): the curvature of a likelihood's model along the move
    steps: Array


def capacities(p: int, max_features: int | None) -> list[int]:
    """The widths of the working sets. Each is compiled, and one near p would save little."""
    widths = [64] if max_features is not None and max_features <= 32 else []
    widths += [(256 if p <= 2048 else 512) << doublings for doublings in range(p.bit_length())]
    return [width for width in widths if width <= 0.7 * p] + [p]


def workspace(p: int) -> int:
    """The numbers that XLA sets aside for the polish's matrices, whether or not it runs."""
    return 16 * min(p, MOST_BATCHED) ** 2 + 3 * min(p, _ALWAYS_FORMED) ** 2


def patience(block: Problem) -> int:
    """FISTA's steps before the polish, which costs as much. On a concave penalty it gains less."""
    steps = (
        min(max(4 * block.width, 300), _MOST_PATIENCE) if block.penalty.convex else _MOST_PATIENCE
    )
    return _STEPS_BEFORE_EXACT if block.exact else steps


def improve(block: Problem, task: Task, last: Proposal, widths: list[int]) -> Proposal:
    """On the narrowest working set that holds the support."""
    xp, accuracy, p, coef = namespace(task.at), block.accuracy, block.width, task.at.coef
    priority = xp.where(coef != 0, np.inf, task.excess / (accuracy.size * accuracy.unit)).max(
        axis=0
    )
    chosen = task.misses // 3
    if len(widths) > 1:
        count = (priority == np.inf).sum(dtype=np.int32)
        chosen += sum((count > int(_FULL * width)).astype(np.int32) for width in widths[:-1])
    chosen = xp.clip(chosen, 0, len(widths) - 1)
    found = last._replace(coef=coef, expected=0 * last.expected, steps=0 * last.steps)

    def on(width: int, solve: Any, found: Proposal) -> Proposal:
        if width == p:
            return solve(block, task, found)._replace(working=xp.ones_like(found.working))
        index = largest_positions(priority, width)
        pick = functools.partial(take_columns, index=index)
        at = task.at._replace(coef=pick(coef), gradient=pick(task.at.gradient))
        own = task._replace(at=at, excess=pick(task.excess), start=pick(task.start))
        found = solve(block.restrict(index), own, found)
        return found._replace(
            coef=put(coef, np.s_[:, index], found.coef),
            working=put(xp.zeros_like(found.working), np.s_[:, index], True),
        )

    # The polish takes long to compile, so it has at most two widths.
    formed = [width for width in widths if width == 512 or (width == p and _can_factorise(block))]
    place = sum((chosen > widths.index(width)).astype(np.int32) for width in formed)
    polishing, descending = task.polishing & task.rows.any(), task.rows.any()
    for at, width in enumerate(formed):
        found = only_if(polishing & (place == at), functools.partial(on, width, _polish), found)
    unaided = polishing & (place == len(formed))
    if p not in formed:
        verdict = accuracy.status_unaided(coef, task.excess, block.allowance())[:, None]
        done = unaided & task.rows & ~task.beyond & ((verdict == CONVERGED) | (task.idle >= SLOW))
        found = found._replace(verdict=xp.where(done, verdict, found.verdict))
        task = task._replace(rows=task.rows & ~done)
        descending = task.rows.any()
    for at, width in enumerate(widths):
        wanted = descending & (unaided | ~polishing) & (chosen == at)
        found = only_if(wanted, functools.partial(on, width, _descend), found)
    # What only rounding let in would pass for a selected column.
    noise = 2 * np.finfo(coef.dtype).eps * accuracy.size
    tiny = block.penalty._sizes(found.coef * accuracy.unit) <= noise
    return found._replace(coef=xp.where(task.rows, xp.where(tiny, 0, found.coef), coef))


def _can_factorise(block: Problem) -> bool:
    loss: Any = block.loss
    if not isinstance(loss, Quadratic):
        return block.width <= max(2 * loss.offset.size, _SMALL_HESSIAN)
    return block.width**2 <= max(_ALWAYS_FORMED**2, *map(np.size, jax.tree.leaves(loss)))


def _descend(block: Problem, task: Task, found: Proposal) -> Proposal:
    xp, accuracy, at, loss = namespace(task.at), block.accuracy, task.at, block.loss
    # Aiming below the target leaves room for the drift of FISTA's running gradient.
    aim, budget = 0.7 * accuracy.target(block.allowance()), patience(block)
    aims, diagonal, stiffness = (aim, xp.maximum(aim, 0.7 * accuracy.limit)), accuracy.unit**2, 1
    if not isinstance(loss, Quadratic):
        counts = xp.cumsum(task.rows[:, 0])
        loss = newton.shared_model(block, at, xp.argmax(2 * counts > counts[-1]))
        least, gram = at.stiffness.min(), cast(ShrunkGram, loss.gram)
        diagonal = ShrunkGram(gram.base, least, gram.ridge.min()).diagonal()[None]
        diagonal, stiffness = xp.where(accuracy.column_scale > 0, diagonal, 1), at.stiffness / least
        aim = xp.maximum(aim, np.finfo(aim.dtype).tiny ** 0.5)
        left = (task.excess / aim).max(axis=1, keepdims=True)
        aim = xp.where(task.rows, aim * xp.maximum(_FORCING * left, 0.7), np.inf)
        aims, budget = (aim, aim), _STEPS_TO_A_HESSIAN
    lengths = found.lengths / (stiffness * block.penalty._step_weights(diagonal))
    limits = lengths, aims, xp.minimum(block.max_steps, budget), accuracy.size
    coef, shortened, steps = fista(loss, block.penalty, block.lam, at.coef, *limits)
    found = found._replace(coef=coef, lengths=found.lengths * shortened, steps=steps)
    if loss is block.loss:
        return found
    move = xp.where(task.rows, coef - at.coef, 0)
    return found._replace(expected=(move * loss.gram.apply(move)).sum(axis=1, keepdims=True))


def _polish(block: Problem, task: Task, found: Proposal) -> Proposal:
    """A likelihood's rows take turns, since each needs a Hessian of its own."""
    xp, at, loss, rows = namespace(task.at), task.at, block.loss, task.rows
    if isinstance(loss, Quadratic):
        matrix = loss.gram.dense() / block.accuracy.unit / block.accuracy.unit.T
        model = Model(matrix, loss.rho, block.penalty, block.lam, block.accuracy)
    verdict = found.verdict
    if block.expects_doubt and not block.exact:  # one solve may then spare each row its own
        # The closest fit has the least curvature, so its Hessian can judge them all.
        last = xp.asarray(len(rows) - 1)
        judge = model if isinstance(loss, Quadratic) else newton.exact_model(block, at, last)
        harmless = rows & ~task.beyond & is_well_conditioned(judge, at.coef)
        rows, verdict = rows & ~harmless, xp.where(harmless, CONVERGED, verdict)
    if not isinstance(loss, Quadratic):
        row = xp.argmax(rows[:, 0])
        model, rows = (
            newton.exact_model(block, at, row),
            rows & (xp.arange(len(rows)) == row)[:, None],
        )
    # FISTA spreads over collinear columns, which the polish would drop one at a time.
    before, after = along_rows(
        sums=[(each != 0).astype(np.int32) for each in (task.start, at.coef)]
    )
    start = xp.where(task.beyond & (before > 0) & (after > 2 * before), task.start, at.coef)
    coef, status, steps = polish(model, start, rows, block.max_steps)
    if not isinstance(loss, Quadratic):
        coef, status, expected = newton.exact_step(block, model, at, coef, status, task.idle)
        found = found._replace(expected=xp.where(rows, expected, 0))
    coef, verdict = xp.where(rows, coef, at.coef), xp.where(rows, status, verdict)
    return found._replace(coef=coef, verdict=verdict, steps=steps)

"""The path, with fixed shapes and few steps in sequence.

    for each block of lambdas:
        start from a straight line through the last block
        until every lambda passes the test on all the columns:
            choose a working set
            run FISTA on it; or the polish, once FISTA has done what it can

For a likelihood, each such round is a step of proximal Newton. Under `vmap` the lanes stay on the
same block, so they share every loop. On the host the same code runs on NumPy.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import along_rows, namespace, take
from lpdjax._running.loops import scan, while_loop
from lpdjax._solve.arrays import newton
from lpdjax._solve.arrays.newton import PathIterate
from lpdjax._solve.arrays.polish import CONVERGED, OPEN, UNCERTIFIED
from lpdjax._solve.arrays.working_set import SLOW, Proposal, Task, capacities, improve, patience
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.problem import Points, Problem

_BLOCK = 8  # lambdas solved together, which makes a step a matrix product
_WHOLE_PATH = 128  # the block on a few columns
_HOPELESS = 4 * SLOW


class _Rounds(NamedTuple):
    proposal: Proposal
    last: PathIterate | None  # what a likelihood falls back to
    violation: Array  # (k, 1), as are the next four
    status: Array
    n_iter: Array
    least: Array  # the violation when the row last gained
    idle: Array
    polishing: Array
    misses: Array
    rounds: Array
    going: Array


def follow(path: Problem, start: Array, valid: Array, max_features: int | None) -> Points:
    """From a `start` for the first lambda or for each."""
    xp, n_lambdas = namespace(path.lam), len(path.lam)
    # A concave penalty's answer depends on its start, so each lambda waits for the last.
    size = min(_WHOLE_PATH if path.exact else _BLOCK, n_lambdas) if path.penalty.convex else 1
    blocks: Any = np.minimum(np.arange(n_lambdas + -n_lambdas % size), n_lambdas - 1).reshape(
        -1, size
    )
    widths, warm = capacities(path.width, max_features), len(start) == n_lambdas

    def solve(before: Any, own: Any) -> tuple[Any, Points]:
        (coef, lengths, going), (lam, hint) = before, own
        guess = hint if warm else path.penalty._clip(_extrapolated(coef, hint))
        last = _solve_block(path._replace(lam=lam), guess, lengths, going, widths)
        coef, violation = last.proposal.coef, last.violation[:, 0]
        broken, count = along_rows(
            [xp.isnan(last.violation + coef)], [(coef != 0).astype(np.int32)]
        )
        coef = xp.where(broken, 0, coef)
        saturated = going & path.loss.saturated(coef)
        ended = broken[:, 0] | saturated | (count[:, 0] > (max_features or path.width))
        # Easing off lets a step that was cut too short grow again.
        lengths = xp.minimum(last.proposal.lengths.min() / 0.85, 1)
        points = Points(coef, violation, last.status[:, 0], saturated, last.n_iter[:, 0])
        return (coef, lengths, going & ~ended.any()), points

    first = xp.broadcast_to(start[:1], (size, path.width)), xp.ones((), start.dtype), valid
    hints = take(start, blocks) if warm else _reaches(path.lam, blocks)
    points = scan(solve, first, (take(path.lam, blocks), hints))[1]
    return Points(*(each.reshape(-1, *each.shape[2:])[:n_lambdas] for each in points))


def _reaches(lam: Array, blocks: Any) -> Array:
    """How far each lambda lies beyond the last block, over the span of that one's last three."""
    xp, back = namespace(lam), min(2, blocks.shape[1] - 1)
    before, earlier = (take(lam, blocks[:, :1] - 1 - steps) for steps in (0, back))
    run = before - earlier
    return xp.where(run == 0, 0, xp.clip((take(lam, blocks) - before) / run, 0, 5))


def _extrapolated(coef: Array, reach: Array) -> Array:
    """Continue the last block in a straight line, as a lasso's path runs between its kinks."""
    xp, last = namespace(coef), coef[-1:]
    guess = last + reach * (last - coef[-3:][:1])
    return xp.where(xp.sign(guess) == xp.sign(last), guess, 0)


def _solve_block(
    block: Problem, start: Array, lengths: Array, going: Array, widths: list[int]
) -> _Rounds:
    xp, loss, accuracy = namespace(start), block.loss, block.accuracy
    allowance, quadratic = block.allowance(), isinstance(block.loss, Quadratic)

    def round_(now: _Rounds) -> _Rounds:
        (coef, verdict, working), first = now.proposal[:3], now.rounds == 0
        if now.last is None:
            at = PathIterate(coef, loss.gradient(coef))
        else:
            at, taken = newton.tested(loss, now.last, coef, now.proposal.expected)
            coef, verdict = at.coef, xp.where(taken, verdict, OPEN)

        excess = block.penalty._excess(coef, at.gradient, block.lam)
        rounding = accuracy.noise(coef) * (accuracy.size * accuracy.column_scale)
        over = excess > accuracy.limit
        doubts = over | (excess + rounding > allowance)
        violation, scaled, beyond, doubted, lacking, plainly_lacking, off_target = along_rows(
            [
                xp.maximum(excess, 0),
                excess / (accuracy.size * accuracy.unit),
                over,
                doubts,
                doubts & ~working,
                over & (excess > 10 * rounding) & ~working,
                excess > accuracy.target(allowance),
            ]
        )
        violation = xp.where(
            loss.diverged(coef, at.gradient, accuracy.size)[:, None], np.nan, violation
        )
        # The polish's verdict holds unless its working set lacked a column.
        void = xp.where(verdict == UNCERTIFIED, plainly_lacking, lacking | beyond)
        status = xp.where(doubted, xp.where(void, OPEN, verdict), CONVERGED)
        gained = scaled < 0.8 * now.least
        # A likelihood's rows that wait for their turn at the polish have not moved.
        waited = now.polishing & (xp.cumsum(now.status == OPEN, axis=0) > 1) & (not quadratic)
        idle = xp.where(gained, 0, now.idle + (~waited & (now.status == OPEN)).astype(np.int32))
        status = xp.where((status == OPEN) & (idle >= _HOPELESS), UNCERTIFIED, status)
        rows = (status == OPEN) | (block.exact and now.rounds < 2)
        rows &= (now.n_iter < block.max_steps) & ~xp.isnan(violation)

        missed = (rows & lacking & (off_target | now.polishing)).any() & ~first
        spent = xp.where(rows, now.n_iter, 0).max()
        promising = not quadratic and (rows & off_target & (idle < SLOW)).any() & (
            spent < patience(block)
        )
        polishing = now.polishing | ~(first | missed | promising)
        at = at if quadratic else newton.for_polish(at, polishing)
        misses = now.misses + missed.astype(np.int32)
        moving = rows & (off_target | polishing)
        task = Task(at, excess, moving, beyond, idle, start, polishing, misses)
        last = now.proposal._replace(verdict=xp.where(rows, OPEN, verdict))
        proposal = improve(block._replace(max_steps=block.max_steps - spent), task, last, widths)
        return _Rounds(
            proposal=proposal,
            last=None if quadratic else at,
            violation=violation,
            status=status,
            n_iter=now.n_iter + xp.where(rows, proposal.steps, 0),
            least=xp.where(gained, scaled, now.least),
            idle=idle,
            polishing=polishing,
            misses=misses,
            rounds=now.rounds + 1,
            going=rows.any(),
        )

    zero, zeros = xp.int32(0), xp.zeros((len(start), 1), start.dtype)
    counts, nothing = zeros.astype(np.int32), xp.zeros((1, block.width), bool)
    proposal = Proposal(start, counts + OPEN, nothing, zeros + lengths, zeros, zero)
    last, never = None if quadratic else newton.origin(loss, start), zeros + np.inf
    first = proposal, last, never, counts + OPEN, counts, never, counts, xp.asarray(False)
    return while_loop(lambda now: now.going, round_, _Rounds(*first, zero, zero, going))

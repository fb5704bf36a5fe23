"""The path driver: solve a block of lambdas on a working set, check every column, and move on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import largest_positions, namespace, put, take, window, write_window
from lpdjax._running.loops import only_if, while_loop
from lpdjax._running.tracing import is_transformed, surely
from lpdjax._solve.block import certify, descend
from lpdjax._solve.native import NativeSolver
from lpdjax._solve.penalty import take_columns
from lpdjax._solve.problem import Problem
from lpdjax._solve.status import Status

_UNSOLVED = Status.MAX_ITER.value
_SPARE = 24  # columns, in a working set that is cut to size
_FULL = 0.8  # of a fixed capacity; the rest is room for the columns about to enter
_ROUNDS_BEFORE_GROWING = 4
_MOST_ROUNDS = 30  # at one lambda; only a tolerance below the rounding error gets here


class Points(NamedTuple):
    """One row to a lambda."""

    coef: Array  # a solution, or where to start
    violation: Array  # infinite until reached, NaN where diverged
    status: Array  # CONVERGED, MAX_ITER or UNCERTIFIED
    saturated: Array
    n_iter: Array


class _Progress(NamedTuple):
    points: Points  # with two blocks to spare
    first: Array  # the first lambda that is not settled
    rounds: Array  # spent on it
    gradient: Array  # (k, p), as last seen: the best guess at which columns enter next
    lipschitz: Array  # (k, 1)
    certifying: Array  # first-order steps have left the block to the exact finish
    done: Array


class _Found(NamedTuple):
    coef: Array  # (k, p)
    gradient: Array
    working: Array  # (1, p) flags
    status: Array
    steps: Array
    lipschitz: Array


def follow(
    path: Problem, start: Array, valid: Array, size: int, max_features: int | None
) -> Points:
    """In blocks of `size` lambdas, from a `start` for the first lambda or for each."""
    xp, (n_lambdas, p) = namespace(path.lam), (len(path.lam), path.width)
    padded, warm = n_lambdas + 2 * size, len(start) == n_lambdas
    most = min(p, max_features or p)
    native = NativeSolver.of(path, most) if surely(valid) else None
    path = path._replace(lam=take(path.lam, xp.arange(padded)))
    points = Points(
        coef=write_window(
            xp.zeros((padded, p), start.dtype), _rows(start, max(size, len(start))), 0
        ),
        violation=xp.full(padded, np.inf, start.dtype),
        status=xp.full(padded, _UNSOLVED, np.int32),
        saturated=xp.zeros(padded, bool),
        n_iter=xp.zeros(padded, np.int32),
    )
    gradient = xp.broadcast_to(path.loss.gradient_at_zero(), (size, p))
    no, zero, ones = xp.asarray(False), xp.int32(0), xp.ones((size, 1), start.dtype)

    def advance(now: _Progress) -> _Progress:
        if native is not None and native.is_ready():
            found, gradient, count = _solve_natively(native, path, now, n_lambdas, warm)
        else:
            found, gradient, count, now = _solve_with_arrays(path, now, max_features)
            if native is not None:
                native.failed &= count == 0
        return _move_on(path, now, found, gradient, count, n_lambdas, warm, most)

    first = _Progress(points, zero, zero, gradient, ones, no, ~valid)
    last = while_loop(lambda now: ~now.done, advance, first)
    return Points(*(values[:n_lambdas] for values in last.points))


def _rows(values: Array, count: int, first: Any = 0) -> Array:
    """`count` rows from `first` on, with the last repeated where they run out."""
    return take(values, first + namespace(values).arange(count, dtype=np.int32))


def _priority(block: Problem, start: Array, gradient: Array) -> Array:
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


def _solve_natively(
    native: NativeSolver, path: Problem, now: _Progress, n_lambdas: int, warm: bool
) -> tuple[Points, Array | None, int]:
    """The lambdas that it settles, which may be none."""
    first, coef = int(now.first), now.points.coef
    last = min(first + native.block_size, n_lambdas)
    start = coef[first:last] if warm else coef[max(first - 1, 0)][None]
    block, working = path._replace(lam=path.lam[first:last]), np.ones(path.width, bool)
    if native.wants_working_set:
        priority = _priority(block._replace(lam=block.lam[-1:]), start[-1:], now.gradient[:1])
        working[
            largest_positions(
                -priority, max(path.width - 2 * _snug_width(priority, now.rounds + 1), 0)
            )
        ] = False
    coef, violation, steps, working = native.solve(block.lam, start, working)
    count, gradient = len(coef), None
    status = np.zeros(count, np.int32)
    if count and not working.all():
        support = np.flatnonzero(coef.any(axis=0))
        gradient = path.loss.gradient(coef[:, support], support)
        found = _Found(coef, gradient, working[None], status, steps, now.lipschitz)
        violation, status, _ = _check(block._replace(lam=block.lam[:count]), found, True)
        count = _leading(status != _UNSOLVED)
    saturated = np.zeros(len(coef), bool)
    if len(coef) and path.loss.saturated(coef[-1:])[0]:
        saturated = path.loss.saturated(coef)
    return Points(coef, violation, status, saturated, steps), gradient, count


def _solve_with_arrays(
    path: Problem, now: _Progress, max_features: int | None
) -> tuple[Points, Array, Array, _Progress]:
    xp, (size, p) = namespace(path.lam), now.gradient.shape
    start, spent = (window(each, now.first, size) for each in (now.points.coef, now.points.n_iter))
    block = path._replace(
        lam=window(path.lam, now.first, size), max_steps=path.max_steps - spent[0]
    )
    priority = _priority(block, start, now.gradient)

    def on(width: int, certifying: bool) -> Callable[[_Found], _Found]:
        return lambda found: _solve_on(block, found, priority, width, certifying)

    status = xp.zeros(size, np.int32)
    found = _Found(start, now.gradient, xp.zeros((1, p), bool), status, status[0], now.lipschitz)
    if not is_transformed():
        width = _snug_width(priority, now.rounds)
        found = on(width if width <= 0.85 * p else p, bool(now.certifying))(found)
    else:
        capacities = _capacities(p, max_features)
        crowded = (priority == np.inf).sum(dtype=np.int32) > (
            _FULL * np.array(capacities[:-1])
        ).astype(np.int32)
        chosen = crowded.sum(dtype=np.int32) + now.rounds // _ROUNDS_BEFORE_GROWING
        # The finish takes long to compile, so it has at most two sizes.
        for certifying, sizes in ((False, capacities), (True, sorted({512, p} & {*capacities}))):
            places = [-1, *map(capacities.index, sizes[:-1]), _MOST_ROUNDS]
            for width, below, own in zip(sizes, places, places[1:], strict=False):
                wanted = (now.certifying == certifying) & (below < chosen) & (chosen <= own)
                found = only_if(wanted, on(width, certifying), found)

    violation, status, doubted = _check(block, found, now.certifying)
    n_iter, coef = spent + found.steps, xp.where(xp.isnan(violation)[:, None], 0, found.coef)
    going = (n_iter < path.max_steps) & ~xp.isnan(violation) & (now.rounds < _MOST_ROUNDS)
    certifying = ~now.certifying & (doubted | path.exact) & going.all()
    # FISTA spreads over collinear columns, and the finish would drop them one at a time.
    before, after = ((each != 0).sum(axis=1, dtype=np.int32) for each in (start, coef))
    spread = certifying & (now.rounds == 0) & (status == _UNSOLVED) & (after > 2 * before)
    coef = xp.where((spread & (before > 0))[:, None], start, coef)
    count = xp.where(certifying, 0, _leading((status != _UNSOLVED) | ~going))
    # Easing off lets an estimate that overshot come back down.
    eased = xp.where(count > 0, xp.maximum(0.85 * found.lipschitz.max(), 1), found.lipschitz)
    points = Points(coef, violation, status, path.loss.saturated(coef), n_iter)
    return points, found.gradient, count, now._replace(certifying=certifying, lipschitz=eased)


def _solve_on(
    block: Problem, found: _Found, priority: Array, width: int, certifying: bool
) -> _Found:
    xp, part, index, start = namespace(found.coef), block, None, found.coef
    if width < block.width:
        index = largest_positions(priority, width)
        part, start = block.restrict(index), take_columns(start, index)
    if certifying:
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


def _check(block: Problem, found: _Found, certified: Any) -> tuple[Array, Array, Array]:
    """On all columns: each row's violation and status, and whether to go on to the finish.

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
    lacking = ~working & xp.where(given_up, beyond & (excess > 10 * rounding), beyond | doubts)
    stalled, doubted = working & beyond & ~given_up, working & doubts & ~xp.asarray(certified)
    # One number for the three, since each reduction is a program of its own for XLA.
    worst = xp.where(stalled, 3, xp.where(lacking, 2, doubted.astype(np.int32))).max(axis=1)
    status = xp.where(worst > 0, _UNSOLVED, found.status)
    return xp.where(diverged, np.nan, violation), status, worst.max() % 2 == 1


def _leading(flags: Array) -> Array:
    """How many are true before the first that is not."""
    xp = namespace(flags)
    return xp.where(flags, len(flags), xp.arange(len(flags), dtype=np.int32)).min()


def _move_on(
    path: Problem,
    now: _Progress,
    found: Points,
    gradient: Array | None,
    count: Any,
    n_lambdas: int,
    warm: bool,
    max_features: int,
) -> _Progress:
    """Record a block, of which the first `count` lambdas are settled."""
    xp, size, length = namespace(found.coef), len(now.gradient), len(found.coef)
    if length == 0:
        return now
    ending = xp.isnan(found.violation) | found.saturated
    if max_features < path.width:
        ending |= (found.coef != 0).sum(axis=1, dtype=np.int32) > max_features
    first = (now.first + count).astype(np.int32)
    done = (first >= n_lambdas) | (_leading(~ending) < count)
    points = Points(
        *(write_window(*pair, now.first) for pair in zip(now.points, found, strict=True))
    )
    now = now._replace(points=points, first=first, done=done)
    if surely(done):
        return now
    if not warm:
        after = first - count + length
        lam, next_lam = window(path.lam, after - length, length), window(path.lam, after, size)
        guess = path.penalty._clip(_extrapolated(found.coef, lam, next_lam))
        now = now._replace(points=points._replace(coef=write_window(points.coef, guess, after)))
    gradient = path.loss.gradient(found.coef[-1:]) if gradient is None else gradient
    rounds = xp.where(count > 0, 0, now.rounds + 1).astype(np.int32)
    return now._replace(gradient=_rows(gradient, size, count), rounds=rounds)


def _extrapolated(coef: Array, lam: Array, next_lam: Array) -> Array:
    """Continue the path in a straight line, as a lasso's runs between its kinks."""
    xp = namespace(coef)
    back = max(len(coef) - 3, 0)
    last, run = coef[-1:], lam[-1:] - lam[back : back + 1]
    reach = xp.where(run == 0, 0, xp.minimum(xp.maximum((next_lam - lam[-1:]) / run, 0), 5))
    guess = last + reach * (last - coef[back : back + 1])
    return xp.where(xp.sign(guess) == xp.sign(last), guess, 0)

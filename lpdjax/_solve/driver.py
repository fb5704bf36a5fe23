"""The path driver: solve a block of lambdas on a working set, check every column, and move on."""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import count_in_rows, namespace, take, window, write_window
from lpdjax._running.loops import while_loop
from lpdjax._running.tracing import surely
from lpdjax._solve import working_set
from lpdjax._solve.native import NativeSolver
from lpdjax._solve.problem import Problem
from lpdjax._solve.status import Status
from lpdjax._solve.working_set import Found

_UNSOLVED = Status.MAX_ITER.value
_MOST_ROUNDS = 30  # at one lambda; only a tolerance below the rounding error gets here
_MOST_NATIVE_ROUNDS = 4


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
    finishing: Array  # first-order steps have left the block to the exact finish
    done: Array


class _Round(NamedTuple):
    points: Points  # from the first lambda that was not settled
    settled: Array  # how many of them now are
    gradient: Array | None


def follow(
    path: Problem, start: Array, valid: Array, size: int, max_features: int | None
) -> Points:
    """In blocks of `size` lambdas, from a `start` for the first lambda or for each."""
    xp, (n_lambdas, p) = namespace(path.lam), (len(path.lam), path.width)
    padded, warm = n_lambdas + 2 * size, len(start) == n_lambdas
    native = NativeSolver.of(path, max_features or p) if surely(valid) else None
    path = path._replace(lam=_rows(path.lam, padded))

    def advance(now: _Progress) -> _Progress:
        if native is not None and native.is_ready() and now.rounds < _MOST_NATIVE_ROUNDS:
            found = _native_round(native, path, now, n_lambdas, warm)
        elif native is not None:
            found, now = _array_round(path, now, native.to_hand_over(size), max_features)
            native.failed &= bool(found.settled == 0)
        else:
            found, now = _array_round(path, now, size, max_features)
        if len(found.points.coef) == 0:
            return now
        now = _recorded(now, found, n_lambdas, max_features)
        unaided = native is not None and native.is_ready() and not native.wants_working_set
        return now if unaided or surely(now.done) else _aimed_at_next(path, now, found, warm)

    start = _rows(start, max(size, len(start)))
    points = Points(
        coef=write_window(xp.zeros((padded, p), start.dtype), start, 0),
        violation=xp.full(padded, np.inf, start.dtype),
        status=xp.full(padded, _UNSOLVED, np.int32),
        saturated=xp.zeros(padded, bool),
        n_iter=xp.zeros(padded, np.int32),
    )
    gradient = xp.broadcast_to(path.loss.gradient_at_zero(), (size, p))
    zero, ones = xp.int32(0), xp.ones((size, 1), start.dtype)
    first = _Progress(points, zero, zero, gradient, ones, xp.asarray(False), ~valid)
    last = while_loop(lambda now: ~now.done, advance, first)
    return Points(*(values[:n_lambdas] for values in last.points))


def _native_round(
    native: NativeSolver, path: Problem, now: _Progress, n_lambdas: int, warm: bool
) -> _Round:
    """It certifies its own columns. On a small table those are all, and one round is the path."""
    first, coef = int(now.first), now.points.coef
    last = min(first + native.block_size, n_lambdas)
    lam, working = path.lam[first:last], np.ones(path.width, bool)
    start = coef[first:last] if warm else coef[max(first - 1, 0)][None]
    if native.wants_working_set:
        pulled = working_set.priority(path._replace(lam=lam[-1:]), start[-1:], now.gradient[:1])
        working = working_set.generous(pulled, now.rounds)
    coef, violation, steps, working = native.solve(lam, start, working)
    status, gradient = np.zeros(len(coef), np.int32), None
    if len(coef) and not working.all():
        support = np.flatnonzero(coef.any(axis=0))
        gradient = path.loss.gradient(coef[:, support], support)  # type: ignore[arg-type]
        found = Found(coef, gradient, working[None], status, steps, now.lipschitz)  # type: ignore[arg-type]
        violation, status, _ = working_set.check(path._replace(lam=lam[: len(coef)]), found, True)  # type: ignore[assignment]
    ends = len(coef) and path.loss.saturated(coef[-1:], native.last_predictor())[0]
    saturated = path.loss.saturated(coef) if ends else np.zeros(len(coef), bool)
    points = Points(coef, violation, status, saturated, steps)  # type: ignore[arg-type]
    return _Round(points, _leading(points.status != _UNSOLVED), gradient)


def _array_round(
    path: Problem, now: _Progress, size: int, max_features: int | None
) -> tuple[_Round, _Progress]:
    """First-order steps on one block; or, if those have left doubts, its exact finish."""
    xp, accuracy = namespace(path.lam), path.accuracy
    start, spent = (window(each, now.first, size) for each in (now.points.coef, now.points.n_iter))
    lam = window(path.lam, now.first, size)
    block = path._replace(lam=lam, max_steps=path.max_steps - spent[0])
    status, working = xp.zeros(size, np.int32), xp.zeros((1, path.width), bool)
    found = Found(start, now.gradient[:size], working, status, status[0], now.lipschitz[:size])
    found = working_set.solve(block, found, now.finishing, now.rounds, max_features)
    violation, status, doubted = working_set.check(block, found, now.finishing)

    n_iter, sound = spent + found.steps, ~xp.isnan(violation)
    # What only rounding let in would pass for a selected column.
    real = (
        path.penalty._sizes(found.coef * accuracy.unit)
        > 2 * np.finfo(start.dtype).eps * accuracy.size
    )
    coef = xp.where(real & sound[:, None], found.coef, 0)
    going = (n_iter < path.max_steps) & sound & (now.rounds < _MOST_ROUNDS)
    finishing = ~now.finishing & (doubted | path.exact) & going.all()
    if not surely(~finishing):
        # FISTA spreads over collinear columns, and the finish would drop them one at a time.
        before, after = count_in_rows(xp.stack([start, coef]) != 0)
        spread = (status == _UNSOLVED) & (before > 0) & (after > 2 * before)
        coef = xp.where((finishing & (now.rounds == 0) & spread)[:, None], start, coef)
    settled = xp.where(finishing, 0, _leading((status != _UNSOLVED) | ~going))
    # Easing off lets an estimate that overshot come back down.
    eased = xp.where(settled > 0, xp.maximum(0.85 * found.lipschitz.max(), 1), found.lipschitz)
    points = Points(coef, violation, status, path.loss.saturated(coef), n_iter)
    now = now._replace(finishing=finishing, lipschitz=_rows(eased, len(now.lipschitz)))
    return _Round(points, settled, found.gradient), now


def _recorded(now: _Progress, found: _Round, n_lambdas: int, max_features: int | None) -> _Progress:
    xp, new = namespace(found.points.coef), found.points
    ending = xp.isnan(new.violation) | new.saturated
    if max_features:
        ending |= count_in_rows(new.coef != 0) > max_features
    points = Points(*(write_window(*pair, now.first) for pair in zip(now.points, new, strict=True)))
    first = (now.first + found.settled).astype(np.int32)
    done = (first >= n_lambdas) | (_leading(~ending) < found.settled)
    rounds = xp.where(found.settled > 0, 0, now.rounds + 1).astype(np.int32)
    return now._replace(points=points, first=first, rounds=rounds, done=done)


def _aimed_at_next(path: Problem, now: _Progress, found: _Round, warm: bool) -> _Progress:
    """With a start and a gradient for the lambdas that the next block takes in."""
    coef, size, points = found.points.coef, len(now.gradient), now.points
    if not warm:
        first = now.first - found.settled
        lam, beyond = window(path.lam, first, len(coef)), window(path.lam, first + len(coef), size)
        guess = path.penalty._clip(_extrapolated(coef, lam, beyond))
        points = points._replace(coef=write_window(points.coef, guess, first + len(coef)))
    gradient = path.loss.gradient(coef[-1:]) if found.gradient is None else found.gradient
    return now._replace(points=points, gradient=_rows(gradient, size, found.settled))


def _extrapolated(coef: Array, lam: Array, next_lam: Array) -> Array:
    """Continue the path in a straight line, as a lasso's runs between its kinks."""
    xp = namespace(coef)
    back = max(len(coef) - 3, 0)
    last, run = coef[-1:], lam[-1:] - lam[back : back + 1]
    reach = xp.where(run == 0, 0, xp.minimum(xp.maximum((next_lam - lam[-1:]) / run, 0), 5))
    guess = last + reach * (last - coef[back : back + 1])
    return xp.where(xp.sign(guess) == xp.sign(last), guess, 0)


def _rows(values: Array, count: int, first: Array | int = 0) -> Array:
    """`count` rows from `first` on, with the last repeated where they run out."""
    return take(values, first + namespace(values).arange(count, dtype=np.int32))


def _leading(flags: Array) -> Array:
    """How many are true before the first that is not."""
    xp, count = namespace(flags), len(flags)
    return xp.where(flags, count, xp.arange(count, dtype=np.int32)).min(initial=count)

"""The path driver: solve a block of lambdas on a working set, check every column, and move on."""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import count_in_rows, namespace, take, window, write_window
from lpdjax._running.loops import while_loop
from lpdjax._running.tracing import surely
from lpdjax._solve.arrays import working_set
from lpdjax._solve.arrays.working_set import Found
from lpdjax._solve.problem import Points, Problem
from lpdjax._solve.status import Status

_UNSOLVED = Status.MAX_ITER.value
_MOST_ROUNDS = 30  # at one lambda; only a tolerance below the rounding error gets here
_BLOCK = 8  # lambdas solved together, which makes a step a matrix product
_WHOLE_PATH = 128  # the block on a few columns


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


def follow(path: Problem, start: Array, valid: Array, max_features: int | None) -> Points:
    """From a `start` for the first lambda or for each."""
    xp, (n_lambdas, p) = namespace(path.lam), (len(path.lam), path.width)
    # A concave penalty's answer depends on its start, so each lambda waits for the last.
    size = min(_WHOLE_PATH if path.exact else _BLOCK, n_lambdas) if path.penalty.convex else 1
    padded, warm = n_lambdas + 2 * size, len(start) == n_lambdas
    path = path._replace(lam=_rows(path.lam, padded))

    def advance(now: _Progress) -> _Progress:
        found, now = _array_round(path, now, size, max_features)
        now = _recorded(now, found, n_lambdas, max_features)
        return now if surely(now.done) else _aimed_at_next(path, now, found, warm)

    start = _rows(start, max(size, len(start)))
    points = Points.unreached(padded, p, start)
    gradient = xp.broadcast_to(path.loss.gradient_at_zero(), (size, p))
    zero, ones = xp.int32(0), xp.ones((size, 1), start.dtype)
    first = _Progress(points, zero, zero, gradient, ones, xp.asarray(False), ~valid)
    last = while_loop(lambda now: ~now.done, advance, first)
    return Points(*(values[:n_lambdas] for values in last.points))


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

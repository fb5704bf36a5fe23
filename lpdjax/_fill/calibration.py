"""Learning to fill gaps from the training rows.

Each row is filled from a covariance estimated without its own fold, so training rows come out
as new rows would. Some entries stay hidden until the last round. They choose the ridge, and
tell when estimating the covariance again from the filled rows has stopped helping.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._fill.filler import Filler, conditional_means
from lpdjax._moments.gram import DenseGram, FactoredGram, Gram
from lpdjax._moments.scaling import Columns, describe, scaling_for
from lpdjax._running.arrays import (
    namespace,
    put,
)
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import map_rows, while_loop
from lpdjax._running.record import Record

_FOLDS = 5
_MAX_TEST_ROWS = 120
_HIDDEN_AT_RANDOM = 0.05
_MAX_ROUNDS = 10
_GAIN = 0.97  # a round is kept if it brings the hidden entries' error below this share
_LARGEST_RIDGE, _SMALLEST_RIDGE, _RIDGE_RATIO = 1e3, 1e-4, 3.0
_TOLERANCE = 1e-4
# A covariance seen in N rows is shrunk by N / (N + 25): a prior sd of 0.2 on correlations.
_PRIOR_ROWS = 25


class Calibration(Record):
    filler: Filler  # for new rows
    x: Array  # the training rows, filled
    converged: Array


class _Round(NamedTuple):
    filled: Array  # the rows to estimate the covariance from next
    best: Array  # those that have predicted the hidden entries best
    ridge: Array
    error: Array
    kept: Array  # rounds
    converged: Array
    done: Array


@stage()
def mean_filler(x: Array, weights: Array) -> Filler:
    return filler_for(describe(x, weights), None, 0.0)


@stage()
def filler_for(columns: Columns, covariance: Gram | None, ridge: Array | float) -> Filler:
    xp = namespace(columns)
    scaling = scaling_for(columns, center=True, standardize=True)
    low, high = scaling.apply(xp.stack([columns.low, columns.high]))
    return Filler(scaling, low, high, covariance, xp.asarray(ridge, low.dtype), xp.zeros_like(low))


@stage()
def calibrate(x: Array, weights: Array) -> Calibration:
    xp = namespace(x)
    n = len(x)
    columns = describe(x, weights)
    filler = filler_for(columns, None, 0.0)
    order = _shuffled(weights)
    padding = -n % _FOLDS  # row i of the shuffled rows is in fold i mod 5
    weights = xp.pad(weights[order], (0, padding))
    rows = xp.pad(x[order], ((0, padding), (0, 0)))
    observed = ~xp.isnan(rows) & (weights > 0)[:, None]
    z = xp.where(observed, filler.scaling.apply(rows), 0)

    n_test = _FOLDS * -(-min(n // 4 + 1, _MAX_TEST_ROWS) // _FOLDS)
    hidden = _hidden_entries(observed, weights, n_test)
    visible = observed & ~hidden

    def fill(source: Array, known: Array, ridge: Array, start: Array) -> tuple[Array, Array, Array]:
        m = len(known)
        product = _out_of_fold_covariance(source, weights)
        dual, means, converged = conditional_means(product, z[:m], known, ridge, start, _TOLERANCE)
        return dual, xp.clip(means, filler.low[None], filler.high[None]), converged

    def test_error(source: Array, ridge: Array, start: Array) -> tuple[Array, Array]:
        dual, means, _ = fill(source, visible[:n_test], ridge, start)
        # Capped at 3 sd, so that an outlier does not choose the ridge.
        errors = xp.minimum((means - z[:n_test]) ** 2, 9)
        return xp.sum(xp.where(hidden[:n_test], errors, 0)), dual

    def one_round(now: _Round) -> _Round:
        ridge, error = _best_ridge(
            lambda *args: test_error(now.filled, *args), now.ridge, xp.zeros_like(z[:n_test])
        )
        better = error < _GAIN * now.error
        kept, done = now.kept + better.astype(np.int32), ~better | (now.kept == _MAX_ROUNDS)
        best, ridge = xp.where(better, now.filled, now.best), xp.where(better, ridge, now.ridge)
        revealed = xp.where(kept <= 1, _boosted(z, observed, weights), xp.where(observed, z, best))
        best, known = xp.where(done, revealed, best), xp.where(done, observed, visible)
        has_gaps = ~xp.all(known, axis=1, keepdims=True)
        _, means, converged = fill(best, known & has_gaps, ridge, xp.zeros_like(z))
        return _Round(xp.where(known, z, means), best, ridge, error, kept, converged, done)

    first, no = _boosted(z, visible, weights), xp.asarray(False)
    ridge, error = xp.asarray([_LARGEST_RIDGE, np.inf], x.dtype)
    last = while_loop(
        lambda now: ~now.done, one_round, _Round(first, first, ridge, error, xp.int32(0), no, no)
    )
    means = put(xp.zeros_like(x), order, last.filled[:n])
    filled = filler.scaling.center[None] + filler.scaling.scale[None] * means
    return Calibration(
        filler=filler._replace(covariance=_covariance(last.best, weights), ridge=last.ridge),
        x=xp.where(xp.isnan(x), filled, x),
        converged=last.converged,
    )


def _shuffled(weights: Array) -> Array:
    """The rows in use, in an order that ignores the others, and then the others."""
    xp = namespace(weights)
    used = weights > 0
    # Multiples of the golden ratio spread any run of consecutive rows evenly.
    keys = xp.cumsum(used, dtype=np.uint32) * np.uint32(0x9E3779B9) >> 1
    return xp.argsort(xp.where(used, keys, np.uint32(1 << 31)), stable=True)


def _hidden_entries(observed: Array, weights: Array, n_test: int) -> Array:
    """Give a quarter of the rows another row's gaps too, so that the test looks like the task."""
    xp = namespace(observed)
    n, p = observed.shape
    n_used, row = xp.sum(weights > 0, dtype=np.int32), xp.arange(n_test, dtype=np.int32)
    borrowed = ~observed[(row + n_used // 2) % xp.maximum(n_used, 1)]
    random = np.random.default_rng(0).random((n_test, p)) < max(_HIDDEN_AT_RANDOM, 1 / p)
    hidden = observed[:n_test] & (borrowed | random) & (row <= n_used // 4)[:, None]
    return xp.pad(hidden, ((0, n - n_test), (0, 0)))


def _boosted(z: Array, known: Array, weights: Array) -> Array:
    """Zero-filled rows, scaled up so that the zeros do not dilute their covariances."""
    xp = namespace(z)
    n_used = xp.sum(weights > 0, dtype=z.dtype)
    share = divide(matmul(weights, known.astype(z.dtype)), xp.sum(weights))
    boost = (n_used + _PRIOR_ROWS) / (share * n_used + _PRIOR_ROWS)
    return xp.where(known, z * boost[None], 0)


def _best_ridge(
    test_error: Callable[[Array, Array], tuple[Array, Array]], previous: Array, start: Array
) -> tuple[Array, Array]:
    """Lower the ridge, each solve starting from the last, until the error stops falling."""
    xp = namespace(previous)

    def lower(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        ridge, error, dual, _ = state
        trial = ridge / _RIDGE_RATIO
        trial_error, dual = test_error(trial, dual)
        better = trial_error < error
        go_on = better & (trial > _SMALLEST_RIDGE * _RIDGE_RATIO)
        return xp.where(better, trial, ridge), xp.where(better, trial_error, error), dual, go_on

    first = previous * _RIDGE_RATIO**2, xp.full_like(previous, np.inf), start, xp.asarray(True)
    ridge, error, _, _ = while_loop(lambda state: state[3], lower, first)
    return ridge, error


def _covariance(rows: Array, weights: Array) -> Gram:
    xp = namespace(rows)
    factor = rows.T * xp.sqrt(divide(weights, xp.sum(weights)))[None]
    if len(rows) < rows.shape[1]:
        return FactoredGram(factor, extra=xp.zeros_like(rows[0]))
    return DenseGram(matmul(factor, factor.T))


def _out_of_fold_covariance(rows: Array, weights: Array) -> Callable[[Array], Array]:
    """Multiply vector i by the covariance of the rows outside fold i mod 5."""
    xp = namespace(rows)
    n, p = rows.shape
    outside = xp.where(np.arange(n) % _FOLDS != np.arange(_FOLDS)[:, None], weights[None], 0)
    shares = divide(outside, xp.sum(outside, axis=1, keepdims=True))
    if n < p:
        return lambda vectors: matmul(
            matmul(vectors, rows.T) * xp.tile(shares, (len(vectors) // _FOLDS, 1)), rows
        )
    matrices = map_rows(lambda share: matmul(rows.T * share[None], rows), shares)

    def product(vectors: Array) -> Array:
        by_fold = vectors.reshape(-1, _FOLDS, p)
        products = [matmul(by_fold[:, fold], matrices[fold]) for fold in range(_FOLDS)]
        return xp.stack(products, axis=1).reshape(-1, p)

    return product

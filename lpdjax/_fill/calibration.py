"""Learning to fill gaps from the training rows.

Each row is filled from a covariance estimated without its own fold, so training rows come out
as new rows would. Some entries stay hidden until the last round. They choose the ridge, and
tell when estimating the covariance again from the filled rows has stopped helping.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lpdjax._fill.filler import Filler, conditional_means
from lpdjax._moments.gram import DenseGram, FactoredGram, Gram
from lpdjax._moments.scaling import Columns, describe, scaling_for
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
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
    scaling = scaling_for(columns, center=True, standardize=True)
    low, high = scaling.apply(jnp.stack([columns.low, columns.high]))
    return Filler(scaling, low, high, covariance, jnp.asarray(ridge, low.dtype))


@stage()
def calibrate(x: Array, weights: Array) -> Calibration:
    n = len(x)
    columns = describe(x, weights)
    filler = filler_for(columns, None, 0.0)
    order = _shuffled(weights)
    padding = -n % _FOLDS  # row i of the shuffled rows is in fold i mod 5
    weights = jnp.pad(weights[order], (0, padding))
    rows = jnp.pad(x[order], ((0, padding), (0, 0)))
    observed = ~jnp.isnan(rows) & (weights > 0)[:, None]
    z = jnp.where(observed, filler.scaling.apply(rows), 0)

    n_test = _FOLDS * -(-min(n // 4 + 1, _MAX_TEST_ROWS) // _FOLDS)
    hidden = _hidden_entries(observed, weights, n_test)
    visible = observed & ~hidden

    def fill(source: Array, known: Array, ridge: Array, start: Array) -> tuple[Array, Array, Array]:
        m = len(known)
        product = _out_of_fold_covariance(source, weights)
        dual, means, converged = conditional_means(product, z[:m], known, ridge, start, _TOLERANCE)
        return dual, jnp.clip(means, filler.low[None], filler.high[None]), converged

    def test_error(source: Array, ridge: Array, start: Array) -> tuple[Array, Array]:
        dual, means, _ = fill(source, visible[:n_test], ridge, start)
        # Capped at 3 sd, so that an outlier does not choose the ridge.
        errors = jnp.minimum((means - z[:n_test]) ** 2, 9)
        return jnp.sum(jnp.where(hidden[:n_test], errors, 0)), dual

    def one_round(now: _Round) -> _Round:
        ridge, error = _best_ridge(
            lambda *args: test_error(now.filled, *args), now.ridge, jnp.zeros_like(z[:n_test])
        )
        better = error < _GAIN * now.error
        kept, done = now.kept + better.astype(jnp.int32), ~better | (now.kept == _MAX_ROUNDS)
        best, ridge = jnp.where(better, now.filled, now.best), jnp.where(better, ridge, now.ridge)
        revealed = jnp.where(
            kept <= 1, _boosted(z, observed, weights), jnp.where(observed, z, best)
        )
        best, known = jnp.where(done, revealed, best), jnp.where(done, observed, visible)
        has_gaps = ~jnp.all(known, axis=1, keepdims=True)
        _, means, converged = fill(best, known & has_gaps, ridge, jnp.zeros_like(z))
        return _Round(jnp.where(known, z, means), best, ridge, error, kept, converged, done)

    first, no = _boosted(z, visible, weights), jnp.asarray(False)
    ridge, error = jnp.asarray([_LARGEST_RIDGE, jnp.inf], x.dtype)
    last = lax.while_loop(
        lambda now: ~now.done, one_round, _Round(first, first, ridge, error, jnp.int32(0), no, no)
    )
    means = jnp.zeros_like(x).at[order].set(last.filled[:n])
    filled = filler.scaling.center[None] + filler.scaling.scale[None] * means
    return Calibration(
        filler=filler._replace(covariance=_covariance(last.best, weights), ridge=last.ridge),
        x=jnp.where(jnp.isnan(x), filled, x),
        converged=last.converged,
    )


def _shuffled(weights: Array) -> Array:
    """The rows in use, in an order that ignores the others, and then the others."""
    used = weights > 0
    # Multiples of the golden ratio spread any run of consecutive rows evenly.
    keys = jnp.cumsum(used, dtype=jnp.uint32) * np.uint32(0x9E3779B9) >> 1
    return jnp.argsort(jnp.where(used, keys, np.uint32(1 << 31)), stable=True)


def _hidden_entries(observed: Array, weights: Array, n_test: int) -> Array:
    """Give a quarter of the rows another row's gaps too, so that the test looks like the task."""
    n, p = observed.shape
    n_used, row = jnp.sum(weights > 0, dtype=jnp.int32), jnp.arange(n_test, dtype=jnp.int32)
    borrowed = ~observed[(row + n_used // 2) % jnp.maximum(n_used, 1)]
    random = np.random.default_rng(0).random((n_test, p)) < max(_HIDDEN_AT_RANDOM, 1 / p)
    hidden = observed[:n_test] & (borrowed | random) & (row <= n_used // 4)[:, None]
    return jnp.pad(hidden, ((0, n - n_test), (0, 0)))


def _boosted(z: Array, known: Array, weights: Array) -> Array:
    """Zero-filled rows, scaled up so that the zeros do not dilute their covariances."""
    n_used = jnp.sum(weights > 0, dtype=z.dtype)
    share = divide(matmul(weights, known.astype(z.dtype)), jnp.sum(weights))
    boost = (n_used + _PRIOR_ROWS) / (share * n_used + _PRIOR_ROWS)
    return jnp.where(known, z * boost[None], 0)


def _best_ridge(
    test_error: Callable[[Array, Array], tuple[Array, Array]], previous: Array, start: Array
) -> tuple[Array, Array]:
    """Lower the ridge, each solve starting from the last, until the error stops falling."""

    def lower(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        ridge, error, dual, _ = state
        trial = ridge / _RIDGE_RATIO
        trial_error, dual = test_error(trial, dual)
        better = trial_error < error
        go_on = better & (trial > _SMALLEST_RIDGE * _RIDGE_RATIO)
        return jnp.where(better, trial, ridge), jnp.where(better, trial_error, error), dual, go_on

    first = previous * _RIDGE_RATIO**2, jnp.full_like(previous, jnp.inf), start, jnp.asarray(True)
    ridge, error, _, _ = lax.while_loop(lambda state: state[3], lower, first)
    return ridge, error


def _covariance(rows: Array, weights: Array) -> Gram:
    factor = rows.T * jnp.sqrt(divide(weights, jnp.sum(weights)))[None]
    if len(rows) < rows.shape[1]:
        return FactoredGram(factor, extra=jnp.zeros_like(rows[0]))
    return DenseGram(matmul(factor, factor.T))


def _out_of_fold_covariance(rows: Array, weights: Array) -> Callable[[Array], Array]:
    """Multiply vector i by the covariance of the rows outside fold i mod 5."""
    n, p = rows.shape
    outside = jnp.where(np.arange(n) % _FOLDS != np.arange(_FOLDS)[:, None], weights[None], 0)
    shares = divide(outside, jnp.sum(outside, axis=1, keepdims=True))
    if n < p:
        return lambda vectors: matmul(
            matmul(vectors, rows.T) * jnp.tile(shares, (len(vectors) // _FOLDS, 1)), rows
        )
    matrices = lax.map(lambda share: matmul(rows.T * share[None], rows), shares)

    def product(vectors: Array) -> Array:
        by_fold = vectors.reshape(-1, _FOLDS, p)
        products = [matmul(by_fold[:, fold], matrices[fold]) for fold in range(_FOLDS)]
        return jnp.stack(products, axis=1).reshape(-1, p)

    return product

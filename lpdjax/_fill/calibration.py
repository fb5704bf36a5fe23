"""Learning to fill gaps from the training rows.

Each row is filled from the covariance of the other rows, so training rows come out as new rows
would. The first covariance is that of the zero-filled rows, on which hidden entries choose the
ridge. Later rounds estimate the means and the covariance again, from the filled rows.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._fill.distinct import choose_trial, merge_copies
from lpdjax._fill.filler import Filler
from lpdjax._fill.spectrum import WideFill
from lpdjax._fill.table import GappedTable
from lpdjax._fill.tall import TallFill
from lpdjax._moments.blocks import stacked, summed
from lpdjax._moments.gram import Gram
from lpdjax._moments.scaling import Columns, Scaling, describe, scaling_for
from lpdjax._running.arrays import namespace, zeroed_unless
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import fori_loop, while_loop
from lpdjax._running.record import Record
from lpdjax._running.tracing import surely

# What a solve may leave undone, over the fill's own error. Its square is the error that it adds.
_SLACK, _SLACK_BEFORE_LAST = 0.04, 0.15
# A covariance seen in N rows is shrunk by N / (N + 25): a prior sd of 0.2 on correlations.
_PRIOR_ROWS = 25
_RIDGE_RATIO = 3.0
_SMALL_RIDGE, _GAIN = 0.1, 0.999  # a ridge below the first must bring the error below the second
_SMALLEST_RIDGE = 1e-5  # of the largest eigenvalue, which float32 can still resolve
_CHEAP = 5e7  # multiplications to form the smaller Gram matrix


class Calibration(Record):
    filler: Filler  # for new rows
    x: Array  # the training rows, filled, before any fill is moved down
    converged: Array

    def lowered_rows(self, x: Array, index: Array | None = None) -> Array:
        """The training rows as a fit takes them. `x` holds those at `index`, with their gaps."""
        # Passed on, the covariance would tie the stage to one more shape.
        return _lowered_rows(self.filler._replace(covariance=None), x, self.x, index)


@stage()
def _lowered_rows(filler: Filler, x: Array, filled: Array, index: Array | None) -> Array:
    if index is not None and not surely(
        len(x) == len(filled) and index == np.arange(len(x), dtype=np.int32)
    ):
        filled = filled[index]
    if surely(filler.lowering == 0):
        return filled
    return stacked(lambda x, filled: filler.lower(namespace(x).isnan(x), filled), x, filled)


class _FillRound(NamedTuple):
    mean: Array  # (p,), what the rows were filled from
    covariance: Gram
    ridge: Array
    filled: Array
    variance: Array  # (p,), of a value given all the rest of its row
    converged: Array


class _RidgeSearch(NamedTuple):
    ridge: Array  # the best so far
    error: Array
    trial: Array  # the next to try
    means: Array
    go_on: Array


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
    """Fill the rows of positive weight, and learn to fill others. Other rows' gaps get means."""
    xp, p = namespace(x, weights), x.shape[1]
    filler = filler_for(describe(x, weights), None, 0.0)
    scaling, used = filler.scaling, weights > 0
    gaps = xp.isnan(x) & scaling.live[None] & used[:, None]
    observed = ~gaps & scaling.live[None] & used[:, None]
    z = scaling.apply(x, used)
    copy, shares = merge_copies(z, observed, weights)
    n = xp.sum(shares > 0, dtype=z.dtype)
    seen = summed(lambda flags, shares: matmul(shares, flags.astype(z.dtype)), observed, shares)
    unseen = xp.where(scaling.live, xp.maximum(1 - seen, 0), 0)
    table = GappedTable(gaps, shares, copy, filler.low, filler.high)
    steps: Any = WideFill(table) if len(x) < p else TallFill(table, z)

    def fill(estimate: Any, ridge: Array, filled: Array, left: Array) -> _FillRound:
        """`left` counts the rounds to come."""
        slack = xp.sqrt(error) * xp.where(left > 0, _SLACK_BEFORE_LAST, _SLACK).astype(z.dtype)
        found = steps.refill(estimate, ridge, filled, slack)
        return _FillRound(estimate.mean, estimate.covariance(), ridge, *found)

    def again(number: int, last: _FillRound) -> _FillRound:
        # Fills vary less than data. As in EM, the rest is put back; a wide table's ridge dwarfs it.
        extra = xp.where(n > p, unseen * xp.clip(last.variance, 0, 1), 0)
        estimate = steps.estimate(last.filled, matmul(shares, last.filled), None, extra)
        # Filled rows are less noisy than boosted ones. A second search would see hidden entries
        # come back through the other rows' fills, and choose too small a ridge.
        return fill(estimate, ridge / 2, last.filled, n_rounds - 1 - number)

    # Boosted, the zeros do not dilute the covariances, but they do add to the variances.
    boost = (n + _PRIOR_ROWS) / (seen * n + _PRIOR_ROWS)
    zero, noise = xp.zeros_like(seen), xp.maximum(seen * boost**2 - 1, 0)
    boosted = steps.estimate(z, zero, boost, zero)
    ridge, error = _best_ridge(steps, boosted, table, z, observed)
    n_rounds = _n_rounds(n, p, xp.mean(unseen), error)
    last = fill(boosted, ridge, z, n_rounds - 1)
    del boosted, observed
    last = fori_loop(1, n_rounds, again, last._replace(variance=last.variance - noise))

    return Calibration(
        filler=filler._replace(
            scaling=scaling._replace(center=scaling.center + scaling.scale * last.mean),
            low=filler.low - last.mean,
            high=filler.high - last.mean,
            covariance=last.covariance,
            ridge=last.ridge,
        ),
        x=stacked(lambda x, filled: _with_fills(x, filled, scaling), x, last.filled),
        converged=last.converged,
    )


def _with_fills(x: Array, filled: Array, scaling: Scaling) -> Array:
    """x with the `filled` rows' values in its gaps. On the host, `where` is three times as slow."""
    missing = namespace(x).isnan(x)
    fills = zeroed_unless(missing, scaling.scale[None] * filled + scaling.center[None])
    fills += zeroed_unless(~missing, x.copy())
    return fills


def _best_ridge(
    steps: Any, estimate: Any, table: GappedTable, z: Array, observed: Array
) -> tuple[Array, Array]:
    """Move the ridge until the hidden entries' mean squared error stops falling; returns both."""
    xp = namespace(z)
    rows, hidden = choose_trial(z, observed, table.shares)
    means_of, truth, unknown = steps.trial(estimate, z, rows), z[rows], table.gaps[rows] | hidden
    counts = table.shares[rows][:, None] * hidden.astype(z.dtype)
    counts = divide(counts, xp.sum(counts))
    smallest = _RIDGE_RATIO * _SMALLEST_RIDGE * xp.maximum(estimate.largest_eigenvalue(), 1)

    # The best ridge is about p / n over the ratio of signal to noise, so the largest is ample.
    n = xp.maximum(xp.sum(table.shares > 0, dtype=z.dtype), 1)
    n_live = xp.sum(xp.any(observed, axis=0), dtype=z.dtype)
    largest = xp.maximum(30 * n_live / n, 1)
    usual = largest / _RIDGE_RATIO**2

    def attempt(now: _RidgeSearch) -> _RidgeSearch:
        slack = _SLACK * xp.sqrt(xp.minimum(now.error, 1))
        means = means_of(now.trial, now.means, unknown, slack)
        # Capped at 3 sd, so that an outlier does not choose the ridge.
        error = xp.sum(counts * xp.minimum((table.clipped(means) - truth) ** 2, 9))
        rising = now.trial > now.ridge
        better = error < xp.where(
            (now.trial < _SMALL_RIDGE) & ~rising, _GAIN * now.error, now.error
        )
        ridge = xp.where(better, now.trial, now.ridge)
        # If the first step down is no gain, the search turns round.
        turns = ~better & ~rising & (now.ridge == usual)
        up = rising | turns
        trial = xp.where(up, ridge * _RIDGE_RATIO, ridge / _RIDGE_RATIO)
        go_on = (better | turns) & xp.where(up, trial < 2 * largest, ridge > smallest)
        return _RidgeSearch(ridge, xp.where(better, error, now.error), trial, means, go_on)

    unscored, start = xp.full_like(usual, np.inf), xp.where(hidden, 0, truth)
    first = _RidgeSearch(usual * _RIDGE_RATIO, unscored, usual, start, xp.asarray(True))
    last = while_loop(lambda now: now.go_on, attempt, first)
    return last.ridge, last.error


def _n_rounds(n: Array, p: int, missing: Array, error: Array) -> Array:
    """The second round gains the most: about the boost's noise, set against the fill's error."""
    xp = namespace(n)
    cheap = n * p * xp.minimum(n, p) < _CHEAP
    worthwhile = xp.where(cheap, missing > 1e-4, missing > error / 5)
    return xp.where(worthwhile, xp.where(cheap | (n > p), 4, 2), 1).astype(np.int32)

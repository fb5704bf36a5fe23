"""Which gaps can be values below a detection limit. Training, prediction and summaries ask here.

A gap cannot be one if its column is no measurement (an indicator, a few levels, a covariate), if
its assay was not run on that row, or if its column never fell below a limit in the training rows.
"""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fill.assays import MOST_ASSAYS, find_assays, not_run
from lpdjax._moments.blocks import summed
from lpdjax._running.arrays import column_range, namespace
from lpdjax._running.executor import stage
from lpdjax._running.record import Record
from lpdjax._running.tracing import is_traced, surely

_MOST_LEVELS, _OFF_STEP, _FIRST_ROWS = 10, 1e-4, 32
_MOST_ROWS = 2000  # that are searched for assays
_CHANCE, _MANY = 1e-3, 5


class DetectionLimits(Record):
    columns: Array  # (p,): the measurements that were seen to fall below a limit
    assays: Array  # (k, p): each assay's columns

    def below(self, gaps: Array) -> Array:
        """Those of the gaps, shape (m, p), that can be low values. Each row is judged alone."""
        low = gaps & self.columns[None]
        return low if surely(~self.assays) else low & ~not_run(gaps, self.assays)


def detection_limits(x: Array, weights: Array, covariates: Array | None = None) -> DetectionLimits:
    """Learn from the rows of positive weight. `covariates` flags columns known to have no limit.

    The search for assays reads the gaps, so it finds none in a table that is traced.
    """
    assays = np.zeros((MOST_ASSAYS, x.shape[1]), bool)
    if not is_traced((x, weights)):
        assays = assays_of(np.asarray(x), np.asarray(weights) > 0)
    return _limits(x, weights, covariates, assays)  # type: ignore[arg-type]


def assays_of(x: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Copies of one row lack the same columns, which is no sign of an assay."""
    rows = np.flatnonzero(used)
    if len(rows) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
    return find_assays(np.isnan(x[list({x[row].tobytes(): row for row in rows}.values())]))


@stage()
def _limits(x: Array, weights: Array, covariates: Array | None, assays: Array) -> DetectionLimits:
    xp, used = namespace(x, weights), weights > 0
    columns = ~has_levels(x, used, ~xp.isnan(x) & used[:, None])
    columns = columns if covariates is None else columns & ~covariates
    below = DetectionLimits(columns, assays).below
    is_low = summed(lambda x, used: below(xp.isnan(x) & used[:, None]).any(axis=0), x, used)
    return DetectionLimits(is_low, assays)


def has_levels(x: Array, used: Array, observed: Array) -> Array:
    """Whether a column takes two values, or a few equal steps as a stage does, in any units."""
    xp, (low, high) = namespace(x), column_range(x, used)
    if xp is np:  # the first rows rule out nearly every measurement
        even = _in_equal_steps(x[:_FIRST_ROWS], observed[:_FIRST_ROWS], low, high)
        even[even] = _in_equal_steps(x[:, even], observed[:, even], low[even], high[even])
    else:
        even = _in_equal_steps(x, observed, low, high)
    # Any two values look like levels.
    return ~(high > low) | (even & (xp.sum(observed, axis=0) > 2))


def _in_equal_steps(x: Array, observed: Array, low: Array, high: Array) -> Any:
    xp = namespace(x)
    inner = observed & (x > low[None]) & (x < high[None])
    shares = xp.where(inner, x - low[None], 0) / xp.where(high > low, high - low, 1)[None]

    def fits(count: int) -> Array:
        # Beside one far outlier all the other values are near an end, and none is a step from it.
        nearest = xp.clip(xp.round(shares * count), 1, count - 1)
        return xp.all((xp.abs(shares * count - nearest) < _OFF_STEP) | ~inner, axis=0)

    # Every smaller number of steps divides one of these.
    return xp.any(xp.stack([*map(fits, range(_MOST_LEVELS // 2, _MOST_LEVELS))]), axis=0)


def absent_columns(gaps: Array, missing: Array, n_rows: Array) -> Array:
    """The columns that new rows all lack, where chance at the training rows' rate is no reason.

    `missing` is each column's share of gaps among the `n_rows` training rows.
    """
    xp, n = namespace(gaps, missing), n_rows.astype(missing.dtype)
    chance, lacked = ((missing * n + 1) / (n + 2)) ** len(gaps), xp.all(gaps, axis=0)
    # A few rows can lack any one column by chance, but not a whole assay's.
    many = xp.sum(lacked, dtype=n.dtype) >= _MANY * (1 + xp.sum(chance))
    return lacked & (((chance < _CHANCE) & (len(gaps) > 1)) | (many & (len(gaps) > 2)))


def new_assays(x: np.ndarray, known: DetectionLimits | None) -> np.ndarray:
    """The gaps of new rows that belong to an assay which the training rows never lacked."""
    gaps: Any = np.isnan(x)
    assays: Any = assays_of(x, np.ones(len(x), bool))
    cells = not_run(gaps, assays)
    return np.asarray(cells if known is None else cells & ~not_run(gaps, known.assays))

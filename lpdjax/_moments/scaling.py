"""Centring and scaling columns by their observed entries."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._native.layout import ColumnSums, Standardisation
from lpdjax._native.loading import is_available, run
from lpdjax._running.arrays import (
    cast_floats,
    column_range,
    namespace,
    stop_gradient,
    zeroed_unless,
)
from lpdjax._running.linalg import divide, matmul, square_root
from lpdjax._running.record import Record
from lpdjax._running.tracing import surely

_FEW_CELLS = 50_000  # on so few, a native call costs more than it saves


class Columns(Record):
    """Weighted statistics of each column's observed entries, all of shape (p,)."""

    count: Array
    mean: Array
    sd: Array
    low: Array
    high: Array

    @property
    def varies(self) -> Array:
        """False for a column that is empty, or constant to within rounding."""
        xp = namespace(self)
        size = xp.maximum(xp.abs(self.low), xp.abs(self.high))
        constant = self.high - self.low < 4 * np.finfo(size.dtype).eps * size
        # A NaN sd stays in, so that bad input reaches the status.
        return ~(constant | (self.sd == 0))


class Scaling(Record):
    """The map from the user's units to the solver's. Dead columns map to 0."""

    center: Array
    scale: Array
    live: Array

    def apply(self, x: Array, used: Array | None = None) -> Array:
        """Standardise rows whose gaps are NaN, leaving zeros there and in rows not `used`."""
        if namespace(self, x, used) is np and (z := _applied_natively(self, x, used)) is not None:
            return z
        read = x == x
        read = read if surely(self.live) else read & self.live[None]
        read = read if used is None or surely(used) else read & used[:, None]
        # Zeroing before the product keeps a gap's NaN out of any gradient.
        deviations = zeroed_unless(read, x - self.center[None])
        deviations *= (1 / self.scale)[None]
        return deviations


def _applied_natively(scaling: Scaling, x: Any, used: Any) -> Any:
    """In one pass for NumPy's five; or None."""
    center: Any = scaling.center
    alike = x.dtype == center.dtype == scaling.scale.dtype and x.shape[1:] == center.shape
    # A centre that is not finite must reach the status, and would read as a gap.
    if not (
        alike
        and x.size > _FEW_CELLS
        and np.isfinite(center).all()
        and is_available(x.dtype, Standardisation)
    ):
        return None
    used = np.ones(len(x), bool) if used is None else np.broadcast_to(used, len(x)).copy()
    center, z = np.where(scaling.live, center, np.nan), np.empty(x.shape, x.dtype)
    factor = np.broadcast_to(1 / scaling.scale, center.shape).copy()
    run(Standardisation(np.ascontiguousarray(x), used, center, factor, z))
    return z


def describe(x: Array, weights: Array) -> Columns:
    """Statistics of x, shape (n, p) with NaN in its gaps, over the rows of positive weight."""
    xp = namespace(x, weights)
    # The squares of float32 cannot overflow or cancel in float64.
    if xp is np and x.dtype == np.float32 and is_available(x.dtype, ColumnSums):
        return _described_natively(x, weights)
    observed = ~xp.isnan(x) & (weights > 0)[:, None]
    count = matmul(weights, observed.astype(x.dtype))
    # The range cancels from the mean and the sd.
    low, high = (xp.where(count > 0, end, 0) for end in column_range(stop_gradient(x), weights > 0))
    # Inside [-1, 1], no unit or offset can overflow a square or cancel a sum.
    origin, width = xp.minimum(xp.maximum(low, 0), high), high - low
    unit = zeroed_unless(observed, x - origin[None])
    unit *= (1 / xp.where(width == 0, 1, width))[None]
    unit_mean = divide(matmul(weights, unit), count)
    unit -= unit_mean[None]
    squares = zeroed_unless(observed, unit)
    squares *= squares
    sd = width * square_root(divide(matmul(weights, squares), count))
    return Columns(count, origin + width * unit_mean, sd, low, high)


def _described_natively(x: Any, weights: Any) -> Columns:
    ends = np.repeat(np.array([[np.inf], [-np.inf]], x.dtype), x.shape[1], axis=1)
    sums: Any = np.zeros((3, x.shape[1]))
    run(ColumnSums(np.ascontiguousarray(x), np.ascontiguousarray(weights, x.dtype), ends, sums))
    low, high = np.where(sums[0] > 0, ends, 0)
    mean, square = divide(sums[1:], sums[:1])
    sd = np.sqrt(np.maximum(square - mean * mean, 0))
    return cast_floats(Columns(sums[0], low + mean, sd, low, high), x.dtype)


def scaling_for(columns: Columns, center: bool, standardize: bool) -> Scaling:
    xp = namespace(columns)
    live = varies = columns.varies
    if not center:  # a constant column is then an ordinary predictor: the user's own intercept
        common = (columns.count > xp.max(columns.count) / 2) | (not standardize)
        live = varies | (common & ((columns.low != 0) | (columns.high != 0)))
    spread = xp.where(varies, columns.sd, xp.abs(columns.mean))
    return Scaling(
        center=columns.mean if center else xp.zeros_like(columns.mean),
        scale=xp.where(live, spread, 1) if standardize else xp.ones_like(columns.sd),
        live=live,
    )

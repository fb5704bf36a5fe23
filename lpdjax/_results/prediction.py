"""Prediction from one response's coefficients, on rows that may have gaps."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from lpdjax._fill.filler import Filler
from lpdjax._fit.fill_basis import FillBasis
from lpdjax._input.tables import Table, offset_value, with_gaps
from lpdjax._results.notices import ConvergenceWarning, warn
from lpdjax._running.linalg import matmul
from lpdjax._running.record import Record
from lpdjax._running.tracing import is_eager

_FEWEST_ROWS, _MOST_ROWS = 16, 1024


class PredictionRule(Record):
    """All that a prediction needs but the coefficients.

    It works about the training means: through the intercept, a column far from 0 would cancel.
    """

    center: Any  # (p,), after the offset
    y_center: Any
    offset: Any  # (2, p)
    y_offset: Any  # (2, 1)
    basis: FillBasis

    def filler(self) -> Filler:
        return self.basis.filler(self.center)

    def predict(self, table: Table, coef: Any, filler: Callable[[], Filler]) -> Any:
        """Shape (m, L), for `coef` of shape (L, p); float64 unless it is traced."""
        x = with_gaps(table, self.offset)
        if is_eager((self, x, coef)):
            gappy = np.flatnonzero(np.isnan(x).any(axis=1))
            if gappy.size:
                x[gappy] = _filled(x[gappy], filler())
            level = float(self.y_center) + offset_value(self.y_offset)
            return (x - np.asarray(self.center, float)) @ np.asarray(coef, float).T + level

        def fill(x: Any) -> Any:
            filled, converged = self.filler().fill(x)
            return jnp.where(converged | ~jnp.isnan(x), filled, jnp.nan)  # no warning can be raised

        x = lax.cond(jnp.any(jnp.isnan(x)), fill, lambda x: x, jnp.asarray(x))
        return matmul(x - self.center[None], coef.T) + self.y_center + jnp.sum(self.y_offset)


def _filled(x: np.ndarray, filler: Filler) -> np.ndarray:
    # Blocks of a few sizes, so that a new number of rows seldom compiles anything.
    size = _FEWEST_ROWS
    while size < min(len(x), _MOST_ROWS):
        size *= 4
    padded = np.pad(x, ((0, -len(x) % size), (0, 0)))
    blocks = [filler.fill(block) for block in padded.reshape(-1, size, x.shape[1])]
    if not all(converged for _, converged in blocks):
        warn(
            "Filling the gaps of some new rows did not converge, so their predictions are "
            "approximate. Use float64 (jax_enable_x64), or drop nearly duplicate columns.",
            ConvergenceWarning,
        )
    return np.concatenate([np.asarray(filled) for filled, _ in blocks])[: len(x)]

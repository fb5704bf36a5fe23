"""Prediction from one response's coefficients, on rows that may have gaps."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from lpdjax._base.warning import ConvergenceWarning, DataWarning, warn
from lpdjax._base.wording import Names, listing
from lpdjax._fill.filler import Filler
from lpdjax._fit.fill_basis import FillBasis
from lpdjax._input.data import in_row_order
from lpdjax._input.frames import as_frame, index_of
from lpdjax._input.labels import read_row_labels
from lpdjax._input.outcomes import OutcomeTerms, check_offset, read_offset
from lpdjax._input.tables import Table
from lpdjax._input.values import offset_value, with_gaps
from lpdjax._options.checks import check_choice
from lpdjax._running.arrays import cast_floats, namespace, stop_gradient
from lpdjax._running.derivatives import refuse_derivatives, unknown_derivative
from lpdjax._running.executor import on_cpu
from lpdjax._running.loops import cond
from lpdjax._running.record import Record
from lpdjax._running.tracing import fetch, is_eager, is_traced

_MOST_ROWS = 1024
_LEARNED_FILL = "the fill of new rows' gaps with respect to the training X or weights"
_FILL_REMEDY = 'Predict on complete rows, or use method="mean".'


class PredictionRule(Record):
    """All that a prediction needs but the coefficients and their level.

    It works about the training means: through the intercept, a column far from 0 would cancel.
    """

    center: Any  # (p,), after the offset
    offset: Any  # (2, p)
    y_offset: Any  # (2, 1)
    lowering: Any  # (p,), as in `Filler`
    basis: FillBasis

    def filler(self) -> Filler:
        return self.basis.filler(self.center)

    def deviations(self, table: Table, filler: Callable[[], Filler]) -> Any:
        """The rows, filled, less the centre; in float64 unless they are traced."""
        if is_eager((self, table.values, table.observed)):
            x = with_gaps(table, self.offset, np.float64)
            gaps = np.isnan(x)
            if (gappy := np.flatnonzero(gaps.any(axis=1))).size:
                x[gappy] = _filled(x[gappy], filler()._replace(lowering=self.lowering))
            return np.where(self._says_nothing(gaps), 0, x - np.asarray(self.center, float))

        x = jnp.asarray(with_gaps(table, self.offset))
        gaps = _gaps_of(table, x)
        filled = cond(gaps.any(), lambda: self._traced_fill(x, gaps), lambda: x)
        return jnp.where(self._says_nothing(gaps), 0, filled - self.center[None])

    def _says_nothing(self, gaps: Any) -> Any:
        """Shape (m, 1). An empty row is the average one, unless a gap means a low value."""
        return gaps.all(axis=1, keepdims=True) & (fetch(self.lowering) == 0).all()

    def _traced_fill(self, x: Any, gaps: Any) -> Any:
        # The means are all that a fill can be differentiated in: learning more is not smooth.
        learned = None if self.basis.is_smooth else self.basis
        if not is_traced(gaps):
            learned = refuse_derivatives(learned, _LEARNED_FILL, _FILL_REMEDY)
        basis = self.basis if learned is None else stop_gradient(learned)
        filler = cast_floats(basis.filler(self.center)._replace(lowering=self.lowering), x.dtype)
        filled, converged = filler.fill(x)
        filled = unknown_derivative(gaps, filled, learned)
        return jnp.where(converged | ~gaps, filled, jnp.nan)  # no warning can be raised

    def origin(self) -> Any:
        """The centre, in the user's units."""
        return offset_value(self.offset) + self.center


def _gaps_of(table: Table, x: Any) -> Any:
    """From the caller's own arrays if they can be read, as they can when `jit` closes over them."""
    marks = table.values if table.observed is None else table.observed
    if is_traced(marks):
        return jnp.isnan(x)
    return np.isnan(marks) if table.observed is None else np.asarray(marks) == 0


def _filled(x: np.ndarray, filler: Filler) -> np.ndarray:
    dtype = np.float64 if on_cpu() and filler.low.size <= _MOST_ROWS else filler.low.dtype
    filler = cast_floats(fetch(filler), dtype)
    parts = np.array_split(x.astype(dtype), -(-len(x) // _MOST_ROWS))
    blocks = [filler.fill(part) for part in parts]
    if not all(converged for _, converged in blocks):
        warn(
            "Filling the gaps of some new rows did not converge, so their predictions are "
            "approximate. Use float64 (jax_enable_x64), or drop nearly duplicate columns.",
            ConvergenceWarning,
        )
    return np.where(np.isnan(x), np.concatenate([filled for filled, _ in blocks]), x)


def on_scale(link: Any, kind: str, outcome: OutcomeTerms) -> Any:
    """From the linear predictor, with the K outputs last, to what `kind` asks for."""
    xp, classes = namespace(link), outcome.classes
    if kind == "class":
        index = (link[..., 0] > 0).astype(np.int32) if link.shape[-1] == 1 else link.argmax(-1)
        labels = np.array(classes)
        if is_traced(link) and labels.dtype.kind not in "biuf":
            raise TypeError('Labels that are text cannot be traced. Use kind="response" under jit.')
        return xp.asarray(labels)[index][..., None]
    if kind == "link":
        return link
    with np.errstate(all="ignore"):
        response = outcome.family._mean(link)
    if not is_traced(response) and np.isinf(response).any():
        warn(
            'Some predictions overflow, as for a row far outside the data. Use kind="link".',
            DataWarning,
        )
    return response


def check_kind_of_prediction(kind: str, outcome: OutcomeTerms) -> None:
    check_choice("kind", kind, ("response", "link", "class"))
    if kind == "class" and outcome.classes is None:
        raise ValueError(
            f'kind="class" needs a fit to classes, not the {outcome.family.name} family.'
        )


def read_new_offset(offset: Any, X_new: Any, m: int, outcome: OutcomeTerms) -> Any:
    """Shape (m, K), or None."""
    if offset is None:
        if outcome.has_offset:
            raise ValueError("The fit had an offset, so pass the new rows' own as offset=.")
        return None
    offset = in_row_order(offset, index_of(as_frame(X_new)), m, "offset")
    offset = read_offset(offset, m, outcome.family._n_outputs)
    check_offset(offset)
    return offset


def read_new_strata(strata: Any, X_new: Any, m: int, known: Names) -> Any:
    """Each new row's stratum, numbered as in the fit; or None."""
    if (strata is None) != (known is None):
        raise ValueError(
            "Pass strata=, one label for each new row, exactly when the fit had strata."
        )
    if known is None:
        return None
    strata = in_row_order(strata, index_of(as_frame(X_new)), m, "strata")
    distinct, codes = read_row_labels(strata, "strata", m, None)
    if unseen := [label for label in distinct.tolist() if label not in known]:
        raise ValueError(f"The fit saw no stratum {listing(unseen)}; it has {listing(known)}.")
    return np.array([known.index(label) for label in distinct.tolist()], np.int32)[codes]

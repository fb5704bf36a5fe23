"""Prediction from one response's coefficients, on rows that may have gaps."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._base.doors import phrase
from lpdjax._base.wording import Names, listing
from lpdjax._fill.detection import absent_columns
from lpdjax._fill.filler import Filler
from lpdjax._fit.fill_basis import FillBasis
from lpdjax._input.data import in_row_order
from lpdjax._input.frames import as_frame, index_of
from lpdjax._input.labels import read_row_labels
from lpdjax._input.outcomes import OutcomeTerms, check_offset, read_offset
from lpdjax._input.tables import Table
from lpdjax._input.values import offset_value, with_gaps
from lpdjax._options.checks import check_choice
from lpdjax._results.new_rows import filled_rows
from lpdjax._running.arrays import cast_floats, namespace, stop_gradient
from lpdjax._running.derivatives import refuse_derivatives, unknown_derivative
from lpdjax._running.loops import cond
from lpdjax._running.record import Record
from lpdjax._running.tracing import fetch, is_traced, surely

Kind = Literal["response", "link", "class", "relative"]

_LEARNED_FILL = "the fill of new rows' gaps with respect to the training X or weights"
_FILL_REMEDY = 'Predict on complete rows, or use method="mean".'


class PredictionRule(Record):
    """All that a prediction needs but the coefficients and their level.

    It works about the training means: through the intercept, a column far from 0 would cancel.
    """

    center: Array  # (p,), after the offset
    offset: Array  # (2, p)
    y_offset: Array  # (2, 1)
    lowering: Array  # (p,), as in `Filler`
    missing: Array  # (p,): each column's share of gaps in the training rows
    basis: FillBasis

    def filler(self) -> Filler:
        return self.basis.filler(self.center)

    def ranges(self) -> tuple[Any, Any]:
        """Each column's least and greatest training value, after the offset."""
        own = self.basis.ranges()._replace(covariance=None)
        own = own if is_traced(own) else cast_floats(fetch(own), np.float64)
        low, high = (own.scaling.center + own.scaling.scale * end for end in (own.low, own.high))
        return low, high

    def clipped(self, x: Any) -> Any:
        """A column that shows no range is left alone: a tall table's is that of a sample."""
        xp = namespace(x, ends := self.ranges())
        low, high = (end.astype(x.dtype)[None] for end in stop_gradient(ends))
        return xp.where(high > low, xp.clip(x, low, high), x)

    def deviations(
        self, x: np.ndarray, used: np.ndarray, unmeasured: np.ndarray, filler: Callable[[], Filler]
    ) -> np.ndarray:
        """The rows, filled, less the centre. Only the columns that are `used` can be relied on."""
        gaps, x = np.isnan(x), x.copy()
        if (gappy := np.flatnonzero(gaps[:, used].any(axis=1))).size:
            own = filler()._replace(lowering=self.lowering)
            x[gappy] = filled_rows(x[gappy], own, unmeasured[gappy])
        x -= np.asarray(self.center, float)
        return np.where(self._says_nothing(gaps) | np.isnan(x) & ~used[None], 0, x)

    def traced_deviations(
        self, table: Table, absent: np.ndarray, n_rows: Array, clip: bool
    ) -> Array:
        """The same under a transformation. `absent` flags columns known not to be measured."""
        x = jnp.asarray(with_gaps(table, self.offset))
        x, gaps = self.clipped(x) if clip else x, _gaps_of(table, x)
        absent = absent | absent_columns(jnp.asarray(gaps), self.missing, n_rows)
        filled = cond(gaps.any(), lambda: self._traced_fill(x, gaps, absent), lambda: x)
        return jnp.where(self._says_nothing(gaps), 0, filled - self.center[None])

    def _says_nothing(self, gaps: Any) -> Any:
        """Shape (m, 1). An empty row is the average one, unless a gap means a low value."""
        return gaps.all(axis=1, keepdims=True) & (fetch(self.lowering) == 0).all()

    def _traced_fill(self, x: Array, gaps: Any, absent: Any) -> Any:
        # The means are all that a fill can be differentiated in: learning more is not smooth.
        learned = None if self.basis.is_smooth else self.basis
        if not is_traced(gaps):
            learned = refuse_derivatives(learned, _LEARNED_FILL, _FILL_REMEDY)
        basis = self.basis if learned is None else stop_gradient(learned)
        lowering = jnp.where(absent, 0, self.lowering)
        filler = cast_floats(basis.filler(self.center)._replace(lowering=lowering), x.dtype)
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


def on_scale(link: Any, kind: str, outcome: OutcomeTerms, notes: list[str]) -> Any:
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
    # A count may round to 0, but a relative risk of 0 no longer ranks its row.
    if not is_traced(response) and (
        np.isinf(response).any() or (not outcome.family._has_intercept and (response == 0).any())
    ):
        notes.append(
            "Some predictions overflow, as for a row far outside the data."
            + phrase(' Use kind="link".', command="")
        )
    return response


def reference_shift(shift: Any, notes: list[str]) -> Any:
    """What takes Cox's risks from the average training row to a row of zeros, if floats allow."""
    xp = namespace(shift)
    # The rest of the exponent's range is for the rows' own spread.
    too_far = xp.max(xp.abs(shift)) > 0.8 * np.log(np.finfo(shift.dtype).max)
    if surely(too_far):
        notes.append(
            "A column lies so far from 0, as a calendar year does, that no float holds the risks "
            "against a row of zeros. These risks are against the average training row."
            + phrase(' kind="relative" always gives those.', command="")
        )
    return xp.where(too_far, 0, shift)


def check_kind_of_prediction(kind: str, outcome: OutcomeTerms) -> None:
    check_choice("kind", kind, get_args(Kind))
    if kind == "relative" and outcome.family._has_intercept:
        raise ValueError(f'kind="relative" needs the Cox family, not the {outcome.family.name}.')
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

"""A call's X, mask, y and weights, checked against each other."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lpdjax._base.aliases import MaskLike, NumbersLike, ResponseLike, TableLike
from lpdjax._base.doors import phrase, rows_labelled, term
from lpdjax._base.provenance import recipe_of
from lpdjax._base.wording import Names, labels, listing
from lpdjax._input.frames import as_frame, column_names, index_of
from lpdjax._input.outcomes import OutcomeTerms, read_outcome
from lpdjax._input.survival import ranks_among, times_at
from lpdjax._input.tables import Table, as_array, check_same_index, read_cells
from lpdjax._input.values import offset_for, with_gaps
from lpdjax._moments.rows import Annotations, Rows
from lpdjax._options.checks import check_range
from lpdjax._options.labelled import Keys, by_label, in_order
from lpdjax._running.arrays import cast_floats, namespace, stop_gradient
from lpdjax._running.tracing import is_eager, is_traced
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian

_SMALL = 40_000  # of max(n, p) * p: up to here float64 costs no time
_ORDINARY_RESPONSE = 1e12  # within this factor of 1, float32 holds a response's squares
_ORDINARY_WEIGHT = 20  # powers of 2


class NamesAndOffsets(NamedTuple):
    """What takes results from the kernels back to the caller's terms."""

    names: Names
    response_names: Names
    offset: Any  # (2, p): taken off the columns before rounding, in the type of the results
    y_offset: Any  # (2, q)
    outcome: OutcomeTerms = OutcomeTerms()
    recipe: str | None = None  # how `read_table` prepared X
    times: Any = None  # the sorted survival times, where the rows hold their ranks

    def real_times(self, ranks: Any) -> Any:
        """Survival times, from what the rows hold."""
        return ranks if self.times is None else times_at(ranks, self.times)


class Data(NamedTuple):
    """Checked shapes, with the values of X not yet read."""

    x: Table
    y: Table
    weights: Any  # (n,): the caller's, over 2 ** weight_exponent
    weight_exponent: Any
    single: bool  # y had one dimension, so results have no axis over the responses
    outcome: OutcomeTerms
    annotations: Annotations
    index: Any  # the rows' labels, if they have any
    dtype: Any  # to work in
    recipe: str | None = None

    def take(self, rows: Any) -> "Data":
        x, y = self.x.take(rows), self.y.take(rows)
        return self._replace(x=x, y=y, weights=self.weights[rows], index=None)

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.x.values, self.x.observed, self.y.values, self.weights, self.annotations

    def widened(self) -> "Data":
        """To be worked on in float64, where that is free or float32 would overflow."""
        if self.dtype == np.float64 or not is_eager(self.arrays):
            return self
        n, p = self.x.values.shape
        sizes = np.max(np.abs(self.y.values, dtype=float), axis=0, where=self.y.known(), initial=0)
        extreme = (sizes > _ORDINARY_RESPONSE) | ((sizes > 0) & (sizes < 1 / _ORDINARY_RESPONSE))
        wide = max(n, p) * p <= _SMALL or extreme.any()
        return self._replace(dtype=np.dtype(np.float64)) if wide else self

    def terms(self, center: bool) -> NamesAndOffsets:
        """Only a fit that centres the data can have an offset taken off them."""
        dtype, numeric = self.x.dtype, isinstance(self.outcome.family, Gaussian)
        offset = offset_for(self.x, dtype) * np.asarray(center, dtype)
        y_offset = offset_for(self.y, dtype) * np.asarray(center and numeric, dtype)
        # Rounding would tie survival times that differ, and a fit needs only their order.
        rounded = self.annotations.event is not None and self.y.values.dtype != dtype
        times = namespace(self.y.values).sort(self.y.values[:, 0]) if rounded else None
        return NamesAndOffsets(
            self.x.names, self.y.names, offset, y_offset, self.outcome, self.recipe, times
        )

    def rows(self, terms: NamesAndOffsets) -> Rows:
        with rows_labelled(self.index):
            x = with_gaps(self.x, terms.offset, self.dtype)
            y = with_gaps(self.y, terms.y_offset, self.dtype)
        if terms.times is not None:
            y = ranks_among(self.y.values, terms.times).astype(y.dtype)
        binary = not is_traced(self.weights) and bool(np.isin(self.weights, (0, 1)).all())
        weights, annotations = cast_floats((self.weights, self.annotations), self.dtype)
        return Rows(x, y, weights, binary, annotations)

    def per_row(self, value: Any, what: str) -> Any:
        return in_row_order(value, self.index, len(self.weights), what)


def read_data(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    weights: NumbersLike | None,
    family: Family | str = "gaussian",
    offset: NumbersLike | None = None,
    wanted: Names = None,
) -> Data:
    """Check the arguments against each other. A frame's columns take the order of `wanted`."""
    recipe = recipe_of(X)
    X, y = as_frame(X), tuple(map(as_frame, y)) if isinstance(y, tuple) else as_frame(y)
    parts = (
        dict(zip(("time", "event", "strata"), y, strict=False))
        if isinstance(y, tuple)
        else {"y": y}
    )
    check_same_index(X=X, **parts)
    indexes = [index for part in (X, *parts.values()) if (index := index_of(part)) is not None]
    table, index = read_cells(X, mask, "X", wanted), indexes[0] if indexes else None
    n = len(table.values)
    weights, exponent = _read_weights(in_row_order(weights, index, n, "weights"), n)
    used = None if is_traced(weights) or weights.all() else weights > 0
    with rows_labelled(index):
        outcome = read_outcome(y, family, in_row_order(offset, index, n, "offset"), n, used)
    single = outcome.values.ndim == 1
    values = outcome.values[:, None] if single else outcome.values
    return Data(
        x=table._replace(used=used),
        y=Table("y", values, None, None if single else column_names(y), used=used),
        weights=weights,
        weight_exponent=exponent,
        single=single,
        outcome=outcome.terms,
        annotations=outcome.annotations,
        index=index,
        dtype=table.dtype,
        recipe=recipe,
    )


def in_row_order(value: Any, index: Any, n: int, what: str) -> Any:
    """A Series, a frame or a dict by the rows' labels; anything else as it is."""
    value = as_frame(value)
    own = index_of(value)
    if not isinstance(value, Mapping) and (own is None or index is None or own.equals(index)):
        return value
    wanted = None if index is None else tuple(index.tolist())
    if own is None:
        return by_label(value, wanted, n, what)
    keys = Keys(tuple(own.tolist()), is_dict=False)
    if not set(keys.labels) & set(wanted or ()):
        check_same_index(X=value.set_axis(index) if len(own) == n else None, **{what: value})
    return value.iloc[in_order(np.arange(len(own)), keys, wanted, n, what)]


def _read_weights(weights: Any, n: int) -> tuple[Any, Any]:
    """The weights over a power of 2, which is 1 unless they are huge or tiny; and its exponent."""
    if weights is None:
        return np.ones(n), np.int32(0)
    weights = as_array(weights, "weights")
    if weights.shape != (n,):
        raise ValueError(
            f"{term('weights')} must have shape ({n},), one for each row; got {weights.shape}."
        )
    check_range("weights", weights, lambda v: (v >= 0) & (v < np.inf), "finite and not negative", 1)
    xp = namespace(weights)
    weights = xp.asarray(weights, float)
    weights = xp.where(weights == 0, 0, weights)  # a row that is never read has no derivative
    exponent = xp.frexp(stop_gradient(xp.max(weights, initial=0)))[1].astype(np.int32)
    exponent = xp.where(xp.abs(exponent) > _ORDINARY_WEIGHT, exponent, 0)
    return xp.ldexp(weights, -exponent), exponent


def one_response_of(data: Data, function: str) -> Data:
    if data.y.values.shape[1] > 1:
        raise ValueError(
            f"{function} takes one response, so y must be a vector; got shape "
            f"{data.y.values.shape}. Loop or vmap over its columns."
        )
    return data._replace(single=True, y=data.y._replace(names=None))


def answered_rows(data: Data) -> np.ndarray | None:
    """Shape (n, q): the rows of positive weight that have each response; None if that is traced."""
    if is_traced((data.y.values, data.weights)):
        return None
    return ~np.isnan(data.y.values) & (data.weights > 0)[:, None]


def check_enough_responses(
    data: Data, minimum: int = 2, purpose: str = "A fit", remedy: str = ""
) -> None:
    if (answered := answered_rows(data)) is None:
        return
    if (few := np.flatnonzero((counts := answered.sum(axis=0)) < minimum)).size:
        which = "" if data.single else f" in column {listing(labels(data.y.names, few))}"
        weighted = phrase(" and a positive weight", command="")
        raise ValueError(
            f"{purpose} needs at least {minimum} rows with a response{weighted}, "
            f"but {term('y')} has {counts[few[0]]}{which}.{remedy}"
        )

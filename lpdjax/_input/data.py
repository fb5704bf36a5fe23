"""A call's X, mask, y and weights, checked against each other."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from lpdjax._base.wording import Names, labels, listing
from lpdjax._input.frames import column_names
from lpdjax._input.tables import (
    Table,
    as_array,
    check_same_index,
    offset_for,
    read_table,
    with_gaps,
)
from lpdjax._moments.rows import Rows
from lpdjax._running.checks import check_range
from lpdjax._running.tracing import is_traced


class NamesAndOffsets(NamedTuple):
    """What takes results from the kernels back to the caller's terms."""

    names: Names
    response_names: Names
    single: bool  # y had one dimension, so results have no axis over the responses
    offset: Any  # (2, p): taken off the columns before rounding
    y_offset: Any  # (2, q)


class Data(NamedTuple):
    """Checked shapes, with the values of X not yet read."""

    x: Table
    y: Table
    weights: Any  # (n,)
    single: bool

    def take(self, rows: Any) -> "Data":
        return Data(self.x.take(rows), self.y.take(rows), self.weights[rows], self.single)

    def terms(self, center: bool) -> NamesAndOffsets:
        """Only a fit that centres the data can have an offset taken off them."""
        offsets = [
            offset_for(table, self.x.dtype) * np.asarray(center, self.x.dtype)
            for table in (self.x, self.y)
        ]
        return NamesAndOffsets(self.x.names, self.y.names, self.single, *offsets)

    def rows(self, terms: NamesAndOffsets) -> Rows:
        x, y = with_gaps(self.x, terms.offset), with_gaps(self.y, terms.y_offset)
        binary = not is_traced(self.weights) and bool(np.isin(self.weights, (0, 1)).all())
        return Rows(x, y, self.weights, binary)


def read_data(X: Any, mask: Any, y: Any, weights: Any, wanted: Names = None) -> Data:
    check_same_index(X=X, y=y, weights=weights)
    table = read_table(X, mask, "X", wanted)
    n, responses = len(table.values), as_array(y, "y")
    if responses.ndim not in (1, 2) or len(responses) != n or 0 in responses.shape[1:]:
        raise ValueError(
            f"y must have shape ({n},) or ({n}, q), one row for each of X's; got {responses.shape}."
        )
    single = responses.ndim == 1
    y_table = Table("y", responses[:, None] if single else responses, None, column_names(y))
    return Data(table, y_table, _read_weights(weights, n, table.dtype), single)


def _read_weights(weights: Any, n: int, dtype: Any) -> Any:
    if weights is None:
        return np.ones(n, dtype)
    weights = as_array(weights, "weights")
    if weights.shape != (n,):
        raise ValueError(f"weights must have shape ({n},), one for each row; got {weights.shape}.")
    largest = np.finfo(dtype).max / (4 * max(n, 1))
    check_range(
        "weights", weights, lambda v: (v >= 0) & (v < largest), "finite and not negative", 1
    )
    return (jnp if is_traced(weights) else np).array(weights, dtype=dtype)


def response_rows(data: Data) -> np.ndarray | None:
    """How many rows of positive weight have each response; None if that is traced."""
    if is_traced((data.y.values, data.weights)):
        return None
    return np.sum(~np.isnan(data.y.values) & (data.weights > 0)[:, None], axis=0)


def check_enough_responses(data: Data, minimum: int = 2, purpose: str = "A fit") -> None:
    counts = response_rows(data)
    if counts is not None and (few := np.flatnonzero(counts < minimum)).size:
        which = "" if data.single else f" in column {listing(labels(data.y.names, few))}"
        raise ValueError(
            f"{purpose} needs at least {minimum} rows with a response and a positive weight, "
            f"but y has {counts[few[0]]}{which}."
        )

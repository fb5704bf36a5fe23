"""One array-like and its mask, with their shapes checked and their values not yet read."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lpdjax._base.aliases import MaskLike, TableLike
from lpdjax._base.wording import Names
from lpdjax._input.frames import (
    as_frame,
    column_names,
    dense,
    frame_values,
    index_of,
    is_frame_or_series,
)
from lpdjax._running.mesh import replicated
from lpdjax._running.tracing import is_traced


class Table(NamedTuple):
    what: str  # the argument's name, for errors
    values: Any  # (n, p), still the caller's own, and unread under the mask
    observed: Any  # None reads the gaps from NaN
    names: Names
    first_row: int = 0
    used: np.ndarray | None = None  # (n,): the other rows are never read

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the results."""
        own = self.values.dtype
        narrow = jnp.issubdtype(own, jnp.floating) and own.itemsize <= 4
        return np.dtype(jax.dtypes.canonicalize_dtype(np.float32 if narrow else np.float64))

    def take(self, rows: Any) -> "Table":
        observed = None if self.observed is None else self.observed[rows]
        used = None if self.used is None else self.used[rows]
        first_row = getattr(rows, "start", 0)
        return self._replace(
            values=self.values[rows], observed=observed, first_row=first_row, used=used
        )

    def known(self) -> np.ndarray:
        """The cells that may be read, and hold a finite number."""
        known = np.isfinite(self.values)
        if self.observed is not None:
            known &= self.observed != 0
        return known if self.used is None else known & self.used[:, None]

    def columns(self, index: np.ndarray) -> "Table":
        observed = None if self.observed is None else self.observed[:, index]
        return self._replace(values=self.values[:, index], observed=observed)


def as_array(value: Any, what: str, wanted: Sequence[Hashable] | None = None) -> Any:
    """Real numbers of any type, without a copy where none is needed."""
    array: Any
    value = dense(as_frame(value), what)
    if is_traced(value):
        array = replicated(jnp.asarray(value))
    elif is_frame_or_series(value):
        array = frame_values(value, what, wanted)
    else:
        try:
            array = value if isinstance(value, np.memmap | np.ma.MaskedArray) else np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{what} must have rows of equal length.") from error
    if isinstance(array, np.ma.MaskedArray):
        gaps = np.ma.getmaskarray(array)
        array = np.where(gaps, np.nan, array.data) if gaps.any() else np.asarray(array.data)
    if array.dtype == object:
        return _from_objects(array, what)
    if not (array.dtype.kind in "biu" or jnp.issubdtype(array.dtype, jnp.floating)):
        raise TypeError(f"{what} must hold real numbers, got {array.dtype}.")
    return array


def _from_objects(array: np.ndarray, what: str) -> np.ndarray:
    def number(item: Any) -> float:
        if item is None or type(item).__name__ == "NAType":
            return np.nan
        try:
            return float(item)
        except (TypeError, ValueError):
            raise TypeError(f"{what} must hold real numbers, got {item!r}.") from None

    return np.fromiter(map(number, array.flat), float, array.size).reshape(array.shape)


def read_cells(value: TableLike, mask: MaskLike, what: str, wanted: Names = None) -> Table:
    """Check the shapes. A frame's columns are put in the order of `wanted`."""
    value, mask = as_frame(value), as_frame(mask)
    mask_name, own_names = what.replace("X", "mask"), column_names(value)
    values = as_array(value, what, wanted)
    if values.ndim != 2 or values.shape[1] == 0:
        raise ValueError(
            f"{what} must have two dimensions, rows and at least one column; "
            f"got shape {values.shape}."
        )
    names = own_names if own_names is None or wanted is None else wanted
    if mask is None:
        return Table(what, values, None, names)
    check_same_index(**{what: value, mask_name: mask})
    observed = as_array(mask, mask_name, names)
    follows_frame = names != own_names and column_names(mask) is None
    shape = (len(values), len(own_names or ())) if follows_frame else values.shape
    if observed.shape != shape:
        raise ValueError(
            f"{mask_name} must have the shape of {what}, {shape}; got {observed.shape}."
        )
    if follows_frame and names and own_names:
        observed = observed[:, [own_names.index(name) for name in names]]
    return Table(what, values, observed, names)


def check_same_index(**arguments: object) -> None:
    indexed = [
        (what, index) for what, value in arguments.items() if (index := index_of(value)) is not None
    ]
    for what, index in indexed[1:]:
        if len(index) == len(indexed[0][1]) and not _equal(index, indexed[0][1]):
            raise ValueError(
                f"The indexes of {indexed[0][0]} and {what} disagree, so their rows may not "
                f"correspond. Align them, as with {what}.loc[{indexed[0][0]}.index], "
                "or pass arrays."
            )


def _equal(first: Any, second: Any) -> bool:
    return first.equals(second) or first.astype(object).equals(second.astype(object))

"""One array-like and its mask, checked, and turned into floats with NaN in the gaps."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._input.frames import column_names, frame_values, index_of, is_frame_or_series
from lpdjax._running.tracing import is_traced

_SAMPLE_ROWS = 32
_FAR = 256  # a column this many spreads from 0 would lose a third of float32's digits
_SMALLEST = 1e-30


class Table(NamedTuple):
    what: str  # the argument's name, for errors
    values: Any  # (n, p), still the caller's own, and unread under the mask
    observed: Any  # None reads the gaps from NaN
    names: Names
    first_row: int = 0

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type to compute in."""
        own = self.values.dtype
        narrow = jnp.issubdtype(own, jnp.floating) and own.itemsize <= 4
        return np.dtype(jax.dtypes.canonicalize_dtype(np.float32 if narrow else np.float64))

    def take(self, rows: Any) -> "Table":
        observed = None if self.observed is None else self.observed[rows]
        return self._replace(
            values=self.values[rows], observed=observed, first_row=getattr(rows, "start", 0)
        )


def as_array(value: Any, what: str, wanted: Sequence[Hashable] | None = None) -> Any:
    """Real numbers of any type, without a copy where none is needed."""
    array: Any
    if is_traced(value):
        array = jnp.asarray(value)
    elif is_frame_or_series(value):
        array = frame_values(value, what, wanted)
    elif hasattr(value, "toarray"):
        raise TypeError(
            f"{what} is a sparse matrix, whose absent entries could be zeros or gaps. "
            "Pass its toarray(), with a mask if they are gaps."
        )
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


def read_table(value: Any, mask: Any, what: str, wanted: Names = None) -> Table:
    """Check the shapes. A frame's columns are put in the order of `wanted`."""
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


def check_same_index(**arguments: Any) -> None:
    indexed = [
        (what, index) for what, value in arguments.items() if (index := index_of(value)) is not None
    ]
    for what, index in indexed[1:]:
        if len(index) == len(indexed[0][1]) and not index.equals(indexed[0][1]):
            raise ValueError(
                f"The indexes of {indexed[0][0]} and {what} disagree, so their rows may not "
                f"correspond. Align them, as with {what}.loc[{indexed[0][0]}.index], "
                "or pass arrays."
            )


def offset_for(table: Table, dtype: Any) -> np.ndarray:
    """What to take off each column before it is rounded to `dtype`, as two terms of that type."""
    offset = np.zeros(table.values.shape[1])
    precise = (
        table.values.dtype.itemsize > np.dtype(dtype).itemsize or table.values.dtype.kind in "iu"
    )
    if precise and len(table.values) and not is_traced((table.values, table.observed)):
        step = max(1, len(table.values) // _SAMPLE_ROWS)
        median, spread, count = _location(table.take(slice(0, None, step)))
        if (rare := np.flatnonzero(count < 3)).size:
            observed = None if table.observed is None else table.observed[:, rare]
            part = table._replace(values=table.values[:, rare], observed=observed)
            median[rare], spread[rare], _ = _location(part)
        size = np.maximum(np.abs(median), spread)
        if dtype == np.float32 and (tiny := np.flatnonzero((size > 0) & (size < _SMALLEST))).size:
            raise _out_of_range(table, tiny, "small")
        offset = np.where((np.abs(median) > _FAR * spread) & (size < 1 / _SMALLEST), median, 0)
    leading = offset.astype(dtype)
    return np.stack([leading, (offset - leading).astype(dtype)])


def _location(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's median, interquartile range (or range, if that is 0) and count."""
    known = np.isfinite(table.values) & (True if table.observed is None else table.observed != 0)
    ordered = np.sort(np.where(known, table.values, np.inf).astype(float).T, axis=1)
    count = known.sum(axis=0)
    ranks = (np.maximum(count - 1, 0)[:, None] * np.linspace(0, 1, 5) + 0.5).astype(int)
    low, first, median, third, high = np.where(
        count > 0, np.take_along_axis(ordered, ranks, 1).T, 0
    )
    return median, np.where(third > first, third - first, high - low), count


def offset_value(offset: Any) -> Any:
    """The sum of an offset's two terms, in float64 unless it is traced."""
    return (offset if is_traced(offset) else np.asarray(offset, float)).sum(axis=-2)


def with_gaps(table: Table, offset: Any) -> Any:
    """A new array of the values less `offset`, in its type, with NaN in the gaps."""
    if is_traced((table.values, table.observed, offset)):
        return _traced_with_gaps(table, offset)
    values, observed = table.values, _checked_mask(table)
    x = _aligned_empty(values.shape, offset.dtype)
    with np.errstate(all="ignore"):
        np.copyto(x, values, casting="unsafe")
        shift = offset_value(offset)
        if (far := np.flatnonzero(shift)).size:
            moved = values[:, far] - shift[far]
            # What is left of 0.1 + 0.2 after taking off 0.3 is no variation.
            noise = 4 * np.finfo(float).eps * np.abs(shift[far])
            noise += np.finfo(x.dtype).eps * np.abs(np.asarray(offset)[1, far])
            x[:, far] = np.where(np.abs(moved) <= noise, 0, moved)
        if observed is not None:
            if (np.isnan(x) & observed).any():
                raise _nan_where_observed(table, observed)
            x *= observed  # 0 / 0 marks the gaps, several times faster than a masked write
            x /= observed
    if np.isinf(x).any():
        raise _infinite(table, np.isinf(x))
    return x


def _traced_with_gaps(table: Table, offset: Any) -> Any:
    x = jnp.asarray(table.values).astype(offset.dtype) - offset[:1] - offset[1:]
    if table.observed is None:
        return x
    # Nothing can be raised here: infinity takes bad input to the status.
    mask = jnp.asarray(table.observed)
    observed = mask.astype(bool)
    wrong = (observed & jnp.isnan(x)) | (mask != observed.astype(mask.dtype))
    return jnp.where(wrong, jnp.inf, jnp.where(observed, x, jnp.nan))


def _aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """JAX on a CPU adopts a buffer without copying only when it is aligned."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def _checked_mask(table: Table) -> np.ndarray | None:
    if table.observed is None or table.observed.dtype == bool:
        return table.observed
    observed = table.observed == 1
    if (wrong := ~observed & (table.observed != 0)).any():
        raise ValueError(
            f"The mask must hold only 0 and 1, or booleans; got {table.observed[wrong][0]} "
            f"at {_cell(table, wrong)}."
        )
    return observed


def _cell(table: Table, flags: np.ndarray) -> str:
    row, column = np.argwhere(flags)[0]
    others = int(flags.sum()) - 1
    place = f"row {table.first_row + row}"
    if table.names is not None or table.what != "y" or flags.shape[1] > 1:
        place += f", column {labels(table.names, [column])[0]}"
    return place + (f" and {counted(others, 'other cell')}" if others else "")


def _nan_where_observed(table: Table, observed: np.ndarray) -> ValueError:
    gaps = np.isnan(table.values)
    remedy = "Mark those cells as gaps, or pass None as the mask to read the gaps from NaN."
    if (gaps == observed).mean() > 0.5:
        remedy = (
            "The mask looks inverted: it must be true where a value is observed, the opposite "
            "of numpy.ma's. Pass ~mask."
        )
    return ValueError(
        f"{table.what} is NaN where the mask says observed, "
        f"at {_cell(table, gaps & observed)}. {remedy}"
    )


def _infinite(table: Table, flags: np.ndarray) -> ValueError:
    if not (infinite := flags & np.isinf(table.values)).any():
        return _out_of_range(table, np.flatnonzero(flags.any(axis=0)), "large")
    return ValueError(
        f"{table.what} is infinite at {_cell(table, infinite)}. If those are gaps, make them NaN."
    )


def _out_of_range(table: Table, columns: np.ndarray, size: str) -> ValueError:
    return ValueError(
        f"{table.what} has values too {size} for float32, in column "
        f"{listing(labels(table.names, columns))}. Rescale them, or turn on jax_enable_x64."
    )

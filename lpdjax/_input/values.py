"""A table's values as floats near 0, with NaN in the gaps."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from lpdjax._base.doors import for_float64, phrase, rows_named, term
from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import counted, labels, listing
from lpdjax._input.tables import Table
from lpdjax._running.tracing import is_traced

_SAMPLE_ROWS = 32
_FAR = 256  # a column this many spreads from 0 would lose a third of float32's digits
_SMALLEST = 1e-30
_SAS_ZERO = 2.0**-260  # what pandas reads for 0 from a SAS transport file
# A value this large, and this far beyond all the others of its column, is no measurement.
_FILL_SIZE, _FILL_GAP = 1e9, 1e6


def offset_for(table: Table, dtype: DTypeLike) -> np.ndarray:
    """What to take off each column before it is rounded to `dtype`, as two terms of that type."""
    offset = np.zeros(table.values.shape[1])
    precise = (
        table.values.dtype.itemsize > np.dtype(dtype).itemsize or table.values.dtype.kind in "iu"
    )
    if precise and len(table.values) and not is_traced((table.values, table.observed)):
        step = max(1, len(table.values) // _SAMPLE_ROWS)
        median, spread, count = _location(table.take(slice(0, None, step)))
        size = np.maximum(np.abs(median), spread)
        if (unsure := np.flatnonzero((count < 3) | ((size > 0) & (size < _SMALLEST)))).size:
            median[unsure], spread[unsure], _ = _location(table.columns(unsure))
            size = np.maximum(np.abs(median), spread)
        tiny = np.flatnonzero((size > _SAS_ZERO) & (size < _SMALLEST) & (spread > 0))
        if dtype == np.float32 and table.what != "y" and tiny.size:
            _check_not_tiny(table, tiny)
        within = (size > _SMALLEST) & (size < 1 / _SMALLEST)
        offset = np.where((np.abs(median) > _FAR * spread) & within, median, 0)
    leading = offset.astype(dtype)
    return np.stack([leading, (offset - leading).astype(dtype)])


def _check_not_tiny(table: Table, columns: np.ndarray) -> None:
    part = table.columns(columns)
    largest = np.max(np.abs(part.values), axis=0, where=part.known(), initial=0)
    if (largest < _SMALLEST).any():
        raise _out_of_range(table, columns[largest < _SMALLEST], "small")


def _location(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's median, interquartile range (or range, if that is 0) and count."""
    known = table.known()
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


def with_gaps(table: Table, offset: Any, dtype: DTypeLike | None = None) -> Any:
    """A new array of the values less `offset`, in its type or `dtype`, with NaN in the gaps."""
    if is_traced((table.values, table.observed, offset)):
        return _traced_with_gaps(table, offset)
    values, observed = table.values, _checked_mask(table)
    x = _aligned_empty(values.shape, dtype or offset.dtype)
    with np.errstate(all="ignore"):
        np.copyto(x, values, casting="unsafe")
        if x.dtype == np.float64:
            x[x == _SAS_ZERO] = 0
        shift = offset_value(offset)
        if (far := np.flatnonzero(shift)).size:
            moved = values[:, far] - shift[far]
            # What is left of 0.1 + 0.2 after taking off 0.3 is no variation.
            noise = 4 * np.finfo(float).eps * np.abs(shift[far])
            noise += np.finfo(offset.dtype).eps * np.abs(np.asarray(offset)[1, far])
            x[:, far] = np.where(np.abs(moved) <= noise, 0, moved)
        if observed is not None:
            if (np.isnan(x) & observed).any():
                raise _nan_where_observed(table, observed)
            x *= observed  # 0 / 0 marks the gaps, several times faster than a masked write
            x /= observed
    if table.used is not None:
        x[~table.used] = np.nan
    largest = max(np.fmax.reduce(x, None, initial=0), -np.fmin.reduce(x, None, initial=0))
    if largest >= _FILL_SIZE:
        _warn_of_fill_values(table, x)
        # A response in float64 is scaled back on the way out, which a column's centre is not.
        limit = np.finfo(x.dtype if table.what == "y" else offset.dtype).max
        if largest > limit:
            raise _infinite(table, np.abs(x) > limit)
    return x


def _warn_of_fill_values(table: Table, x: np.ndarray) -> None:
    columns = np.flatnonzero(np.fmax.reduce(np.abs(x), axis=0) >= _FILL_SIZE)
    part = table.columns(columns)
    sizes = np.where(part.known(), np.abs(part.values.astype(float)), 0)
    top = sizes.max(axis=0)
    rest = np.max(sizes, axis=0, where=sizes < top, initial=0)
    flags = np.zeros(x.shape, bool)
    flags[:, columns] = (sizes == top) & (rest > 0) & (top / _FILL_GAP > rest)
    if flags.any():
        warn(
            f"{term(table.what, first=True)} holds {table.values[flags][0]:.6g} at "
            f"{_cell(table, flags)}, far beyond its other values. If that is a fill value for a "
            f"gap, {phrase('make it NaN', command='empty the cell')}.",
            DataWarning,
        )


def _traced_with_gaps(table: Table, offset: Any) -> Any:
    x = jnp.asarray(table.values).astype(offset.dtype) - offset[:1] - offset[1:]
    if table.observed is None:
        return jnp.where(jnp.isnan(x), jnp.nan, x)  # so that no derivative reaches a gap
    # Nothing can be raised here: infinity takes bad input to the status.
    mask = jnp.asarray(table.observed)
    observed = mask.astype(bool)
    wrong = (observed & jnp.isnan(x)) | (mask != observed.astype(mask.dtype))
    return jnp.where(wrong, jnp.inf, jnp.where(observed, x, jnp.nan))


def _aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """JAX on a CPU adopts a buffer without copying only when it is aligned."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def _checked_mask(table: Table) -> np.ndarray | None:
    if table.observed is None:
        return None
    read = True if table.used is None else table.used[:, None]
    if table.observed.dtype == bool:
        return table.observed if table.used is None else table.observed & read
    observed = (table.observed == 1) & read
    if (wrong := ~observed & (table.observed != 0) & read).any():
        raise ValueError(
            f"The mask must hold only 0 and 1, or booleans; got {table.observed[wrong][0]} "
            f"at {_cell(table, wrong)}."
        )
    return observed


def _cell(table: Table, flags: np.ndarray) -> str:
    row, column = np.argwhere(flags)[0]
    others = int(flags.sum()) - 1
    place = rows_named([table.first_row + row])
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
        f"{term(table.what, first=True)} is infinite at {_cell(table, infinite)}. If those are "
        f"gaps, {phrase('make them NaN', command='empty the cells')}."
    )


def _out_of_range(table: Table, columns: np.ndarray, size: str) -> ValueError:
    return ValueError(
        f"{term(table.what, first=True)} has values too {size} for float32, in column "
        f"{listing(labels(table.names, columns))}. Rescale them, or {for_float64()}."
    )

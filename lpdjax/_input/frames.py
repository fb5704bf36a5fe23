"""Data frames and their like as arrays, with their names and index."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from lpdjax._base.extras import require
from lpdjax._base.wording import listing
from lpdjax._running.memory import device_bytes

_WORKING_BYTES = 12  # for each cell: a fit holds a few copies in float32


class TooLargeError(MemoryError, ValueError):
    """The problem cannot fit in memory."""


def _is_a(value: object, packages: tuple[str, ...], kinds: tuple[str, ...]) -> bool:
    return any(
        cls.__module__.partition(".")[0] in packages and cls.__name__ in kinds
        for cls in type(value).__mro__
    )


def is_frame_or_series(value: object) -> bool:
    return _is_a(value, ("pandas", "polars"), ("DataFrame", "LazyFrame", "Series"))


def as_frame(value: Any) -> Any:
    """A labelled table of pyarrow, xarray or AnnData as pandas'; anything else as it is."""
    if _is_a(value, ("pyarrow",), ("Table", "RecordBatch")):
        require("pandas", "files", "Reading a pyarrow table")
        return value.to_pandas()
    if _is_a(value, ("xarray",), ("DataArray",)) and value.ndim in (1, 2):
        return value.to_pandas() if value.dims[-1] in value.coords else value.to_numpy()
    if _is_a(value, ("anndata",), ("AnnData",)):
        if value.X is None:
            raise ValueError("This AnnData has no X. Pass one of its layers, as with to_df(layer).")
        values = dense(value.to_memory().X if value.isbacked else value.X, "X")
        pandas = require("pandas", "files", "Reading AnnData")
        return pandas.DataFrame(values, value.obs_names, value.var_names, copy=False)
    return value


def dense(value: Any, what: str) -> Any:
    """A sparse matrix with its absent entries as zeros; anything else as it is."""
    if not hasattr(value, "toarray"):
        return value
    needed = math.prod(value.shape) * (value.dtype.itemsize + _WORKING_BYTES)
    if needed > (available := device_bytes(host=True) or math.inf):
        raise TooLargeError(
            f"{what} is sparse, and a fit makes it dense, which needs {needed / 1e9:,.0f} GB; the "
            f"memory is {available / 1e9:,.0f} GB. Keep fewer columns, or add the rows to Sums "
            "in chunks."
        )
    return value.toarray()


def index_of(value: Any) -> Any:
    """A pandas object's row labels, and None for anything else."""
    return getattr(value, "index", None) if is_frame_or_series(value) else None


def column_names(value: Any) -> tuple[Hashable, ...] | None:
    if not is_frame_or_series(value):
        return None
    if hasattr(value, "collect"):
        raise TypeError("A lazy frame has no values yet. Call its collect() first.")
    return tuple(value.columns) if hasattr(value, "columns") else None


def frame_values(value: Any, what: str, wanted: Sequence[Hashable] | None = None) -> np.ndarray:
    """The values, of the `wanted` columns alone if given. Nulls come as NaN, None or pd.NA."""
    narwhals = require("narwhals", "frames", "Reading a data frame")
    names = column_names(value)
    if names is None:
        frame = narwhals.from_native(value, series_only=True).alias(what).to_frame()
    else:
        if len(set(names)) < len(names):
            repeated = sorted({str(name) for name in names if names.count(name) > 1})
            raise ValueError(f"{what} has more than one column named {listing(repeated)}.")
        frame = narwhals.from_native(value, eager_only=True)
    if wanted is not None and names is not None and tuple(wanted) != names:
        position = {name: index for index, name in enumerate(names)}
        if absent := [name for name in wanted if name not in position]:
            raise ValueError(
                f"{what} lacks the columns {listing(absent)}, which it must have by name."
            )
        frame = frame[:, [position[name] for name in wanted]]
    # Asking each of thousands of columns for its type is slow, and floats need no asking.
    values = (
        frame.to_numpy() if _all_floats(frame.to_native()) else _mixed_values(frame, what, narwhals)
    )
    return values[:, 0] if names is None else values


def _all_floats(frame: Any) -> bool:
    return all(str(dtype) in ("float32", "float64") for dtype in set(frame.dtypes))


def _mixed_values(frame: Any, what: str, narwhals: Any) -> np.ndarray:
    # A column of mixed or unknown type may still hold only numbers and gaps.
    readable = (narwhals.Boolean, narwhals.Object, narwhals.Unknown)
    text = [
        name
        for name, dtype in frame.schema.items()
        if not (dtype.is_numeric() or dtype in readable)
        and _holds_text(frame.get_column(name), dtype == narwhals.String)
    ]
    if text:
        raise TypeError(
            f"{what} must be numeric, but these columns are not: {listing(text)}. "
            "Drop them, or encode them as numbers."
        )
    return np.asarray(frame.to_numpy())


def _holds_text(column: Any, guessed: bool) -> bool:
    """A type of String is only a guess from the first cells, which may all be gaps."""
    values = column.drop_nulls()
    return any(isinstance(item, str) for item in values) if guessed else len(values) > 0

"""pandas and polars objects as arrays, with their names and index."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from lpdjax._base.extras import require
from lpdjax._base.wording import listing


def is_frame_or_series(value: Any) -> bool:
    return any(
        cls.__module__.partition(".")[0] in ("pandas", "polars")
        and cls.__name__ in ("DataFrame", "LazyFrame", "Series")
        for cls in type(value).__mro__
    )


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
        if not (dtype.is_numeric() or dtype in readable or frame.get_column(name).is_null().all())
    ]
    if text:
        raise TypeError(
            f"{what} must be numeric, but these columns are not: {listing(text)}. "
            "Drop them, or encode them as numbers."
        )
    return np.asarray(frame.to_numpy())

"""One label a row: classes, strata, groups and folds."""

from typing import Any

import numpy as np

from lpdjax._base.doors import rows_named, term
from lpdjax._input.frames import as_frame, is_frame_or_series


def read_labels(
    value: Any, what: str, read: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted labels, and each entry's position among them: -1 if missing or not `read`."""
    value = as_frame(value)
    if is_frame_or_series(value) and not str(getattr(value, "dtype", "")).lower().startswith(
        "float"
    ):
        # Through an array, a gap would turn whole numbers into floats, and booleans into objects.
        value = (
            np.fromiter(value.to_list(), object) if hasattr(value, "to_list") else value.to_numpy()
        )
    elif hasattr(value, "to_pylist"):
        value = value.to_pylist()
    given = np.array(value, object) if isinstance(value, list | tuple) else np.asarray(value)
    if given.dtype == object:
        present = np.array([not is_missing(item) for item in given.flat]).reshape(given.shape)
    else:
        present = given == given
    present &= ~np.ma.getmask(value) if isinstance(value, np.ma.MaskedArray) else True
    if read is not None and given.shape[:1] == read.shape:
        present &= read.reshape(-1, *[1] * (given.ndim - 1))
    try:
        distinct, ranks = np.unique(given[present], return_inverse=True)
    except TypeError:
        raise TypeError(f"{what} mixes labels of kinds that cannot be sorted.") from None
    codes = np.full(given.shape, -1, np.int32)
    codes[present] = ranks
    return distinct, codes


def is_missing(item: object) -> bool:
    return item is None or type(item).__name__ in ("NAType", "NaTType") or bool(item != item)


def read_row_labels(
    value: Any, what: str, n: int, read: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """As `read_labels`, for a vector with a label in each row that is read."""
    distinct, codes = read_labels(value, what, read)
    if codes.shape != (n,):
        raise ValueError(
            f"{term(what)} must hold one label for each of the {n} rows; got shape {codes.shape}."
        )
    if (lacking := np.flatnonzero((codes < 0) & (True if read is None else read))).size:
        raise ValueError(f"{term(what)} has a missing label, in {rows_named(lacking.tolist(), 8)}.")
    return distinct, np.maximum(codes, 0)

"""A choice of X's columns."""

import collections
from typing import Any

import numpy as np

from lpdjax._base.aliases import ColumnsLike
from lpdjax._base.wording import Names, labels, listing
from lpdjax._running.tracing import is_traced


def read_columns(
    columns: ColumnsLike | None,
    names: Names,
    p: int,
    what: str = "columns",
    may_be_empty: bool = False,
) -> np.ndarray:
    """Positions, from names, positions or p booleans. A number that is a name is read as one."""
    if columns is None:
        return np.arange(p)
    if is_traced(columns):
        raise TypeError(f"{what} sets a shape, so under jit it must be static or closed over.")
    given: Any = columns.tolist() if hasattr(columns, "tolist") else columns
    single = isinstance(given, str) or not hasattr(given, "__iter__")
    items = (
        [given] if single or (isinstance(given, tuple) and given in (names or ())) else list(given)
    )
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != p:
            raise ValueError(f"As booleans, {what} needs {p}, one a column; got {len(items)}.")
        positions = np.flatnonzero(items)
    else:
        positions = np.array(_positions(items, names, p, what), int)
    if not (positions.size or may_be_empty):
        raise ValueError(f"{what} is empty. Name at least one, or pass None for all.")
    if repeated := [j for j, count in collections.Counter(positions.tolist()).items() if count > 1]:
        raise ValueError(f"{what} repeats {listing(labels(names, repeated))}.")
    return positions


def _positions(items: list[Any], names: Names, p: int, what: str) -> list[int]:
    places = collections.defaultdict(list)
    for position, name in enumerate(names or ()):
        places[name].append(position)
    if not any(isinstance(name, int | np.integer) for name in places):
        places.update({position: [position % p] for position in range(-p, p)})
    if unknown := [repr(item) for item in items if isinstance(item, list) or item not in places]:
        known = f"positions from 0 to {p - 1}" if names is None else f"the columns {listing(names)}"
        raise ValueError(f"{what} has {listing(unknown)}, but X has {known}.")
    return [position for item in items for position in places[item]]

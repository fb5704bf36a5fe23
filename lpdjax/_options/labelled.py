"""Values that come with labels, as a Series or a dict does, put in the order of the data's."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lpdjax._base.wording import Names, listing
from lpdjax._running.arrays import namespace


class Keys(NamedTuple):
    """The labels of some values, which a record can keep as a static field."""

    labels: tuple[Hashable, ...]
    is_dict: bool  # so it has no order of its own, and may leave labels out


def split_labelled(value: Any, earlier: Keys | None = None) -> tuple[Keys | None, Any]:
    """The labels and the bare values. An array keeps the `earlier` labels, as in a copy."""
    if isinstance(value, Mapping):
        return Keys(tuple(value), True), list(value.values())
    if hasattr(value, "to_pandas") and hasattr(value, "coords"):
        value = value.to_pandas()
    if hasattr(value, "iloc") and value.ndim == 1:
        return Keys(tuple(value.index.tolist()), False), value.to_numpy()
    fits = earlier is not None and np.shape(value) == (len(earlier.labels),)
    return earlier if fits else None, value


def in_order(
    values: Any, keys: Keys | None, wanted: Names, count: int, what: str, default: Any = None
) -> Any:
    """One value for each wanted label; `default` serves those that a dict leaves out.

    Without labels on both sides, or with none in common, a Series goes by position.
    """
    if keys is None or keys.labels == wanted:
        return values
    position = {label: index for index, label in enumerate(keys.labels)}
    if not keys.is_dict and not any(label in position for label in wanted or ()):
        return values
    labels = range(count) if wanted is None else wanted
    if len(position) < len(keys.labels) or len(set(labels)) < count:
        raise ValueError(f"{what} cannot be matched by label, since labels repeat. Pass an array.")
    if keys.is_dict and (unknown := list(position.keys() - set(labels))):
        raise ValueError(
            f"{what} has labels that the data lack: {listing(sorted(unknown, key=str))}."
        )
    absent = [label for label in labels if label not in position]
    if absent and (default is None or not keys.is_dict):
        raise ValueError(f"{what} has no value for {listing(absent)}. Add them, or pass an array.")
    xp = namespace(values)
    values = xp.append(xp.asarray(values), default) if absent else xp.asarray(values)
    return values[np.array([position.get(label, -1) for label in labels], int)]


def by_label(value: Any, wanted: Names, count: int, what: str) -> Any:
    """A Series or a dict in the order of `wanted`, and anything else as it is."""
    keys, values = split_labelled(value)
    return value if keys is None else in_order(values, keys, wanted, count, what)

"""Checks of option values. A traced value passes, and the fit's status judges it."""

import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from lpdjax._base.doors import term
from lpdjax._running.tracing import is_traced


def check_range(
    name: str, value: Any, allowed: Callable[[Any], Any], description: str, max_ndim: int = 0
) -> None:
    """Refuse `value` unless it is None or `allowed` holds for each of its numbers."""
    if value is None or is_traced(value):
        return
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or isinstance(value, str):
        raise TypeError(f"{term(name)} must be numeric, got {value!r}.")
    if values.ndim > max_ndim:
        kind = ["one number", "a number or a vector", "a number, vector or matrix"][max_ndim]
        raise ValueError(f"{term(name)} must be {kind}, got shape {values.shape}.")
    wrong = ~np.asarray(allowed(values))
    if wrong.any():
        raise ValueError(f"{term(name)} must be {description}, got {values[wrong].flat[0]:g}.")


def check_positive(name: str, value: Any) -> None:
    check_range(name, value, lambda v: (v > 0) & np.isfinite(v), "positive and finite")


def check_count(name: str, value: Any, minimum: int = 1) -> None:
    if is_traced(value):
        raise TypeError(f"{term(name)} sets a shape, so under jit it must be a static argument.")
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(
            f"{term(name)} must be a whole number of at least {minimum}, got {value!r}."
        )


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if is_traced(value):
        raise TypeError(
            f"{term(name)} changes the program, so under jit it must be a static argument."
        )
    if np.ndim(value) != 0 or value not in list(choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{term(name)} must be one of {listed}, got {value!r}.")


def read_named(name: str, value: Any, base: type, by_name: dict[str, Any], hint: str = "") -> Any:
    """An option's object, from itself or from its name."""
    if isinstance(value, base):
        return value
    if isinstance(value, str) and (key := value.lower().replace("_", "")) in by_name:
        return by_name[key]
    example = type(next(iter(by_name.values()))).__name__
    raise ValueError(
        f"{term(name)} must be an object such as lpdjax.{example}(), or one of "
        f"{', '.join(map(repr, by_name))}; got {value!r}.{hint}"
    )

"""Frozen dataclasses that are pytrees."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax
import numpy as np


def static(**options: Any) -> Any:
    """Declare a field that is part of the compiled program, and so must be hashable."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Record:
    """Every subclass is a frozen dataclass and a pytree.

    JAX rebuilds a record without calling `__init__`, so `__post_init__` sees only what
    a person passed, never the placeholders that transformations put in the leaves.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        leaves = [field.name for field in fields if field.name not in fixed]
        keys = [jax.tree_util.GetAttrKey(name) for name in leaves]

        def flatten(record: Any) -> tuple[list[Any], tuple[Any, ...]]:
            values = record.__dict__
            return [values[name] for name in leaves], tuple(values[name] for name in fixed)

        def flatten_with_keys(record: Any) -> tuple[list[Any], tuple[Any, ...]]:
            children, settings = flatten(record)
            return list(zip(keys, children, strict=True)), settings

        def unflatten(settings: Any, children: Any) -> Any:
            record = object.__new__(cls)
            record.__dict__.update(zip(fixed, settings, strict=True))
            record.__dict__.update(zip(leaves, children, strict=True))
            return record

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def __getstate__(self) -> dict[str, Any]:
        # JAX would round its own float64 arrays to float32 where it unpickles them.
        return {
            name: np.asarray(value) if getattr(value, "dtype", None) == np.float64 else value
            for name, value in fields_of(self).items()
        }

    def _changed(self, **changes: Any) -> Self:
        """A copy whose new values are read and checked, as the constructor's are."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _replace(self, **changes: Any) -> Self:
        record = object.__new__(type(self))
        record.__dict__.update(self.__dict__, **changes)
        return record


def fields_of(record: Any) -> dict[str, Any]:
    """A record's fields by name, without copying them as `dataclasses.asdict` does."""
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}

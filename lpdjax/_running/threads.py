"""Running JAX in worker threads."""

import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

P = ParamSpec("P")
R = TypeVar("R")


def cpu_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def with_caller_settings(function: Callable[P, R]) -> Callable[P, R]:
    """Carry this thread's `enable_x64` and `default_device` blocks into another."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(x64), jax.default_device(device):
            return function(*args, **kwargs)

    return call

"""Running work in threads."""

import contextlib
import contextvars
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax

P = ParamSpec("P")
R = TypeVar("R")

_limiting = threading.RLock()  # held by the one thread whose limits on BLAS are in force
_blas_alone = contextvars.ContextVar("blas_alone", default=False)


def cpu_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def with_caller_settings(function: Callable[P, R]) -> Callable[P, R]:
    """Carry this thread's executor, and its `enable_x64` and `default_device`, into another."""
    x64, device = jax.enable_x64.value, jax.default_device.value
    context = contextvars.copy_context()

    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(x64), jax.default_device(device):
            return context.copy().run(function, *args, **kwargs)

    return call


def _blas() -> Any:
    return _loaded_blas("scipy.linalg" in sys.modules)


@functools.cache
def _loaded_blas(_with_scipy: bool) -> Any:
    """XLA's LAPACK is SciPy's, which brings a BLAS of its own when it is first used."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # a bare checkout still runs, with more threads than cores
        return None
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def blas_threads_shared(n_workers: int) -> Iterator[None]:
    """Give each worker its share of the cores. BLAS would give every one of them all.

    The limit is the whole process's. A second thread would take the first one's for the original,
    and restore it last, so it sets none.
    """
    if _blas() is None:
        yield
        return
    allowed = min((pool["num_threads"] for pool in _blas().info()), default=1)
    share = max(1, min(allowed, cpu_count() // n_workers))
    with contextlib.ExitStack() as leaving:
        if _limiting.acquire(blocking=False):
            leaving.callback(_limiting.release)
            leaving.enter_context(_blas().limit(limits=share))
        leaving.callback(_blas_alone.reset, _blas_alone.set(share == 1))
        yield


def blas_has_one_thread() -> bool:
    """Whether `blas_threads_shared` has left this worker's products a single core."""
    return _blas_alone.get()

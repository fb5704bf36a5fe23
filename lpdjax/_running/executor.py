"""Where a call runs: on the host with NumPy, or compiled by XLA.

The host starts at once and needs no fixed shapes, so it takes every eager call on a CPU, and beside
a GPU those too small to repay a compile. XLA takes the rest. The rule reads shapes and options, and
never a clock or a history, so a repeated call runs in the same place.
"""

import contextlib
import contextvars
import functools
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from lpdjax._running.mesh import without_ambient_mesh
from lpdjax._running.threads import blas_threads_shared, cpu_count
from lpdjax._running.tracing import fetch, holds_jax, is_eager, is_transformed

P = ParamSpec("P")
R = TypeVar("R")

_CELLS_TO_REPAY = 50_000_000  # the host takes some seconds over so many, as a compile does
_LEFT_ON_DEVICE = 1 << 20  # numbers; an array so large is not carried back between two stages
_LARGEST_KEPT = 30 << 20  # bytes; glibc's own limit is 32 MiB
_LARGE_PRODUCT = 2e9  # multiplications for a Gram matrix; from here BLAS's threads repay waking

# The older emitters, where XLA still has them, compile in about half the time.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}

# Whether the call in progress compiles; None outside any call. Its worker threads share it.
_compiles: contextvars.ContextVar[bool | None] = contextvars.ContextVar("compiles", default=None)
_started_in: list[int] = []  # the process in which a call first started JAX's threads


def is_forked() -> bool:
    """Whether JAX's threads were left behind in a parent process, so that XLA would hang."""
    return bool(_started_in) and _started_in[0] != os.getpid()


@functools.cache
def _default_platform() -> str:
    _started_in.append(os.getpid())
    return jax.default_backend()


def on_cpu() -> bool:
    default, device = _default_platform(), jax.default_device.value
    return (default if device is None else getattr(device, "platform", device)) == "cpu"


def one_by_one_on_cpu(function: Callable[..., R]) -> Callable[..., R]:
    """Under `vmap` a loop runs until its slowest lane ends, which only an accelerator can afford.

    The result cannot be differentiated in reverse, so the function needs a rule of its own.
    """
    in_turn = jax.custom_batching.sequential_vmap(function)

    @functools.wraps(function)
    def call(*args: Any) -> R:
        return in_turn(*args) if is_transformed() and on_cpu() else function(*args)

    return call


def on_host() -> bool:
    """Whether NumPy runs this work, so that values can be read and a new shape costs nothing."""
    return not _compiles.get() and not is_transformed()


def wants_xla(compile: bool | None, cells: int) -> bool:
    """Where an eager call goes. `cells` is the size of its table, times its number of fits."""
    if compile is not None and compile is not True and compile is not False:
        raise ValueError(f"compile must be None, True or False, got {compile!r}.")
    return cells >= _CELLS_TO_REPAY and not on_cpu() if compile is None else compile


@contextlib.contextmanager
def executing(
    compile: bool | None = None, shape: tuple[int, ...] = (), needs_xla: bool = False
) -> Iterator[None]:
    """Fix the executor of every stage in the block. Inside another such block, that one holds."""
    compile = wants_xla(compile, math.prod(shape)) or needs_xla
    if _compiles.get() is not None:
        yield
        return
    _default_platform()  # notes the process
    if is_forked() and (compile or is_transformed()):
        raise RuntimeError(
            "This process was forked after JAX had started, so compiled work would hang. "
            'Start workers with multiprocessing.get_context("spawn"), or pass NumPy arrays '
            "and compile=False."
        )
    _keep_freed_blocks()
    token = _compiles.set(compile)
    try:
        with without_ambient_mesh(), _blas_threads_for(shape):
            yield
    finally:
        _compiles.reset(token)


def _blas_threads_for(shape: tuple[int, ...]) -> contextlib.AbstractContextManager[Any]:
    """On small products BLAS's threads gain nothing, and they spin on the cores of our own."""
    small = bool(shape) and shape[0] * shape[-1] ** 2 < _LARGE_PRODUCT
    return blas_threads_shared(cpu_count()) if small else contextlib.nullcontext()


@functools.cache
def _keep_freed_blocks() -> None:
    """Have glibc reuse the memory of a fit's temporary tables, and not fault it in each time.

    It keeps blocks up to the size of the largest that it has been handed back. This one is never
    written, so it takes no memory.
    """
    np.empty(_LARGEST_KEPT, np.uint8)


@functools.cache
def _compiler_options() -> dict[str, Any]:
    def is_known(name: str) -> bool:
        try:
            jax.jit(lambda: None, compiler_options={name: _CPU_OPTIONS[name]}).lower().compile()
        except jax.errors.JaxRuntimeError:  # XLA's options come and go between versions
            return False
        return True

    cpu = _default_platform() == "cpu"
    return {name: value for name, value in _CPU_OPTIONS.items() if cpu and is_known(name)}


@functools.cache
def _compile(function: Callable[..., Any], static_names: tuple[str, ...]) -> Any:
    return jax.jit(function, static_argnames=static_names, compiler_options=_compiler_options())


def stage(*static_names: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Mark a pure function of arrays as a unit that runs on either executor.

    `static_names` are as in `jax.jit`.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        nested = jax.jit(function, static_argnames=static_names)
        names = function.__code__.co_varnames[: function.__code__.co_argcount]

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            if is_transformed():
                return nested(*args, **kwargs)
            if (compiles := _compiles.get()) is None:
                if not is_eager((args, kwargs)):
                    return nested(*args, **kwargs)
                with executing():
                    return call(*args, **kwargs)
            if not compiles and not holds_jax((*args, *kwargs.values())):
                with np.errstate(all="ignore"):  # as in XLA, where an unused branch is silent
                    return function(*args, **kwargs)
            arguments = dict(zip(names, args, strict=False), **kwargs)
            fixed = {name: arguments.pop(name) for name in static_names if name in arguments}
            if not compiles:
                with np.errstate(all="ignore"):
                    return function(**fetch(arguments), **fixed)  # type: ignore[arg-type, call-arg]
            dtypes = (getattr(leaf, "dtype", None) for leaf in jax.tree.leaves(arguments))
            wide = any(dtype == np.float64 for dtype in dtypes)
            with jax.enable_x64(True) if wide else contextlib.nullcontext():
                result = _compile(function, static_names)(**arguments, **fixed)
            if fixed.get("mesh") is not None:
                return result
            # Each step taken on one of JAX's arrays would be a program of its own, and outside
            # the block above it would round float64.
            limit = math.inf if wide or on_cpu() else _LEFT_ON_DEVICE
            return jax.tree.map(lambda leaf: leaf if leaf.size >= limit else fetch(leaf), result)

        return call

    return decorate

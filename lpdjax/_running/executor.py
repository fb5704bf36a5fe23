"""Where a call runs: on the host with NumPy, or compiled by XLA.

The host starts at once and needs no fixed shapes, so it takes every eager call on a CPU. XLA takes
what is traced, what runs on another device or a mesh, and what asks for it. The rule has no memory
and reads no clock, so a call gives the same bits, at the same speed, every time.
"""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from lpdjax._running.memory import keep_freed_blocks
from lpdjax._running.mesh import without_ambient_mesh
from lpdjax._running.threads import blas_threads_shared, cpu_count
from lpdjax._running.tracing import fetch, holds_jax, is_eager, is_transformed

P = ParamSpec("P")
R = TypeVar("R")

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


@contextlib.contextmanager
def executing(
    given: Any = None,
    compile: bool | None = None,
    shape: tuple[int, ...] = (),
    needs_xla: bool = False,
) -> Iterator[None]:
    """Fix the executor of every stage in the block. Inside another such block, that one holds.

    `given` is the data as the caller passed it, and `shape` that of its table.
    """
    if compile is not None and compile is not True and compile is not False:
        raise ValueError(f"compile must be None, True or False, got {compile!r}.")
    if _compiles.get() is not None:
        yield
        return
    cpu = on_cpu() and not any(map(_is_on_accelerator, _outermost(given)))
    compile = needs_xla or (not cpu if compile is None else compile)
    if is_forked() and (compile or is_transformed()):
        raise RuntimeError(
            "This process was forked after JAX had started, so compiled work would hang. "
            'Start workers with multiprocessing.get_context("spawn"), or pass NumPy arrays '
            "and compile=False."
        )
    keep_freed_blocks()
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


def _outermost(given: Any) -> list[Any]:
    """The arrays in a list of arguments, without a walk through every cell of a nested list."""
    return jax.tree.leaves(given, lambda node: node is not given and isinstance(node, list | dict))


def _is_on_accelerator(leaf: Any) -> bool:
    concrete = isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)
    return concrete and any(device.platform != "cpu" for device in leaf.devices())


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


def stage(*static_names: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Mark a pure function of arrays as a unit that runs on either executor.

    `static_names` are as in `jax.jit`.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        nested = jax.jit(function, static_argnames=static_names)
        names = function.__code__.co_varnames[: function.__code__.co_argcount]

        @functools.cache
        def outermost() -> Any:
            options = _compiler_options()
            return jax.jit(function, static_argnames=static_names, compiler_options=options)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            if is_transformed():
                return nested(*args, **kwargs)
            if (compiles := _compiles.get()) is None:
                if not is_eager((args, kwargs)):
                    return nested(*args, **kwargs)
                with executing([*args, *kwargs.values()]):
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
                result = outermost()(**arguments, **fixed)
            return fetch(result) if on_cpu() and fixed.get("mesh") is None else result

        return call

    return decorate

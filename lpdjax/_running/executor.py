"""Stages: the compiled pieces from which a fit is assembled.

The Python that joins the stages does no arithmetic. Given concrete arrays it can look at
a stage's result and skip the rest; under a transformation the same code traces whole; and
given shapes alone it names the programs to come, so that they compile side by side.
"""

import contextvars
import functools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state

from lpdjax._running.threads import cpu_count, with_caller_settings

P = ParamSpec("P")
R = TypeVar("R")

# The older emitters compile in about half the time, and compilation is most of a first call.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}

_compile_ahead: contextvars.ContextVar[Callable[[Any], None] | None] = contextvars.ContextVar(
    "compile_ahead", default=None
)
_rehearsed: set[Any] = set()


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being transformed, so that its value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_eager(tree: Any) -> bool:
    """Whether computing on these leaves gives values, as it does not inside any `jit`."""
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return current == get_opaque_trace_state() and not is_traced(tree)


def is_rehearsal() -> bool:
    """Whether stages are returning shapes in place of values."""
    return _compile_ahead.get() is not None


@functools.cache
def _compiler_options() -> dict[str, Any]:
    def is_known(name: str) -> bool:
        try:
            jax.jit(lambda: None, compiler_options={name: _CPU_OPTIONS[name]}).lower().compile()
        except jax.errors.JaxRuntimeError:  # XLA's options come and go between versions
            return False
        return True

    on_cpu = jax.default_backend() == "cpu"
    return {name: value for name, value in _CPU_OPTIONS.items() if on_cpu and is_known(name)}


def stage(*static_names: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`jax.jit`, with quicker compilation when the call is not inside another one."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        nested = jax.jit(function, static_argnames=static_names)

        @functools.cache
        def outermost() -> Any:
            options = _compiler_options()
            return jax.jit(function, static_argnames=static_names, compiler_options=options)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            if not is_eager((args, kwargs)):
                return nested(*args, **kwargs)
            if (compile_ahead := _compile_ahead.get()) is None:
                return outermost()(*args, **kwargs)
            traced = outermost().trace(*args, **kwargs)
            compile_ahead(traced.lower())
            return traced.out_info

        return call

    return decorate


def rehearse(function: Callable[..., Any], *args: Any) -> None:
    """Compile, on every core, the stages that `function(*args)` is about to run one by one."""
    if not is_eager(args) or is_rehearsal():
        return
    leaves, structure = jax.tree.flatten(args)
    signature = function, structure, tuple(jax.typeof(leaf) for leaf in leaves)
    if signature in _rehearsed:
        return
    _rehearsed.add(signature)
    pending: list[Future[Any]] = []
    with ThreadPoolExecutor(cpu_count()) as pool:
        token = _compile_ahead.set(
            lambda lowered: pending.append(pool.submit(with_caller_settings(lowered.compile)))
        )
        try:
            function(*args)
        finally:
            _compile_ahead.reset(token)
    for compilation in pending:
        compilation.result()

"""Stages: pure functions that run on NumPy as they stand, or compiled by XLA.

NumPy starts at once, and is the quicker at large products. XLA is the quicker at long loops and
at passes over a table, but must first compile. So a stage runs on NumPy until the steps that it
has taken at one shape would have paid for compiling it. What has paid is fixed when a call
starts, and no clock is read, so a script gives the same bits on every run.
"""

import collections
import contextlib
import contextvars
import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from lpdjax._running.mesh import without_ambient_mesh
from lpdjax._running.threads import blas_threads_shared, cpu_count
from lpdjax._running.tracing import fetch, is_eager, is_transformed

P = ParamSpec("P")
R = TypeVar("R")

# A step is one turn of a loop, or a pass over this many cells: about 0.1 ms more on NumPy.
_CELLS_PER_STEP = 1000
_STEPS_TO_COMPILE = 12_000  # a stage with loops
_STAGES_TO_A_LOOP = 5  # so many ordinary stages compile in that time
_LARGE_PRODUCT = 2_000_000  # cells; from here BLAS gains more than a loop's overhead loses
_FITS_TO_COMPILE = 120  # a call of so many compiles its solver from the start
_MOST_SHAPES = 10_000  # that the ledger remembers

# The older emitters, where XLA still has them, compile in about half the time.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}


class _Ledger:
    """The work of this process's finished calls, and the stages whose compiling it has paid for."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.steps: collections.Counter[Hashable] = collections.Counter()
        self.paid: frozenset[Hashable] = frozenset()

    def add(self, shape: tuple[int, ...], steps: dict[Hashable, int], compiled: int) -> None:
        """A stage pays by its own steps, on any table; or with the rest of a call that repeats.

        The second way makes one pause of what would be many, and leaves no stage to hold the
        interpreter's lock while the others run in threads.
        """
        whole = (sum(steps.values()) + compiled) * _STAGES_TO_A_LOOP // max(len(steps), 1)
        credits = steps | dict.fromkeys([shape, *((shape, key) for key in steps)], whole)
        with self.lock:
            if len(self.steps) > _MOST_SHAPES:
                self.steps.clear()
            self.steps.update(credits)
            self.paid |= {key for key in credits if self.steps[key] >= _STEPS_TO_COMPILE}


@dataclasses.dataclass(frozen=True)
class _Choice:
    """One call's choice of executor, which its worker threads share."""

    compile: bool | None
    paid: frozenset[Hashable]
    shape: tuple[int, ...]
    n_fits: int
    steps: collections.Counter[Hashable] = dataclasses.field(default_factory=collections.Counter)
    compiled: list[int] = dataclasses.field(default_factory=list)  # XLA's time, in NumPy's steps
    lock: Any = dataclasses.field(default_factory=threading.Lock)

    def count(self, key: Hashable, steps: int) -> None:
        with self.lock:
            self.steps[key] += steps


class _Steps(threading.local):
    taken = 0


_ledger, _steps = _Ledger(), _Steps()
_choice: contextvars.ContextVar[_Choice | None] = contextvars.ContextVar("choice", default=None)
_started_in: list[int] = []  # the process in which a call first started JAX's threads


def count_steps(steps: int) -> None:
    _steps.taken += steps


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


@contextlib.contextmanager
def executing(
    given: Any = None,
    compile: bool | None = None,
    shape: tuple[int, ...] = (),
    n_fits: int = 1,
    needs_xla: bool = False,
) -> Iterator[None]:
    """Fix the executor of every stage in the block. Inside another such block, that one holds.

    `given` is the data as the caller passed it, and `n_fits` how many fits of a table of
    `shape` are to come.
    """
    if compile is not None and compile is not True and compile is not False:
        raise ValueError(f"compile must be None, True or False, got {compile!r}.")
    if _choice.get() is not None:
        yield
        return
    on_device = any(isinstance(leaf, jax.Array) for leaf in _outermost(given))
    if needs_xla or (compile is None and (on_device or not on_cpu())):
        compile = True
    if is_forked():
        if compile or is_transformed():
            raise RuntimeError(
                "This process was forked after JAX had started, so compiled work would hang. "
                'Start workers with multiprocessing.get_context("spawn"), or pass NumPy arrays '
                "and compile=False."
            )
        compile = False
    choice = _Choice(compile, _ledger.paid, shape, n_fits)
    token = _choice.set(choice)
    try:
        with without_ambient_mesh(), _blas_threads_for(shape):
            yield
    finally:
        _choice.reset(token)
    if compile is None:
        _ledger.add(shape, dict(choice.steps), sum(choice.compiled))


def _blas_threads_for(shape: tuple[int, ...]) -> contextlib.AbstractContextManager[Any]:
    """On small products BLAS's threads gain nothing, and on a busy machine they lose tenfold."""
    small = bool(shape) and max(shape) * shape[-1] < _LARGE_PRODUCT
    return blas_threads_shared(cpu_count()) if small else contextlib.nullcontext()


def _outermost(given: Any) -> list[Any]:
    """The arrays in a list of arguments, without a walk through every cell of a nested list."""
    return jax.tree.leaves(given, lambda node: node is not given and isinstance(node, list | dict))


def may_compile() -> bool:
    choice = _choice.get()
    return choice is None or choice.compile is not False


def always_compiles() -> bool:
    """Whether every new shape costs a compilation, so that few shapes beat snug ones."""
    choice = _choice.get()
    return is_transformed() or (choice is not None and choice.compile is True)


def useful_threads(n_jobs: int) -> int:
    """How many of this call's jobs to run at once. On NumPy they queue for the interpreter."""
    choice, cores = _choice.get(), cpu_count()
    if choice is not None and not choice.compile:
        if np.prod(choice.shape) >= _LARGE_PRODUCT:
            return min(n_jobs, cores, max(2, cores // 2))
        compiled = choice.n_fits >= _FITS_TO_COMPILE or choice.shape in choice.paid
        if choice.compile is False or not compiled:
            return 1
    # A handful of jobs all start at once, so that no core idles through the last of them.
    return n_jobs if n_jobs <= 3 * cores else cores + 1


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


def stage(
    *static_names: str, steps: int = 1, products: bool = False
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Mark a pure function of arrays as a unit that runs on either executor.

    Args:
        static_names: As in `jax.jit`.
        steps: About how many turns its loops take in one fit, so that a call of many fits can
            compile it from the start.
        products: Its time goes to matrix products, so that on large arrays XLA gains too little.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        nested = jax.jit(function, static_argnames=static_names)
        names = function.__code__.co_varnames[: function.__code__.co_argcount]

        @functools.cache
        def outermost() -> Any:
            options = _compiler_options()
            return jax.jit(function, static_argnames=static_names, compiler_options=options)

        def run(choice: _Choice, arguments: dict[str, Any]) -> Any:
            fixed = {name: arguments.pop(name) for name in static_names if name in arguments}
            leaves, structure = jax.tree.flatten(arguments)
            kinds = tuple((getattr(v, "shape", ()), getattr(v, "dtype", None)) for v in leaves)
            key = function, structure, kinds, tuple(fixed.values())
            cells = max((getattr(leaf, "size", 1) for leaf in leaves), default=1)
            passes = 0 if products else cells // _CELLS_PER_STEP
            compile = choice.compile
            if compile is None:
                repeated = (choice.shape, key) in choice.paid
                # Within one call, the passes alone seldom repay their compiling.
                coming = choice.n_fits * (steps + passes // 4)
                pays = key in choice.paid or coming >= _STEPS_TO_COMPILE
                compile = repeated or pays
                if products and cells >= _LARGE_PRODUCT:
                    # Loops still gain a third. But folds bring several shapes, each to compile.
                    # All of a fit's stages move, since BLAS's idle threads would slow XLA's.
                    compile = repeated and choice.n_fits == 1
            if compile:
                choice.compiled.append(steps // 10 + passes)
                wide = any(dtype == np.float64 for _, dtype in kinds if dtype is not None)
                with jax.enable_x64(True) if wide else contextlib.nullcontext():
                    result = outermost()(**arguments, **fixed)
                return fetch(result) if on_cpu() and fixed.get("mesh") is None else result
            if any(isinstance(leaf, jax.Array) for leaf in leaves):
                arguments = fetch(arguments)
            before = _steps.taken
            with np.errstate(all="ignore"):  # as in XLA, the unused branch of a `where` is silent
                result = function(**arguments, **fixed)  # type: ignore[call-arg]
            count_steps(1 + passes)
            choice.count(key, _steps.taken - before)
            return result

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            if is_transformed():
                return nested(*args, **kwargs)
            arguments = dict(zip(names, args, strict=False), **kwargs)
            if (choice := _choice.get()) is not None:
                return run(choice, arguments)
            if not is_eager(arguments):
                return nested(*args, **kwargs)
            with executing(arguments):
                return call(*args, **kwargs)

        return call

    return decorate

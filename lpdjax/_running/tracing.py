"""Whether values can be read. The other layers ask only through these few functions."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from lpdjax._running.record import Record

P = ParamSpec("P")
R = TypeVar("R")

_ON_HOST = {np.ndarray, type(None), bool, int, float, str, *np.sctypeDict.values()}

with jax.core.eval_context():
    _NO_TRANSFORMATION = get_opaque_trace_state()


def is_transformed() -> bool:
    """Whether this thread is inside a `jit`, a `vmap` or the like."""
    return get_opaque_trace_state() != _NO_TRANSFORMATION


def holds_jax(trees: Iterable[Any]) -> bool:
    """Whether any leaf is one of JAX's arrays. A fit asks a thousand times, so it must be quick."""
    for tree in trees:
        if type(tree) in _ON_HOST:
            continue
        if isinstance(tree, tuple | Record):
            found = holds_jax(tree if isinstance(tree, tuple) else vars(tree).values())
        else:
            found = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree))
        if found:
            return True
    return False


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being transformed, so that its value cannot be read."""
    if not holds_jax((tree,)):
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_eager(tree: Any = None) -> bool:
    """Whether computing on these leaves gives values, as it does not inside any `jit`."""
    return not is_transformed() and not is_traced(tree)


def surely(flag: Any) -> bool:
    """Whether a flag is known to hold everywhere. It lets concrete work take a short cut."""
    if type(flag) is np.bool_:
        return bool(flag)
    if type(flag) is np.ndarray:
        return np.count_nonzero(flag) == flag.size
    return not isinstance(flag, jax.core.Tracer) and bool(np.asarray(flag).all())


def if_concrete(function: Callable[P, R]) -> Callable[P, R | None]:
    """Skip a check or a warning when an argument is traced; the fit's status judges it then."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R | None:
        return None if is_traced((args, kwargs)) else function(*args, **kwargs)

    return call


def fetch(tree: Any) -> Any:
    """Concrete leaves as NumPy arrays, on which arithmetic and indexing compile nothing."""
    if type(tree) is np.ndarray:
        return tree
    return jax.tree.map(
        lambda leaf: leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf), tree
    )

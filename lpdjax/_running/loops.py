"""Loops and branches: `lax`'s while tracing, and otherwise Python's."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from lpdjax._running.arrays import stack_leaves
from lpdjax._running.tracing import is_transformed

S = TypeVar("S")


def while_loop(unfinished: Callable[[S], Any], step: Callable[[S], S], state: S) -> S:
    if is_transformed():
        return lax.while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def fori_loop(start: Any, stop: Any, step: Callable[[Any, S], S], state: S) -> S:
    if is_transformed():
        return lax.fori_loop(start, stop, step, state)
    for index in range(start, stop):
        state = step(index, state)
    return state


def scan(step: Callable[[S, Any], tuple[S, Any]], state: S, inputs: Any) -> tuple[S, Any]:
    if is_transformed():
        return lax.scan(step, state, inputs)
    leaves, structure = jax.tree.flatten(inputs)
    outputs = []
    for each in zip(*map(np.asarray, leaves), strict=True):
        state, output = step(state, jax.tree.unflatten(structure, each))
        outputs.append(output)
    return state, stack_leaves(outputs)


def map_rows(function: Callable[[Any], Any], inputs: Any) -> Any:
    """The function of each entry along the inputs' first axis, one after another, stacked."""
    return scan(lambda _, each: (None, function(each)), None, inputs)[1]


def only_if(flag: Any, work: Callable[[S], S], state: S) -> S:
    """`work(state)` or `state`. Under `vmap`, unlike `cond`, it is skipped if no lane wants it."""
    if not isinstance(flag, jax.core.Tracer):
        return work(state) if flag else state
    first: Any = flag, state
    return lax.while_loop(lambda now: now[0], lambda now: (now[0] & False, work(now[1])), first)[1]


def cond(flag: Any, if_true: Callable[[], S], if_false: Callable[[], S]) -> S:
    if isinstance(flag, jax.core.Tracer):
        return lax.cond(flag, if_true, if_false)
    return if_true() if flag else if_false()

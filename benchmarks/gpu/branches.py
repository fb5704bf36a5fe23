"""A GPU's branches, taken on a CPU, and a count of what would cost a GPU a trip to the host."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
from jax import lax

from lpdjax._running import executor


@contextlib.contextmanager
def as_if_on_a_gpu(left_on_device: int = 256) -> Iterator[None]:
    """Arrays of so many numbers stay on the device between stages, as only large ones do there."""
    with (
        mock.patch.object(executor, "_default_platform", lambda: "gpu"),
        mock.patch.object(executor, "_LEFT_ON_DEVICE", left_on_device),
    ):
        yield


def count_turns(function: Callable[..., Any], *arguments: Any) -> int:
    """The turns, one after another, of the loops whose length depends on the data."""
    turns: list[None] = []
    while_loop, fori_loop = lax.while_loop, lax.fori_loop

    def counted(step: Callable[..., Any]) -> Callable[..., Any]:
        def turn(*state: Any) -> Any:
            jax.debug.callback(lambda: turns.append(None))  # once, however many lanes there are
            return step(*state)

        return turn

    def counted_fori(start: Any, stop: Any, step: Callable[..., Any], state: Any) -> Any:
        fixed = isinstance(start, int) and isinstance(stop, int)
        return fori_loop(start, stop, step if fixed else counted(step), state)

    with (
        as_if_on_a_gpu(),
        mock.patch.object(lax, "while_loop", lambda go, step, x: while_loop(go, counted(step), x)),
        mock.patch.object(lax, "fori_loop", counted_fori),
    ):
        jax.clear_caches()  # what was traced before does not count, and this must not be reused
        jax.block_until_ready(jax.jit(function)(*arguments))
        jax.effects_barrier()
        jax.clear_caches()
    return len(turns)

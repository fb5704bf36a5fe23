"""Timing contenders side by side."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

_ROUNDS, _SECONDS, _MOST_WARM_UPS = 7, 6.0, 40
_LONG = 20.0
_SETTLE = 0.4  # threads and workers stay busy after a call, and would slow the next contender


class Timed(NamedTuple):
    result: Any
    first: float  # with any compilation that is still needed
    seconds: float  # the median of the later calls

    def __str__(self) -> str:
        return duration(self.seconds)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def once(work: Callable[[], Any]) -> tuple[Any, float]:
    time.sleep(_SETTLE)
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return result, time.perf_counter() - start


def _warm_up(work: Callable[[], Any]) -> None:
    """Repeat until the work that will move to XLA has done so."""
    start = time.perf_counter()
    for _ in range(_MOST_WARM_UPS):
        if time.perf_counter() - start > _SECONDS:
            break
        jax.block_until_ready(work())


def race(contenders: dict[str, Callable[[], Any]], rounds: int = 5) -> dict[str, Timed]:
    """Take turns, so that the machine's drift falls on all alike. Quick work gets more rounds.

    Contenders whose name begins with "lpdjax" are first brought to their steady state. Work that
    takes over 20 seconds is timed once.
    """
    firsts = {name: once(work) for name, work in contenders.items()}
    for name, work in contenders.items():
        if name.startswith("lpdjax") and firsts[name][1] < _LONG:
            _warm_up(work)
    taken: dict[str, list[float]] = {name: [] for name in contenders}
    for turn in range(max(rounds, _ROUNDS)):
        if turn >= rounds and sum(map(sum, taken.values())) > _SECONDS:
            break
        for name, work in contenders.items():
            # The quickest so far, since any one call may have paused to compile.
            quickest = min(firsts[name][1], *taken[name], np.inf)
            if quickest < _LONG or (name.startswith("lpdjax") and not taken[name]):
                taken[name].append(once(work)[1])
    return {name: Timed(*firsts[name], np.median(taken[name] or firsts[name][1])) for name in taken}


def times(ratio: float) -> str:
    return f"{ratio:.3g}x"

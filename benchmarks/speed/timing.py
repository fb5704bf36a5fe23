"""Timing contenders side by side."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

_CALLS = 6
_ENOUGH = 10.0  # seconds, after which a contender takes no more turns
_SETTLE = 0.15  # threads and workers stay busy after a call, and would slow the next contender


class Timed(NamedTuple):
    result: Any
    first: float
    seconds: float

    def __str__(self) -> str:
        return duration(self.seconds)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def once(work: Callable[[], Any]) -> tuple[Any, float]:
    time.sleep(_SETTLE)
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return result, time.perf_counter() - start


def race(contenders: dict[str, Callable[[], Any]], rounds: int = _CALLS) -> dict[str, Timed]:
    """Take turns, so that the machine's drift falls on all alike.

    A contender whose name begins with "lpdjax" gets the mean of its first six calls, so that any
    pause counts. Another gets the median of its `rounds`. Slow work gets fewer of either.
    """
    results: dict[str, Any] = {}
    taken: dict[str, list[float]] = {name: [] for name in contenders}
    ours = {name for name in contenders if name.startswith("lpdjax")}
    for turn in range(_CALLS):
        for name, work in contenders.items():
            if (name in ours or turn < rounds) and sum(taken[name]) < _ENOUGH * (
                1 + (name in ours)
            ):
                results[name], seconds = once(work)
                taken[name].append(seconds)
    return {
        name: Timed(results[name], own[0], float((np.mean if name in ours else np.median)(own)))
        for name, own in taken.items()
    }


def race_compiled(programs: list[Callable[[], Any]]) -> list[Timed]:
    """The medians of jitted programs, once they are compiled."""
    for program in programs:
        jax.block_until_ready(program())
    return list(race({str(index): program for index, program in enumerate(programs)}).values())


def peak_in_tables(work: Callable[[], Any], X: np.ndarray) -> str:
    """The work's peak memory, over the table's own."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / X.nbytes:.1f}"


def times(ratio: float) -> str:
    return f"{ratio:.3g}x"

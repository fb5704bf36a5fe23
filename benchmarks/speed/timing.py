"""Timing contenders side by side."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

_ROUNDS, _SECONDS = 7, 6.0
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


def race(contenders: dict[str, Callable[[], Any]], rounds: int = 5) -> dict[str, Timed]:
    """Take turns, so that the machine's drift falls on all alike. Quick work gets more rounds.

    Work of a peer that takes over 20 seconds is timed once: it has nothing to compile.
    """
    firsts = {name: once(work) for name, work in contenders.items()}
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for turn in range(max(rounds, _ROUNDS)):
        if turn >= rounds and sum(map(sum, times.values())) > _SECONDS:
            break
        for name, work in contenders.items():
            if firsts[name][1] < 20 or name.startswith("lpdjax"):
                times[name].append(once(work)[1])
    return {name: Timed(*firsts[name], np.median(times[name] or firsts[name][1])) for name in times}


def verdict(value: float, limit: float, at_least: bool, unit: str = "x") -> list[str]:
    """The cells for a figure and its target."""
    met = value >= limit if at_least else value <= limit
    bound = "at least" if at_least else "at most"
    return [f"{value:.3g}{unit}", f"{bound} {limit:g}{unit}: {'met' if met else 'missed'}"]

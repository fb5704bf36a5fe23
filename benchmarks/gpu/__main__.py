"""Check each public call on a GPU against the host, then time the large ones beside it.

It prints Markdown, a row at a time, and exits with 1 if a row failed or was not reached. With no
GPU it takes a GPU's branches on the CPU, for one check and small tables.
"""

import argparse
import contextlib
import functools
import importlib.util
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax

import lpdjax
from benchmarks import hardware, markdown
from benchmarks.gpu.branches import as_if_on_a_gpu
from benchmarks.gpu.checks import CHECKS, compare, difference
from benchmarks.gpu.timings import Work, workloads
from benchmarks.speed.timing import duration, once, times
from lpdjax._running.threads import cpu_count

_PRECISIONS = ("float32", "float64")
_FAILED = "**failed**"


def _cells(work: Callable[[], list[str]]) -> list[str]:
    """One row's failure must not cost the others their turn on a borrowed machine."""
    try:
        return work()
    except Exception as error:
        traceback.print_exc()
        return [f"{_FAILED}: {type(error).__name__}"]


def _verdict(error: float, limit: float) -> str:
    return f"{error:.0e}" if error <= limit else f"{_FAILED}: {error:.0e} is over {limit:.0e}"


def _checked(name: str, precision: str) -> list[str]:
    return _cells(lambda: [_verdict(*compare(name, precision))])


def _timed(work: Work) -> list[str]:
    call = functools.partial(work.call, *work.table(), progress=False)
    (_, first), (found, later), (expected, host) = (
        once(functools.partial(call, compile=flag)) for flag in (True, True, False)
    )
    verdict = _verdict(difference(found, expected), work.limit)
    return [duration(first), duration(later), duration(host), times(host / later), verdict]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("--only", choices=["checks", "timings"])
    parser.add_argument("--small", action="store_true", help="as with no GPU")
    parser.add_argument("--minutes", type=float, default=7, help="start no timing after so many")
    asked, start, rows = parser.parse_args(), time.monotonic(), []
    on_cpu = jax.default_backend() == "cpu"
    small = asked.small or on_cpu
    warnings.simplefilter("ignore", lpdjax.DataWarning)
    warnings.simplefilter("error", lpdjax.ConvergenceWarning)
    jax.config.update("jax_enable_compilation_cache", False)

    def show(*cells: str) -> None:
        rows.append(f"| {' | '.join(cells)} |")
        print(rows[-1], flush=True)

    print(f"{hardware.describe('scipy', 'numba')}.")
    if on_cpu:
        print("There is no GPU, so these are CPU figures, of a small version.")
    if importlib.util.find_spec("threadpoolctl") is None:
        print("threadpoolctl is absent, so the host's threads compete with BLAS's, which slows it.")
    with as_if_on_a_gpu() if on_cpu else contextlib.nullcontext():
        if asked.only != "timings":
            print(f"\n{markdown.table(['Difference from the host', *_PRECISIONS], [])}", flush=True)
            with ThreadPoolExecutor(cpu_count()) as pool:  # most of the time goes in compiling
                names = list(CHECKS)[:1] if small else CHECKS
                jobs = {n: [pool.submit(_checked, n, each) for each in _PRECISIONS] for n in names}
                for name, own in jobs.items():
                    show(name, *(job.result()[0] for job in own))
        if asked.only != "checks":
            header = ["Work", "First call", "Later call", "Host", "Host over later", "Difference"]
            print(f"\n{markdown.table(header, [])}", flush=True)
            for work in workloads(small):
                late = time.monotonic() - start > 60 * asked.minutes
                cells = (
                    [f"{_FAILED}: out of time"] if late else _cells(functools.partial(_timed, work))
                )
                show(work.name, *cells)
    print(f"\nIt took {duration(time.monotonic() - start)}.")
    return int(any(_FAILED in row for row in rows))


if __name__ == "__main__":
    sys.exit(main())

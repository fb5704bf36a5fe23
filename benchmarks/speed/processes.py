"""First calls, memory and scaling, each measured in a process of its own."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import markdown
from benchmarks.speed import pipeline, problems
from benchmarks.speed.timing import duration, once, verdict

_HEADER = ["Work", "Measured", "Figure", "Target"]


class _Run(NamedTuple):
    import_jax: float
    first: float
    warm: float
    idle: int
    peak: int
    data: int


def _run(
    problem: problems.Problem,
    function: str = "fit_path",
    repeats: int = 0,
    copies: int = 0,
    **options: Any,
) -> _Run:
    """With `copies`, the table is that many of the problem's, in a mapped file."""
    X, y = problem
    with tempfile.TemporaryDirectory() as folder:
        shape = max(copies, 1) * len(X), X.shape[1]
        table = np.lib.format.open_memmap(Path(folder, "X.npy"), "w+", X.dtype, shape)
        table.reshape(-1, *X.shape)[:] = X
        table.flush()
        del table
        np.save(Path(folder, "y.npy"), np.tile(y, max(copies, 1)))
        settings = json.dumps([function, options, copies > 0, repeats])
        command = [sys.executable, "-m", "benchmarks.speed.child", folder, settings]
        return _Run(*json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def _median_run(problem: problems.Problem, **options: Any) -> _Run:
    return _Run(*np.median([_run(problem, **options) for _ in range(3)], axis=0))


def first_calls() -> str:
    large = problems.factor_model()
    ours, small = _median_run(large, lambda_min_ratio=0.05), _median_run(problems.paper_design())
    rival = once(lambda: pipeline.fit(*large, 0.05))[1]
    grams = (ours.peak - ours.idle - ours.data) / (4 * 4183**2)
    rows = [
        [
            "First call, p=4183",
            f"{duration(ours.first)}; the pipeline takes {duration(rival)}",
            *verdict(rival / ours.first, 3, True),
        ],
        [
            "First call, p=500",
            f"{duration(small.first)}; `import jax` takes {duration(small.import_jax)}",
            *verdict(small.first / small.import_jax, 3, False),
        ],
        [
            "Peak memory, p=4183",
            f"{(ours.peak - ours.idle) / 1e6:.0f} MB above idle; data {ours.data / 1e6:.0f} MB",
            *verdict(grams, 6, False, " Gram matrices"),
        ],
    ]
    few, many = (
        _run(problems.paper_design(), "bolasso", n_boot=count, lam=1.0) for count in (100, 1000)
    )
    peaks = f"{few.peak / 1e6:.0f} MB, then {many.peak / 1e6:.0f} MB"
    results = f"the results grow by {900 * 500 * 4 / 1e6:.1f} MB"
    rows.append(
        [
            "Peak memory, 100 then 1,000 replicates",
            peaks,
            f"{(many.peak - few.peak) / 1e6:+.0f} MB",
            results,
        ]
    )
    return markdown.table(_HEADER, rows)


def _float32(n: int, p: int) -> problems.Problem:
    X, y = problems.factor_model(n, p)
    return X.astype(np.float32), y


def _growth(
    work: str, small: _Run, large: _Run, law: str, expected: float, limit: float
) -> list[str]:
    times = f"{duration(small.warm)}, then {duration(large.warm)}"
    return [work, times, *verdict(large.warm / small.warm / expected, limit, False, f"x {law}")]


def scaling() -> str:
    block = _float32(200_000, 500)
    short, tall = _run(block, repeats=3, copies=1), _run(block, repeats=1, copies=10)
    options: dict[str, Any] = {"repeats": 3, "lambda_min_ratio": 0.05}
    narrow, wide = (
        _run(_float32(500, p), probabilities="independent", **options) for p in (10_000, 100_000)
    )
    usual, dense = (_run(_float32(867, p), **options) for p in (4183, 20_000))
    rows = [
        [
            "n=2,000,000, p=500, from a mapped file",
            "peak memory",
            *verdict(tall.peak / 1e9, 1.5, False, " GB"),
        ],
        _growth("the same, from n=200,000", short, tall, "linear", 10, 1.3),
        [
            "n=500, p=100,000, independent gaps",
            "peak memory",
            *verdict(wide.peak / 1e9, 4, False, " GB"),
        ],
        _growth("the same, from p=10,000", narrow, wide, "linear", 10, 1.5),
        [
            "n=867, p=20,000, pair counts",
            f"peak memory {dense.peak / 1e9:.2f} GB",
            *verdict(dense.peak / (4 * 20_000**2), 3, False, " Gram matrices"),
        ],
        _growth("the same, from p=4183", usual, dense, "quadratic", (20_000 / 4183) ** 2, 1.3),
    ]
    return markdown.table(_HEADER, rows)

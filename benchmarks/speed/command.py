"""The whole command on a real study, against the imports that it cannot do without."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import markdown, real_data
from benchmarks.speed.timing import duration, once, times

_IMPORTS = "import jax, pandas, matplotlib.pyplot"
_STUDY = "--response ibd --family binomial --log --keep age --test-where cohort=validation"
_ROUNDS = 5


def report() -> str:
    if not real_data.available():
        return f"{real_data.UNAVAILABLE}."
    fit = ["-m", "lpdjax", "fit", str(real_data.ibd_file()), *_STUDY.split()]
    with tempfile.TemporaryDirectory() as folder:
        everything = ["--panel", "--intervals", "--report", str(Path(folder, "report.html"))]
        calls = {
            f"`{_IMPORTS}`": ["-c", _IMPORTS],
            "`lpdjax fit` on IBD, with `--test-where`": fit,
            "And with `--panel`, `--intervals` and `--report`": [*fit, *everything],
        }
        # In turns, so that the machine's drift falls on all alike. The first fills the caches.
        rounds = [[_seconds(words) for words in calls.values()] for _ in range(1 + _ROUNDS)]
    seconds = np.median(rounds[1:], axis=0)
    rows = [
        [name, duration(own), times(own / seconds[0])]
        for name, own in zip(calls, seconds, strict=True)
    ]
    return markdown.table(["A whole process", "Time", "Against the imports"], rows)


def _seconds(words: list[str]) -> float:
    return once(lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True))[
        1
    ]

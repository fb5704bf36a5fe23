"""Running the repetitions, a vmapped batch at a time, and keeping each batch on disk."""

import functools
import json
import re
import zlib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from tqdm import tqdm

from benchmarks.paper import fixed_step
from benchmarks.paper.estimators import ESTIMATORS, Call, assess
from benchmarks.paper.plan import Cell, Setting
from lpdjax import simulate
from lpdjax._base.writing import replacing
from lpdjax._running.arrays import index_leaves

Results = dict[tuple[Setting, str], pd.DataFrame]  # a row to a repetition


def run(cells: list[Cell], folder: Path, batch: int | None = None) -> Results:
    """Compute the repetitions that `folder` does not yet hold."""
    folder.mkdir(parents=True, exist_ok=True)
    files = [
        folder / (re.sub(r"[^\w.]+", "-", f"{c.setting} {c.estimator}") + ".json") for c in cells
    ]
    kept = [json.loads(file.read_text()) if file.exists() else [] for file in files]
    done = sum(min(len(rows), cell.repetitions) for cell, rows in zip(cells, kept, strict=True))
    total = sum(cell.repetitions for cell in cells)
    with tqdm(total=total, initial=done, unit="fit", mininterval=1) as bar:
        for cell, file, rows in zip(cells, files, kept, strict=True):
            bar.set_description(f"{cell.setting}: {cell.estimator}", refresh=False)
            width = batch or _default_batch(cell)
            while (left := cell.repetitions - len(rows)) > 0:
                # A whole batch even at the end, since a shorter one would be compiled anew.
                rows += _repetitions(cell, len(rows) + np.arange(width))[:left]
                with replacing(file) as stream:
                    stream.write(json.dumps(rows).encode())
                bar.update(min(width, left))
    return {
        (cell.setting, cell.estimator): pd.DataFrame(rows[: cell.repetitions])
        for cell, rows in zip(cells, kept, strict=True)
    }


def _default_batch(cell: Cell) -> int:
    if jax.default_backend() != "cpu":
        return min(cell.repetitions, 25)
    # On a CPU the lanes wait for the slowest, and the comparators' lanes differ most.
    return 1 if cell.estimator.startswith(("CoCo", "NCL")) else 2


def _repetitions(cell: Cell, numbers: np.ndarray) -> list[dict[str, float]]:
    samples = draw(cell.setting, numbers)
    if cell.estimator == fixed_step.NAME:  # in NumPy, so there is nothing to vmap
        return [fixed_step.assess(index_leaves(samples, i)) for i in range(len(numbers))]
    found = jax.device_get(_assess(_pose(cell.estimator, samples), samples.beta))
    return pd.DataFrame(found).to_dict("records")


@functools.partial(jax.jit, static_argnames="setting")
def draw(setting: Setting, numbers: np.ndarray) -> simulate.Sample:
    """Repetition i of a setting is the same data for every estimator, in any batch."""
    key = jax.random.key(zlib.crc32(str(setting).encode()))
    return jax.vmap(lambda i: simulate.draw(jax.random.fold_in(key, i), **setting._asdict()))(
        numbers
    )


@functools.partial(jax.jit, static_argnames="estimator")
def _pose(estimator: str, samples: simulate.Sample) -> Call:
    return jax.vmap(ESTIMATORS[estimator])(samples)


_assess = jax.jit(jax.vmap(assess))

"""A biobank's cohort: the fill's time and memory, and Cox's `auto` beside adelie.

For another size: `python -m benchmarks.speed.cohort --shape 50000 3000 --alone`.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import lpdjax
from benchmarks import markdown
from benchmarks.speed import peers
from benchmarks.speed.child import _peak_bytes
from benchmarks.speed.timing import duration, once, peak_in_tables, race, times
from lpdjax._fill.calibration import calibrate

_SHAPE = 20_000, 1500
_PANELS, _NOT_RUN, _EVENTS = 4, 0.1, 0.03


def cohort(n: int, p: int, scattered: float = 0.0) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """In float32. Twenty factors span the table, and each panel has thirty lesser ones."""
    rng = np.random.default_rng(0)
    normal = partial(rng.standard_normal, dtype=np.float32)
    X, factors = np.empty((n, p), np.float32), normal((n, 20))
    panels = np.array_split(X, _PANELS, axis=1)
    for panel in panels:
        width, sizes = panel.shape[1], 2 * np.arange(2, 32, dtype=np.float32)
        panel[:] = factors @ normal((20, width)) / 20**0.5 + normal((n, width)) / 2
        panel += normal((n, 30)) / sizes @ normal((30, width))
    risk = X[:, rng.choice(p, 20, replace=False)] @ rng.choice([-1.0, 1.0], 20)
    time = rng.exponential(size=n) * np.exp(-risk / risk.std())
    for panel in panels:
        panel[rng.random(n) < _NOT_RUN] = np.nan
        panel[rng.random(panel.shape, np.float32) < scattered] = np.nan
    end = np.quantile(time, _EVENTS)
    return X, (np.minimum(time, end), (time < end).astype(float))


def _fill(name: str, X: np.ndarray) -> list[str]:
    z, fill = np.nan_to_num(X), partial(calibrate, X, np.ones(len(X), X.dtype))
    ours, gram = race({"lpdjax": fill, "gram": lambda: z.T @ z}).values()
    rival = f"{gram}, a Gram matrix"
    return [name, str(ours), rival, times(ours.seconds / gram.seconds), peak_in_tables(fill, X)]


def _auto(X: np.ndarray, y: Any, end: float | None = None) -> Callable[[], Any]:
    return partial(lpdjax.cv_path, X, None, y, family="cox", method="auto", lambda_min_ratio=end)


def _beside_adelie(X: np.ndarray, y: Any) -> Iterator[list[str]]:
    (cv, short), default, theirs = once(_auto(X, y, 0.1)), once(_auto(X, y))[1], None
    if peers.INSTALLED:
        z, labels, taken = peers.mean_imputed(X.astype(float)), np.arange(len(X)) % 5, []
        for rows in (labels != fold for fold in range(6)):
            given = (
                np.asfortranarray(z[rows]),
                (y[0][rows], y[1][rows]),
                np.asarray(cv.lambdas, float),
            )
            path = partial(peers.grpnet, "cox", *given, 7)
            taken.append([once(partial(path, threads))[1] for threads in peers.THREADS])
        theirs = np.sum(taken, axis=0).min()
    for name, seconds, end in ("its default grid", default, None), ("to 0.1", short, 0.1):
        rival = f"{duration(theirs)}, adelie's six paths to 0.1" if theirs else ""
        ratio = times(seconds / theirs) if theirs else ""
        yield [
            f"Cox `auto`, {name}",
            duration(seconds),
            rival,
            ratio,
            peak_in_tables(_auto(X, y, end), X),
        ]


def report(shape: tuple[int, int] = _SHAPE) -> str:
    X, y = cohort(*shape)
    lpdjax.fit_path(np.eye(3), None, [1.0, 2, 3])  # loads the native code
    rows = [
        _fill("The fill", X),
        _fill("The fill, with 2% more gaps at random", cohort(*shape, scattered=0.02)[0]),
        *_beside_adelie(X, y),
    ]
    header = [f"{shape[0]} by {shape[1]}", "lpdjax", "Beside", "Ours over it", "Memory, in tables"]
    return markdown.table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.cohort", description=__doc__)
    parser.add_argument("--shape", nargs=2, type=int, default=_SHAPE, metavar=("N", "P"))
    parser.add_argument("--alone", action="store_true", help="only `auto`, for the peak memory")
    given = parser.parse_args()
    warnings.simplefilter("ignore", lpdjax.DataWarning)
    warnings.simplefilter("error", lpdjax.ConvergenceWarning)
    if given.alone:
        seconds = once(_auto(*cohort(*given.shape)))[1]
        print(f"Cox auto: {duration(seconds)}; the process peaked at {_peak_bytes() / 1e9:.2f} GB")
    else:
        print(report(given.shape))


if __name__ == "__main__":
    main()

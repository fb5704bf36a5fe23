"""What it costs to learn the fill once, from all the rows, and not in each fold or replicate."""

import warnings

import numpy as np

import lpdjax
from benchmarks import markdown

_SHAPES, _REPETITIONS = ((100, 30), (80, 160)), 30
_FACTORS, _SIGNALS, _MISSING, _NEW_ROWS = 4, 5, 0.3, 1000
_SELECTION = {"q": 6, "cutoff": 0.7, "n_pairs": 10, "assumption": "none", "compile": False}


def draw(n: int, p: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Factors hold half of each column's variance. The first columns are the signals."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, _FACTORS)) @ rng.normal(size=(_FACTORS, p)) / np.sqrt(_FACTORS)
    X += rng.normal(size=(n, p))
    y = X[:, :_SIGNALS].sum(axis=1) + 2 * rng.normal(size=n)
    return np.where(rng.random(X.shape) < _MISSING, np.nan, X), y


def errors(n: int, p: int, seed: int) -> tuple[float, float, float]:
    """At one lambda: the shared fill's CV error, the refilled one's, and that on new rows."""
    X, y = draw(n + _NEW_ROWS, p, seed)
    shared, refilled = (
        lpdjax.cv_path(
            X[:n], None, y[:n], lambdas=[0.3], method=lpdjax.Calibrated(refill), compile=False
        )
        for refill in (False, True)
    )
    new = np.mean((np.asarray(shared.predict(X[n:])) - y[n:]) ** 2)
    return np.asarray(shared.score).item(), np.asarray(refilled.score).item(), float(new)


def false_selections(n: int, p: int, seed: int) -> tuple[int, int, float]:
    """With the shared fill: among the null columns, where y is noise, and the bound on each."""
    X, y = draw(n, p, seed)
    with warnings.catch_warnings(action="ignore", category=lpdjax.DataWarning):
        signal, noise = (
            lpdjax.stability_selection(X, None, own, method="calibrated", **_SELECTION)
            for own in (y, np.random.default_rng([seed, 1]).normal(size=n))
        )
    false = np.asarray(signal.selected)[_SIGNALS:].sum(), np.asarray(noise.selected).sum()
    return *false, float(signal.pfer)


def _row(n: int, p: int) -> list[str]:
    def with_error(values: np.ndarray) -> str:
        return f"{values.mean():.2f} ({values.std(ddof=1) / np.sqrt(len(values)):.2f})"

    seeds = range(_REPETITIONS)
    shared, refilled, new = np.transpose([errors(n, p, seed) for seed in seeds])
    signal, noise, bound = np.transpose([false_selections(n, p, seed) for seed in seeds])
    figures = map(with_error, (shared, shared - refilled, shared - new, signal, noise))
    return [f"n={n}, p={p}", *figures, f"{bound[0]:.2f}"]


def report() -> str:
    header = ["Size", "CV error", "Less that of `refill=True`", "Less that on new rows"]
    header += ["False selections", "Where y is noise", "Their bound"]
    return markdown.table(header, [_row(*shape) for shape in _SHAPES])

"""How often the intervals of `evaluate` and `nested_cv` cover, and how steady a validation is.

The truth is a fitted model's own performance in a large population. Column 0 is a covariate that
always matters, and the baseline is the model of it alone.
"""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import lpdjax
from benchmarks import markdown, real_data
from lpdjax._calls.judging import Forecast, beside_outcomes
from lpdjax._input.cohort import read_cohort
from lpdjax._input.data import read_data
from lpdjax._measures.catalogue import statistics_of

_KEPT = Path("build/accuracy")
_MEASURES = {"gaussian": "r2", "binomial": "auc", "cox": "concordance"}
_TITLES = {"gaussian": "R^2", "binomial": "AUC", "cox": "C"}
_MARKERS = {"noise": 0.0, "weak": 0.35, "strong": 0.9}  # each of three markers' coefficient
_P, _GAPS, _CORRELATION = 20, 0.15, 0.3
_KEEP = lpdjax.Lasso({0: 0})
N_VALIDATIONS, N_COHORTS = 1000, {60: 60, 200: 25}


def _draw(rng: np.random.Generator, family: str, markers: str, n: int) -> tuple[np.ndarray, Any]:
    X = rng.normal(size=(n, _P))
    X[:, 1:] = (1 - _CORRELATION) ** 0.5 * X[:, 1:] + _CORRELATION**0.5 * rng.normal(size=(n, 1))
    eta = 0.8 * X[:, 0] + _MARKERS[markers] * (X[:, 1] - X[:, 2] + X[:, 3])
    X[:, 1:][rng.random((n, _P - 1)) < _GAPS] = np.nan
    if family == "cox":
        death, leaving = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
        return X, (np.minimum(death, leaving), death <= leaving)
    return X, eta + rng.normal(size=n) if family == "gaussian" else eta + rng.logistic(size=n) > 0.7


def _rows(y: Any, rows: np.ndarray) -> Any:
    return tuple(own[rows] for own in y) if isinstance(y, tuple) else y[rows]


def _options(family: str) -> dict[str, Any]:
    return {"family": family, "method": "calibrated", "penalty": _KEEP, "n_lambdas": 20}


def _models(X: np.ndarray, y: Any, family: str, panel: bool = False) -> tuple[Any, Any]:
    fit = lpdjax.fit_panel if panel else lpdjax.cv_path
    options = {"family": family, "keep": [0]} if panel else _options(family)
    return fit(X, None, y, **options), lpdjax.fit_panel(
        X, None, y, keep=0, markers=[], family=family
    )


def _truth(models: tuple[Any, Any], X: np.ndarray, y: Any, family: str) -> tuple[float, float]:
    """The measure and its gain, without the intervals that `evaluate` would spend time on."""
    data = read_data(X, None, y, None, family)
    cohort, values = read_cohort(data, data.outcome, None, None), []
    for model in models:
        link = np.asarray(model.predict(X, kind="link"), float)[:, None]
        held = beside_outcomes(Forecast(link, link[:, :0]), cohort, cohort.used, 0)
        values.append(float(statistics_of(held)[_MEASURES[family]](held.weights[None])[0]))
    return values[0], values[0] - values[1]


def _record(
    result: lpdjax.Evaluation, truth: tuple[float, float], family: str
) -> list[list[float]]:
    own = result.measures[_MEASURES[family]], result.gains[_MEASURES[family]]
    return [[true, *estimate] for true, estimate in zip(truth, own, strict=True)]


def _validations(family: str, markers: str, n: int) -> list[Any]:
    """Five models, each trained on 150 rows and validated on many samples of a population."""
    rng, records = np.random.default_rng([0, n]), []
    X, y = _draw(rng, family, markers, 20_000)
    for _ in range(5):
        models = _models(*_draw(rng, family, markers, 150), family)
        truth = _truth(models, X, y, family)
        for rows in rng.integers(len(X), size=(N_VALIDATIONS * 60 // n // 5, n)):
            found = lpdjax.evaluate(models[0], X[rows], None, _rows(y, rows), baseline=models[1])
            records.append(_record(found, truth, family))
    return records


def _cohorts(family: str, markers: str, n: int, panel: bool = False) -> list[Any]:
    """The truth is that of the model which the whole cohort gives."""
    rng, records = np.random.default_rng([1, n]), []
    population = _draw(rng, family, markers, 3000)
    options = {"family": family, "panel": True} if panel else _options(family)
    for _ in range(N_COHORTS[n] // (3 if panel else 1)):
        X, y = _draw(rng, family, markers, n)
        truth = _truth(_models(X, y, family, panel), *population, family)
        records.append(_record(lpdjax.nested_cv(X, None, y, baseline=0, **options), truth, family))
    return records


def _kept(run: Callable[..., list[Any]], *settings: Any) -> np.ndarray:
    file = _KEPT / " ".join(map(str, ["validation", run.__name__.strip("_"), *settings]))
    if not file.exists():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lpdjax.DataWarning)
            file.write_text(json.dumps(run(*settings)))
    return np.array(json.loads(file.read_text()))


def _coverage(run: Callable[..., list[Any]], designs: list[tuple[Any, ...]]) -> str:
    rows = []
    for markers, n, *panel in designs:
        cells, alarms = [], []
        for family in ["gaussian"] if panel else _MEASURES:
            true, _, lower, upper = _kept(run, family, markers, n, *panel).T
            cells += [
                f"{own:.2f}" for own in np.mean((lower <= true + 1e-6) & (true - 1e-6 <= upper), 1)
            ]
            alarms.append(np.mean(lower[1] > 0))
        cells += [""] * (2 * len(_MEASURES) - len(cells))
        label = f"{markers}, panel" if panel else markers
        rows.append([label, str(n), str(true.shape[1]), *cells, f"{max(alarms):.3f}"])
    header = [text for title in _TITLES.values() for text in (title, "its gain")]
    return markdown.table(["Markers", "Rows", "Samples", *header, "Gain above 0, at most"], rows)


def of_evaluate() -> str:
    return _coverage(_validations, [(markers, n) for n in (60, 200) for markers in _MARKERS])


def of_nested_cv() -> str:
    designs: list[tuple[Any, ...]] = [(markers, 60) for markers in _MARKERS]
    designs += [("noise", 200), ("weak", 200), ("noise", 60, True), ("strong", 60, True)]
    return _coverage(_cohorts, designs)


def _ibd(repeats: int) -> list[Any]:
    """For each seed: the lasso's AUC in the second cohort, the panel's, and the method."""
    metabolites, people = real_data.ibd()
    X, y, train = metabolites.join(people["age"]), people["ibd"], people["cohort"] == "train"
    options = {"family": "binomial", "penalty": lpdjax.Lasso({"age": 0}), "repeats": repeats}
    found = []
    for key in range(10):
        cv = lpdjax.cv_path(X[train], None, y[train], key=key, method="auto", **options)
        panel = lpdjax.fit_panel(X[train], None, y[train], key=key, method=cv.method, **options)
        areas = (
            lpdjax.evaluate(own, X[~train], None, y[~train]).measures["auc"] for own in (cv, panel)
        )
        found.append([*(str(own.value) for own in areas), cv.method])
    return found


def over_seeds() -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    rows = []
    for repeats in 1, 3:
        *areas, methods = _kept(_ibd, repeats).T
        spreads = [
            f"{own.min():.3f} to {own.max():.3f} (sd {own.std(ddof=1):.3f})"
            for own in np.array(areas).astype(float)
        ]
        chosen = zip(*np.unique(methods, return_counts=True), strict=True)
        rows.append(
            [str(repeats), *spreads, ", ".join(f"{name} {count}" for name, count in chosen)]
        )
    return markdown.table(["Repeats", "AUC of the lasso", "AUC of the panel", "Methods"], rows)

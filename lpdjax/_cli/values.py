"""What a fit found, as the plain values that --json prints. docs/command-line.md lists the keys."""

from collections.abc import Iterable
from typing import Any

import numpy as np

import lpdjax
from lpdjax._cli.analysis import Analysis
from lpdjax._cli.discovery import Json
from lpdjax._cli.study import CohortArguments, StudyData
from lpdjax._measures.errors import r_squared
from lpdjax._report.cohort import class_labels

_INTERVAL = ("coef", "se", "lower", "upper", "p_value", "q_value")
_RATIO = ("ratio", "ratio_lower", "ratio_upper")


def fit_values(study: StudyData, analysis: Analysis, seed: int) -> Json:
    """With a panel, the model's keys are the panel's, and the first fit is under "all_columns"."""
    cv, rows, panel = analysis.cv, study.training, analysis.panel
    response, names = rows.response, list(rows.X.columns)
    found = {
        "response": response.name,
        "family": response.family,
        **({"classes": classes} if (classes := class_labels(cv)) else {}),
        "n_rows": int(cv.path.n_rows),
        "n_rows_without_response": int(np.sum(~response.observed)),
        "missing": float(cv.path.missing),
        "kept": study.kept,
        "method": cv.method,
        "close_rivals": list(cv.close_rivals),
        "folds": int(np.max(cv.folds)) + 1,
        "repeats": cv.repeats,
        "seed": seed,
    }
    whole = model_values(cv, rows) | _evaluations(analysis, of_panel=False)
    if panel is None:
        found |= whole
    else:
        found |= _model(panel.model, rows) | _evaluations(analysis, of_panel=True)
        found |= {"panel": list(panel.markers), "all_columns": whole}
    if study.test is not None:
        found["n_validation_rows"] = int(study.test.response.observed.sum())
    if (stable := analysis.stability) is not None:
        frequency = np.asarray(stable.frequency, float).round(6).tolist()
        found["stability"] = {
            "selected": stable.columns,
            "frequency": dict(zip(names, frequency, strict=True)),
            "q": stable.q,
            "cutoff": stable.cutoff,
            "pfer": stable.pfer,
        }
    if analysis.intervals is not None:
        found["intervals"] = _intervals(analysis.intervals, names)
    return found


def measures(evaluation: lpdjax.Evaluation) -> Json:
    found = {}
    for name, estimate in evaluation.measures.items():
        found[name] = dict(zip(("value", "lower", "upper"), _finite(estimate), strict=True))
        if name in evaluation.gains:
            gain = _finite(evaluation.gains[name])
            found[name] |= dict(zip(("gain", "gain_lower", "gain_upper"), gain, strict=True))
    return found


def model_values(cv: lpdjax.CVPath, rows: CohortArguments) -> Json:
    return _model(cv, rows) | _error(cv, rows)


def _model(model: lpdjax.CVPath | None, rows: CohortArguments) -> Json:
    if model is None:
        return {"intercept": None, "coef": {}, "selected": [], "effect": {}, "lambda": None}
    names, classes = list(model.path.names or ()), class_labels(model)
    coef = np.atleast_2d(np.asarray(model.coef, float))
    effect = np.nan_to_num(coef * rows.X.loc[rows.response.observed, names].std().to_numpy())
    order = np.argsort(-np.abs(effect).max(axis=0), kind="stable")
    chosen = [j for j in order if coef[:, j].any()]

    def by_class(values: Any) -> float | dict[str, float]:
        own = np.ravel(np.asarray(values, float)).tolist()
        return own[0] if len(own) == 1 else dict(zip(map(str, classes), own, strict=True))

    return {
        "intercept": None if rows.response.family == "cox" else by_class(model.intercept),
        "coef": {name: by_class(own) for name, own in zip(names, coef.T, strict=True)},
        "selected": [names[j] for j in chosen],
        "effect": {names[j]: by_class(effect[:, j]) for j in chosen},
        "lambda": float(model.lambda_min),
    }


def _error(cv: lpdjax.CVPath, rows: CohortArguments) -> Json:
    error, se = (float(np.asarray(values)[int(cv.index_min)]) for values in (cv.score, cv.se))
    if rows.response.family != "gaussian":
        return {"deviance": error, "deviance_se": se}
    r2 = r_squared(error, rows.response.y.dropna().to_numpy())
    return {"mse": error, "mse_se": se, "r2": r2}


def _evaluations(analysis: Analysis, of_panel: bool) -> Json:
    found = {}
    if (validation := analysis.evaluation("validation", of_panel)) is not None:
        found["validation"] = measures(validation)
    if (nested := analysis.evaluation("nested", of_panel)) is not None:
        found["nested_validation"] = own = measures(nested)
        found["nested"] = {name: each["value"] for name, each in own.items()}
        if nested.family.name == "gaussian":
            found["nested"]["mse"] = own["rmse"]["value"] ** 2
    return found


def _intervals(intervals: lpdjax.Intervals, names: list[str]) -> Json:
    """A multinomial has a value for each class but the first."""
    classes = [] if np.ndim(intervals.coef) == 1 else list(map(str, (intervals.classes or ())[1:]))

    def by_column(rows: list[list[Any]]) -> Json:
        if not classes:
            return dict(zip(names, rows[0], strict=True))
        columns = zip(names, zip(*rows, strict=True), strict=True)
        return {name: dict(zip(classes, own, strict=True)) for name, own in columns}

    found: Json = {"level": float(intervals.level), "method": intervals.method}
    for field in _INTERVAL + _RATIO * (intervals.ratio_name is not None):
        found[field] = by_column([_finite(row) for row in np.atleast_2d(getattr(intervals, field))])
    if intervals.ratio_name is not None:
        found["ratio_name"] = intervals.ratio_name
        found["unit"] = dict(zip(names, intervals.units or (), strict=True))
    notes = by_column([list(map(str, row)) for row in np.atleast_2d(intervals.notes)])
    found["notes"] = {n: own for n, own in notes.items() if any(own.values() if classes else own)}
    return found


def _finite(values: Iterable[float]) -> list[float | None]:
    return [v if np.isfinite(v) else None for v in np.asarray(values, float).tolist()]

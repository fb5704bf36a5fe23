"""How often 90% prediction intervals hold, on real rows that lack more and more of their values."""

import warnings

import numpy as np

import lpdjax
from benchmarks import markdown, real_data

_TASKS = {
    "CSF, log tau": (real_data.csf, "log tau"),
    "CSF, age": (real_data.csf, "age"),
    "Crime": (real_data.crime, "violent crime"),
    "QMDiab, age": (real_data.qmdiab, "age"),
    "QMDiab, BMI": (real_data.qmdiab, "bmi"),
    "RPPA, Afatinib": (real_data.rppa, "Afatinib"),
    "COVID, CRP": (real_data.covid, "crp"),
}
_HIDDEN, _LEVEL, _OUTER_FOLDS, _NEARLY_COMPLETE = (0.0, 0.3, 0.7), 0.9, 5, 0.95
_HIDDEN_IN_TRAINING = 0.1


def coverage(task: str, method: str) -> tuple[np.ndarray, np.ndarray, float]:
    """The coverage and the mean width at each share hidden; and a constant width's coverage."""
    loader, response = _TASKS[task]
    predictors, annotations = loader()
    X, y = predictors.to_numpy(float), annotations[response].to_numpy(float)
    X, y = X[~np.isnan(y)], y[~np.isnan(y)]
    X, rng = X[:, np.mean(~np.isnan(X), axis=0) >= _NEARLY_COMPLETE], np.random.default_rng(0)
    folds = rng.permutation(len(y)) % _OUTER_FOLDS
    lower, upper = np.empty((2, len(_HIDDEN), len(y)))
    for fold in range(_OUTER_FOLDS):
        test = folds == fold
        training = np.where(rng.random(X.shape) < _HIDDEN_IN_TRAINING, np.nan, X)[~test]
        model = lpdjax.cv_path(
            training, None, y[~test], method=method, n_lambdas=30, lambda_min_ratio=0.01
        )
        for k, share in enumerate(_HIDDEN):
            rows = np.where(rng.random(X.shape) < share, np.nan, X)[test]
            lower[k, test], upper[k, test] = model.predict_interval(rows, level=_LEVEL)
    errors, widths = np.abs(y - (lower + upper) / 2), upper - lower
    constant = np.mean(errors[-1] <= widths[0] / 2)
    return np.mean(errors <= widths / 2, axis=1), widths.mean(axis=1), float(constant)


def report(method: str = "auto") -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    figures = {}
    with warnings.catch_warnings(action="ignore", category=lpdjax.DataWarning):
        for task in _TASKS:
            covered, widths, constant = coverage(task, method)
            figures[task] = [*covered, widths[-1] / widths[0], constant]
    figures["Mean"] = np.mean(list(figures.values()), axis=0).tolist()
    rows = [[task, *(f"{each:.2f}" for each in own)] for task, own in figures.items()]
    header = ["Table", *(f"{share:.0%} hidden" for share in _HIDDEN)]
    return markdown.table([*header, "Width at 70% over 0%", "At 70%, were it not wider"], rows)

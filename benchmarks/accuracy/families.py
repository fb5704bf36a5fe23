"""Classes, counts and survival: held-out scores on the real tables, and calibration's bias."""

import warnings
from typing import Any

import numpy as np
from sklearn.metrics import log_loss, mean_poisson_deviance

import lpdjax
from benchmarks import markdown, real_data
from benchmarks.accuracy import rivals

# Each task's loader, family and response.
TASKS = {
    "QMDiab, diabetes": (real_data.qmdiab, "binomial", ["t2d"]),
    "Prostate, cancer": (real_data.prostate, "binomial", ["cancer"]),
    "COVID, intensive care": (real_data.covid, "binomial", ["icu"]),
    "COVID, days out of hospital": (real_data.covid, "poisson", ["hfd45"]),
    "Mice, eight classes": (real_data.mice, "multinomial", ["class"]),
    "KIRC, survival": (real_data.kirc, "cox", ["time", "event"]),
}
NAMES = ("auto", "SimpleImputer", "KNNImputer", "Minimum", "Perseus")
_OUTER_FOLDS = 5
_OPTIONS = {"n_lambdas": 32, "lambda_min_ratio": 0.01, "compile": False}


def _concordance(risk: np.ndarray, time: np.ndarray, event: np.ndarray) -> float:
    pairs = (event[:, None] > 0) & (
        (time[:, None] < time) | ((time[:, None] == time) & (event == 0))
    )
    return float(np.mean(np.sign(risk[:, None] - risk)[pairs] + 1) / 2)


def _score(family: str, cv: lpdjax.CVPath, X: np.ndarray, Y: np.ndarray) -> float:
    predicted = np.asarray(cv.predict(X), float)
    if family == "cox":
        return _concordance(predicted, *Y.T)
    if family == "poisson":
        return mean_poisson_deviance(Y[:, 0], predicted)
    if family == "multinomial":  # rounding to float32 leaves sums a little off 1
        predicted /= predicted.sum(axis=1, keepdims=True)
    return 2 * log_loss(Y[:, 0], predicted, labels=cv.classes)


def held_out(name: str, task: str) -> np.ndarray:
    """Each outer fold's score. The lasso is always ours, so only the gaps' treatment differs."""
    loader, family, columns = TASKS[task]
    predictors, annotations = loader()
    known = annotations[columns].notna().all(axis=1).to_numpy()
    X, Y = predictors.to_numpy(float)[known], annotations[columns].to_numpy()[known]
    grouped = "mouse" in annotations
    units = annotations["mouse"][known].factorize()[0] if grouped else np.arange(len(X))
    folds = np.random.default_rng(1).permutation(units.max() + 1)[units] % _OUTER_FOLDS
    scores = []
    for fold in range(_OUTER_FOLDS):
        test = folds == fold
        training, new = X[~test], X[test]
        y = tuple(Y[~test].T) if family == "cox" else Y[~test, 0]
        with warnings.catch_warnings(action="ignore"):
            if name != "auto":
                fitted = rivals.imputer(name, X.shape[1])
                training, new = fitted.fit_transform(training), fitted.transform(new)
            method, groups = "auto" if name == "auto" else "mean", units[~test] if grouped else None
            cv = lpdjax.cv_path(
                training, None, y, family=family, method=method, groups=groups, **_OPTIONS
            )
        scores.append(_score(family, cv, new, Y[test]))
    return np.array(scores)


def real_tables() -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    rows, ratios = [], []
    for task, (_, family, _) in TASKS.items():
        means = np.array([held_out(name, task).mean() for name in NAMES])
        cells = [f"{x:.4f}" if x < 1 else f"{x:.2f}" for x in means]
        rows.append([task, "C" if family == "cox" else "deviance", *cells])
        losses = 1 - means if family == "cox" else means
        ratios.append(losses / losses[1])
    summary = ["Mean", "loss over SimpleImputer's", *(f"{x:.3f}" for x in np.mean(ratios, axis=0))]
    return markdown.table(["Task", "Score", *NAMES], [*rows, summary])


def _response(family: str, eta: np.ndarray, rng: np.random.Generator) -> Any:
    if family == "binomial":
        return rng.logistic(size=len(eta)) < eta
    if family == "poisson":
        return rng.poisson(np.exp(eta))
    death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, len(eta))
    return np.minimum(death, censoring), death <= censoring


def bias(n: int = 50_000, missing: float = 0.3) -> str:
    """Unpenalised fits on so many rows that the error is mostly bias."""
    rng = np.random.default_rng(0)
    covariance = 0.7 ** np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
    direction = np.array([1, 0, 0, -1, 0, 0, 1, 0, 0, 0.0])
    direction /= np.sqrt(direction @ covariance @ direction)
    X = rng.multivariate_normal(np.zeros(10), covariance, n)
    gappy, signals, rows = np.where(rng.random(X.shape) < missing, np.nan, X), direction != 0, []
    for family in ("binomial", "poisson", "cox"):
        for spread in (0.5, 1.0, 2.0):
            beta, cells = spread * direction, []
            y = _response(family, X @ beta, rng)
            for method in ("calibrated", "mean"):
                path = lpdjax.fit_path(gappy, None, y, family=family, method=method, lambdas=[0.0])
                shares = np.asarray(path.coef)[0] / np.where(signals, beta, beta.max())
                cells += [f"{shares[signals].mean():.2f}", f"{np.abs(shares[~signals]).max():.2f}"]
            rows.append([family, spread, *cells])
    measures = [f"{m}: {what}" for m in ("calibrated", "mean") for what in ("signals", "others")]
    return markdown.table(["Family", "sd of eta", *measures], rows)


def report() -> str:
    return f"{real_tables()}\n\nCoefficients as shares of a true signal:\n\n{bias()}"

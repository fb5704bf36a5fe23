"""What cross-validation, penalties, estimators and "auto" cost beside the plain call."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import lpdjax
from benchmarks import markdown, real_data
from benchmarks.accuracy import real, rivals
from benchmarks.speed import problems
from benchmarks.speed.timing import Timed, race, verdict
from lpdjax._running.threads import cpu_count
from lpdjax.sklearn import LPDLasso, LPDLassoCV, StabilitySelector


def _row(work: str, timed: Timed, base_name: str, base: Timed, limit: float) -> list[str]:
    return [
        work,
        str(timed),
        base_name,
        str(base),
        *verdict(timed.seconds / base.seconds, limit, False),
    ]


def _penalties(X: np.ndarray, y: np.ndarray) -> Iterator[list[str]]:
    p = X.shape[1]
    limits = {
        "Elastic net": (lpdjax.ElasticNet(0.5), 1.3),
        "Factors": (lpdjax.Lasso(factors=np.r_[0, 0, np.linspace(0.5, 1.5, p - 2)]), 1.3),
        "Bounds": (lpdjax.Lasso(lower=0, upper=0.5), 1.3),
        "SCAD": (lpdjax.SCAD(), 3),
        "MCP": (lpdjax.MCP(), 3),
        "Groups of 5": (lpdjax.GroupLasso(np.arange(p) // 5), 3),
    }
    fit = partial(lpdjax.fit_path, X, None, y, lambda_min_ratio=0.05)
    work = {name: partial(fit, penalty=penalty) for name, (penalty, _) in limits.items()}
    validate = partial(lpdjax.cv_path, X, None, y, lambda_min_ratio=0.05)
    timed = race({"lasso": fit, **work, "lpdjax cv": validate})
    yield _row("5-fold `cv_path`", timed["lpdjax cv"], "one fit", timed["lasso"], 6)
    for name, (_, limit) in limits.items():
        yield _row(name, timed[name], "the lasso", timed["lasso"], limit)


def _estimators(X: np.ndarray, y: np.ndarray) -> Iterator[list[str]]:
    stability = {"cutoff": 0.75, "pfer": 1.0, "n_pairs": 3}
    pairs = [
        (LPDLasso(0.2), lpdjax.fit_path, {"lambdas": [0.2]}),
        (
            LPDLassoCV(method="lpd", alpha_min_ratio=0.05),
            lpdjax.cv_path,
            {"lambda_min_ratio": 0.05},
        ),
        (StabilitySelector(**stability), lpdjax.stability_selection, stability),
    ]
    for estimator, function, options in pairs:
        work = {
            "lpdjax estimator": partial(estimator.fit, X, y),
            "lpdjax": partial(function, X, None, y, **options),
        }
        wrapper, wrapped = race(work).values()
        yield _row(f"`{type(estimator).__name__}`", wrapper, f"`{function.__name__}`", wrapped, 1.1)


def _auto() -> Iterator[list[str]]:
    X, Y = real.load("CSF", 0)
    validate = partial(lpdjax.cv_path, X, None, Y[:, 0])
    auto, default = race(
        {"lpdjax auto": partial(validate, method="auto"), "lpdjax": validate}, 3
    ).values()
    yield _row("`auto`, CSF proteome", auto, "default `cv_path`", default, 10)
    X, Y = real.load("Crime", 0.4)
    work = {
        "lpdjax": partial(lpdjax.cv_path, X, None, Y[:, 0], method="auto"),
        "rival": partial(rivals.coefficients, "IterativeImputer", X, Y[:, 0], cpu_count()),
    }
    auto, rival = race(work, 3).values()
    yield _row("`auto`, crime with 40% hidden", auto, "`IterativeImputer`, `LassoCV`", rival, 0.2)


def report() -> str:
    X, y = problems.factor_model()
    rows = [*_penalties(X, y), *_estimators(X, y), *(_auto() if real_data.available() else [])]
    return markdown.table(["Work", "Time", "Against", "Its time", "Ratio", "Target"], rows)

"""What cross-validation, penalties and estimators cost beside the plain call."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import lpdjax
from benchmarks import markdown
from benchmarks.speed import problems
from benchmarks.speed.timing import Timed, race, times
from lpdjax.sklearn import LPDLasso, LPDLassoCV, StabilitySelector


def _row(work: str, timed: Timed, base_name: str, base: Timed) -> list[str]:
    return [work, str(timed), base_name, str(base), times(timed.seconds / base.seconds)]


def _penalties(X: np.ndarray, y: np.ndarray) -> Iterator[list[str]]:
    p = X.shape[1]
    penalties = {
        "Elastic net": lpdjax.ElasticNet(0.5),
        "Factors": lpdjax.Lasso(factors=np.r_[0, 0, np.linspace(0.5, 1.5, p - 2)]),
        "Bounds": lpdjax.Lasso(lower=0, upper=0.5),
        "SCAD": lpdjax.SCAD(),
        "MCP": lpdjax.MCP(),
        "Relaxed lasso": lpdjax.RelaxedLasso(0.5),
        "Groups of 5": lpdjax.GroupLasso(np.arange(p) // 5),
    }
    fit = partial(lpdjax.fit_path, X, None, y, lambda_min_ratio=0.05)
    work = {f"lpdjax {name}": partial(fit, penalty=penalty) for name, penalty in penalties.items()}
    validate = partial(lpdjax.cv_path, X, None, y, lambda_min_ratio=0.05, method="lpd")
    timed = race({"lpdjax": fit, **work, "lpdjax cv": validate})
    yield _row("5-fold `cv_path`", timed["lpdjax cv"], "one fit", timed["lpdjax"])
    for name in penalties:
        yield _row(name, timed[f"lpdjax {name}"], "the lasso", timed["lpdjax"])


def _estimators(X: np.ndarray, y: np.ndarray) -> Iterator[list[str]]:
    stability = {"cutoff": 0.75, "pfer": 1.0, "n_pairs": 3}
    pairs = [
        (LPDLasso(0.2), lpdjax.fit_path, {"lambdas": [0.2]}),
        (
            LPDLassoCV(method="lpd", alpha_min_ratio=0.05),
            lpdjax.cv_path,
            {"lambda_min_ratio": 0.05, "method": "lpd"},
        ),
        (StabilitySelector(**stability), lpdjax.stability_selection, stability),
    ]
    for estimator, function, options in pairs:
        work = {
            "lpdjax estimator": partial(estimator.fit, X, y),
            "lpdjax": partial(function, X, None, y, **options),
        }
        wrapper, wrapped = race(work).values()
        yield _row(f"`{type(estimator).__name__}`", wrapper, f"`{function.__name__}`", wrapped)


def report() -> str:
    X, y = problems.factor_model()
    rows = [*_penalties(X, y), *_estimators(X, y)]
    return markdown.table(["Work", "Time", "Against", "Its time", "Ratio"], rows)

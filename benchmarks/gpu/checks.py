"""Every public call that computes, on XLA beside the host. The test suite runs these too."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import lpdjax
from benchmarks.speed.problems import factor_model

N, P = 60, 12
_LIMITS = {"float32": 5e-3, "float64": 1e-5}  # of a result's largest entry
_TOL = {"float32": 1e-5, "float64": 1e-9}


class Check(NamedTuple):
    call: Callable[..., Any]  # of X, y, the options of a path and `compile`: what to compare
    least_limit: float = 0.0  # for a result that counts draws, or follows a chain of them


def _kernels(X: Any, y: Any, path: dict[str, Any], **on: Any) -> Any:
    moments = lpdjax.ipw_moments(X, None, y, **on)
    matrix = lpdjax.lpd_shrink(moments.gram, **on).matrix
    return lpdjax.lasso_path(matrix, moments.rho, [1, 0.3], tol=path["tol"], **on).coef


def _sums(X: Any, y: Any, path: dict[str, Any], **on: Any) -> Any:
    sums = lpdjax.Sums.of(X[::2], None, y[::2], **on).update(X[1::2], None, y[1::2], **on)
    return sums.fit(**path, **on).coef


def _evaluated(X: Any, y: Any, path: dict[str, Any], **on: Any) -> Any:
    cv = lpdjax.cv_path(X, None, y, **path, **on)
    return cv.score, cv.predict(X), lpdjax.evaluate(cv, X, None, y).predictions.link


def _intervals(X: Any, y: Any, path: dict[str, Any], **options: Any) -> Any:
    found = lpdjax.infer(X, None, y, tol=path["tol"], **options)
    return found.coef, found.se


CHECKS = {
    "fit_path": Check(lambda X, y, path, **on: lpdjax.fit_path(X, None, y, **path, **on).coef),
    "fit_path, many responses": Check(
        lambda X, y, path, **on: lpdjax.fit_path(X, None, np.c_[y, y[::-1]], **path, **on).coef
    ),
    "fit_path, two classes": Check(
        lambda X, y, path, **on: (
            lpdjax.fit_path(X, None, y > 0, family="binomial", method="mean", **path, **on).coef
        )
    ),
    "cv_path, evaluate": Check(_evaluated),
    "nested_cv": Check(
        lambda X, y, path, **on: (
            lpdjax.nested_cv(X, None, y, folds=2, method="lpd", **path, **on).predictions.link
        )
    ),
    "cv_ncl": Check(
        lambda X, y, path, **on: (
            lpdjax.cv_ncl(X, None, y, radii=[0.5, 1.0], tol=path["tol"], **on).coef
        )
    ),
    "bolasso": Check(
        lambda X, y, path, **on: lpdjax.bolasso(X, None, y, n_boot=8, lam=0.3, **path, **on).coefs
    ),
    "stability_selection": Check(
        lambda X, y, path, **on: (
            lpdjax.stability_selection(X, None, y, q=3, cutoff=0.6, n_pairs=10, **on).frequency
        ),
        least_limit=0.06,
    ),
    "fit_panel": Check(
        lambda X, y, path, **on: lpdjax.fit_panel(
            X, None, y, q=3, cutoff=0.6, n_pairs=10, method="lpd", **on
        ).predict(X)
    ),
    "infer": Check(_intervals),
    "infer, filled rows": Check(
        lambda X, y, path, **on: _intervals(X, y, path, method="calibrated", **on)
    ),
    "credible_sets": Check(
        lambda X, y, path, **on: lpdjax.credible_sets(X, None, y, **on).probability,
        least_limit=0.1,
    ),
    "associate": Check(lambda X, y, path, **_: lpdjax.associate(X, None, y).effect),
    "Sums": Check(_sums),
    "ipw_moments, lpd_shrink, lasso_path": Check(_kernels),
}


def difference(found: Any, expected: Any) -> float:
    """The largest, as a share of each array's largest entry. NaN if either is not finite."""
    pairs = zip(
        *(map(np.asarray, jax.tree.leaves(each)) for each in (found, expected)), strict=True
    )
    return float(np.max([np.abs(own - other).max() / np.abs(other).max() for own, other in pairs]))


def compare(name: str, precision: str) -> tuple[float, float]:
    """How far XLA's result is from the host's, and how far it may be."""
    check, (X, y) = CHECKS[name], factor_model(N, P, missing=0.15, factors=3, signals=3)
    path = {"n_lambdas": 8, "lambda_min_ratio": 0.05, "tol": _TOL[precision]}
    with jax.enable_x64(precision == "float64"):
        found, expected = (check.call(X, y, path, compile=flag) for flag in (True, False))
        return difference(found, expected), max(_LIMITS[precision], check.least_limit)

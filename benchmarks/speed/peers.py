"""The solvers of adelie, which return standardised coefficients."""

import functools
import importlib.util
import os
from types import ModuleType
from typing import Any

import numpy as np

from benchmarks.speed import pipeline
from lpdjax._running.threads import cpu_count

INSTALLED = importlib.util.find_spec("adelie") is not None
_QUIET = {"early_exit": False, "progress_bar": False}
THREADS = sorted({1, cpu_count()})


@functools.cache
def _adelie() -> ModuleType:
    """Its import pins this thread to one core, which would hobble the other contenders."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    adelie = importlib.import_module("adelie")
    if cores:
        os.sched_setaffinity(0, cores)
    return adelie


def gaussian_cov(problem: pipeline.Quadratic, lambdas: np.ndarray, tol: float) -> np.ndarray:
    """The solver alone, on a Gram matrix that is already repaired."""
    adelie = _adelie()
    state = adelie.gaussian_cov(problem.gram.T, problem.rho, lmda_path=lambdas, tol=tol, **_QUIET)
    return state.betas.toarray()


def mean_imputed(X: np.ndarray) -> np.ndarray:
    """Standardised, in the column order that adelie reads fastest."""
    gaps = np.isnan(X)
    z = np.asfortranarray(np.where(gaps, 0, X))
    z -= z.sum(axis=0) / np.sum(~gaps, axis=0)
    z[gaps] = 0
    z /= np.sqrt(np.einsum("ij,ij->j", z, z) / len(z))
    return z


def _glm(family: str, y: Any) -> Any:
    glm = _adelie().glm
    return glm.cox(np.zeros_like(y[0]), *y) if family == "cox" else getattr(glm, family)(y)


def grpnet(
    family: str,
    z: np.ndarray,
    y: Any,
    lambdas: np.ndarray,
    exponent: int,
    threads: int,
    groups: Any = None,
) -> tuple[Any, np.ndarray]:
    """Sparse coefficients, and intercepts. Both tolerances are 10 ** -exponent, by default 1e-7.

    `groups` holds the position at which each begins.
    """
    tolerances = dict.fromkeys(["tol", "irls_tol"], 10.0**-exponent)
    options = {"intercept": family != "cox", "n_threads": threads, **tolerances, **_QUIET}
    state = _adelie().grpnet(z, _glm(family, y), lmda_path=lambdas, groups=groups, **options)
    return state.betas, state.intercepts


def first_columns(family: str, z: np.ndarray, y: Any, q: int, threads: int) -> Any:
    """A path on its own grid, which stops once more than q columns have entered."""
    options = {"exit_cond": lambda state: state.active_set_size > q, "n_threads": threads}
    return _adelie().grpnet(z, _glm(family, y), **options, **_QUIET).betas


def cv_grpnet(family: str, z: np.ndarray, y: Any, ratio: float, threads: int) -> Any:
    """Five folds on 100 lambdas, then the fit on all the rows, down to the best of them."""
    glm, options = _glm(family, y), {"n_threads": threads, "progress_bar": False}
    return _adelie().cv_grpnet(z, glm, min_ratio=ratio, seed=0, **options).fit(z, glm, **options)

"""The two solvers of adelie. Each returns standardised coefficients, shape (L, p)."""

import importlib.util
import os
from types import ModuleType

import numpy as np

from benchmarks.speed import pipeline
from lpdjax._running.threads import cpu_count

INSTALLED = importlib.util.find_spec("adelie") is not None
_QUIET = {"early_exit": False, "progress_bar": False}
THREADS = sorted({1, cpu_count()})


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


def grpnet(
    z: np.ndarray, y: np.ndarray, lambdas: np.ndarray, tol: float, threads: int
) -> np.ndarray:
    adelie = _adelie()
    glm = adelie.glm.gaussian(y)
    return adelie.grpnet(
        z, glm, lmda_path=lambdas, tol=tol, n_threads=threads, **_QUIET
    ).betas.toarray()


def cv_grpnet(z: np.ndarray, y: np.ndarray, ratio: float, threads: int) -> np.ndarray:
    """Five folds on 100 lambdas, then the fit on all the rows, down to the best of them."""
    adelie = _adelie()
    glm, options = adelie.glm.gaussian(y), {"n_threads": threads, "progress_bar": False}
    cv = adelie.cv_grpnet(z, glm, n_folds=5, min_ratio=ratio, lmda_path_size=100, seed=0, **options)
    return cv.fit(z, glm, **options).betas.toarray()

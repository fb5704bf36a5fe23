"""Many lassos on one Gram matrix, each with a response and lambdas of its own."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.fista import fista
from lpdjax._solve.lasso import Lasso
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.native import NativeSolver
from lpdjax._solve.path import Stopping
from lpdjax._solve.problem import Problem

_ROUNDINGS = 256  # the least tolerance that FISTA's running gradient can keep


def solve_separately(loss: Quadratic, lam: Array, stopping: Stopping) -> tuple[Array, Array]:
    """For standardised columns and `lam` of shape (k, p): coefficients, and which converged."""
    xp, penalty, coef = namespace(lam), Lasso(), namespace(lam).zeros_like(loss.rho)
    tol = xp.maximum(xp.asarray(stopping.tol, lam.dtype), _ROUNDINGS * np.finfo(lam.dtype).eps)
    ones, max_steps = xp.ones_like(lam[:1]), xp.asarray(stopping.max_iter, np.int32)
    accuracy = Accuracy(ones, ones[0, 0], tol * ones, xp.sqrt(tol))
    if native := NativeSolver.of(Problem(loss, penalty, lam, accuracy, max_steps), lam.shape[1]):
        found = native.solve(lam, coef, np.ones(lam.shape[1], bool), loss.rho)[0]
        if len(found) == len(coef):
            return found, xp.ones(len(coef), bool)
        coef[: len(found)] = found
    limits = ones, xp.ones_like(lam[:, :1]), (0.7 * tol, 0.7 * tol), max_steps
    coef = fista(loss, penalty, lam, coef, *limits)[0]
    return coef, xp.all(penalty._excess(coef, loss.gradient(coef), lam) <= tol, axis=1)

"""Many small lassos at once, each with a Gram matrix, a response and lambdas of its own."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.arrays.fista import fista
from lpdjax._solve.host.kernel import NativeSolver
from lpdjax._solve.lasso import Lasso
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.problem import Problem


def solve_separately(
    loss: Quadratic, lam: Array, start: Array, tol: Array, max_steps: Array
) -> tuple[Array, Array]:
    """For standardised columns and `lam` of shape (k, w): coefficients, and which converged."""
    xp, penalty, ones = namespace(lam), Lasso(), namespace(lam).ones_like(lam[:1])
    accuracy = Accuracy(ones, ones[0, 0], tol * ones, xp.sqrt(tol))
    if native := NativeSolver.of(Problem(loss, penalty, lam, accuracy, max_steps), lam.shape[1]):
        found = native.solve(lam, start, np.ones(lam.shape[1], bool), loss.rho)[0]
        if len(found) == len(start):
            return found, xp.ones(len(found), bool)
        start = xp.concatenate([found, start[len(found) :]])
    limits = ones, (0.7 * tol, 0.7 * tol), max_steps
    coef = fista(loss, penalty, lam, start, *limits)[0]
    return coef, xp.all(penalty._excess(coef, loss.gradient(coef), lam) <= tol, axis=1)

"""Any family as a linear regression on a few hundred columns, near the pilot."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import largest_positions, namespace, take
from lpdjax._running.linalg import inverse_cholesky, matmul
from lpdjax._sets.chains import MOST_EFFECTS, Regression
from lpdjax._sets.pilot import Pilot
from lpdjax._sets.problem import VAGUE, Problem
from lpdjax._solve.linear_map import LinearMap

MOST_COLUMNS = 512  # that the chains visit
_KNOWN = 1e4  # degrees of freedom, for a variance that the family fixes


def screened(problem: Problem, pilot: Pilot, typical: Array) -> tuple[Array, Array, Array]:
    """The columns for the chains to visit; and each one's u and d, given the pilot.

    They are those that were visited, and those that could join them or take the place of one.
    `typical` is the size of each effect when it is there.
    """
    xp, z = namespace(problem), problem.rows(pilot.shift)
    p = z.shape[1]
    slopes, curvatures, _ = problem.derivatives(pilot.eta, pilot.weights)
    u, d = matmul(slopes, z), matmul(curvatures, z * z)
    if p <= MOST_COLUMNS:
        return xp.arange(p, dtype=np.int32), u, d
    leading = largest_positions(xp.abs(pilot.coef), MOST_EFFECTS)
    freed = (
        matmul((take(z, leading, axis=1) * curvatures[:, None]).T, z) * typical[leading][:, None]
    )
    best = xp.maximum(xp.max((u[None] + freed) ** 2, axis=0), u * u) / (d + problem.ridge)
    return xp.sort(largest_positions(xp.where(problem.live, best, -1), MOST_COLUMNS)), u, d


def regression_of(problem: Problem, pilot: Pilot, columns: Array) -> Regression:
    """The quadratic that touches the log likelihood at the pilot, less the covariates."""
    xp, c = namespace(problem), problem.covariates.shape[1]
    z = problem.rows(pilot.shift, columns)
    design, coef = xp.concatenate([problem.covariates, z], axis=1), pilot.coef[columns]
    eta = pilot.base + matmul(z, coef)
    slopes, _, outcome = problem.derivatives(eta, pilot.weights)
    hessian = problem.family._hessian(eta[None, None], outcome, LinearMap(design, 1), False).dense()
    u = matmul(slopes, design) + matmul(hessian[:, c:], coef)
    df = squares = xp.asarray(_KNOWN, u.dtype)
    if problem.numeric:
        df = problem.outcome.weights.sum() - c
        squares = matmul(pilot.weights, (problem.outcome.y - pilot.base) ** 2)
    last = xp.concatenate([u, squares[None]])
    whole = xp.concatenate([xp.concatenate([hessian, u[:, None]], axis=1), last[None]])
    root = inverse_cholesky(whole[:c, :c] + VAGUE * xp.eye(c, dtype=u.dtype))
    shared = matmul(root, whole[:c, c:])
    share = problem.live[columns].astype(u.dtype) / xp.sum(problem.live, dtype=u.dtype)
    log_prior = xp.log(xp.concatenate([share, 0 * share[:1]]))
    ridge = xp.asarray(problem.ridge, u.dtype)
    return Regression(whole[c:, c:] - matmul(shared.T, shared), log_prior, ridge, xp.maximum(df, 1))

"""Any family as a linear regression on a few hundred columns, near the pilot."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import largest_positions, namespace, take
from lpdjax._running.linalg import divide, inverse_cholesky, matmul
from lpdjax._sets.chains import KNOWN, MOST_EFFECTS, NormalEquations, odds_of_one_more
from lpdjax._sets.pilot import PilotFit
from lpdjax._sets.problem import VAGUE, SetProblem
from lpdjax._solve.linear_map import LinearMap

_STIFFEST = 100
MOST_COLUMNS = 512  # that the chains visit


def screened(
    problem: SetProblem, pilot: PilotFit, mean: Array, probability: Array
) -> tuple[Array, Array]:
    """The columns for the chains to visit; and every column's log odds of one more effect.

    They are the likeliest to be there already, to join those that are, or to take one's place.
    """
    xp, z, ridge = namespace(problem), problem.rows(pilot.shift), problem.ridge
    slopes, curvatures, _ = problem.derivatives(pilot.eta, pilot.weights)
    u, d, p = matmul(slopes, z), matmul(curvatures, z * z) * problem.noisiness, z.shape[1]
    prior = odds_of_one_more(probability.sum()) * _shares(problem)
    joining = xp.log(prior) + (u * u / (d + ridge) - xp.log1p(d / ridge)) / 2
    if p <= MOST_COLUMNS:
        return xp.arange(p, dtype=np.int32), joining
    leading, there = largest_positions(probability, MOST_EFFECTS), xp.log(probability)
    effects = divide(mean, probability)[leading]
    freed = (
        u[None] + matmul((take(z, leading, axis=1) * curvatures[:, None]).T, z) * effects[:, None]
    )
    gains = freed * freed / (2 * (d + ridge))[None]
    losses = gains[xp.arange(MOST_EFFECTS, dtype=np.int32), leading] - there[leading]
    best = xp.maximum(xp.max(gains - losses[:, None], axis=0), xp.maximum(joining, there))
    return xp.sort(largest_positions(xp.where(problem.live, best, -np.inf), MOST_COLUMNS)), joining


def _shares(problem: SetProblem) -> Array:
    live = problem.live.astype(problem.z.dtype)
    return divide(live, live.sum())


def regression_of(problem: SetProblem, pilot: PilotFit, columns: Array) -> NormalEquations:
    """The quadratic that touches the log likelihood at the pilot, less the covariates."""
    xp, c = namespace(problem), problem.covariates.shape[1]
    z = problem.rows(pilot.shift, columns)
    design, coef = xp.concatenate([problem.covariates, z], axis=1), pilot.coef[columns]
    eta = pilot.base + matmul(z, coef)
    slopes, _, outcome = problem.derivatives(eta, pilot.weights)
    hessian = problem.family._hessian(eta[None, None], outcome, LinearMap(design, 1), False).dense()
    u = matmul(slopes, design) + matmul(hessian[:, c:], coef)
    df = squares = xp.asarray(KNOWN, u.dtype)
    if problem.numeric:  # with the pilot's noise as a prior that is worth one row
        df = problem.outcome.weights.sum() - c + 1
        squares = matmul(pilot.weights, (problem.outcome.y - pilot.base) ** 2)
        squares = squares * (1 + problem.least_noise) + 1
    last = xp.concatenate([u, squares[None]])
    whole = xp.concatenate([xp.concatenate([hessian, u[:, None]], axis=1), last[None]])
    root = inverse_cholesky(whole[:c, :c] + VAGUE * xp.eye(c, dtype=u.dtype))
    shared = matmul(root, whole[:c, c:])
    products = whole[c:, c:] - matmul(shared.T, shared)
    if not problem.numeric:
        covariates = matmul(problem.covariates, matmul(matmul(shared[:, :-1], coef), root))
        ends = xp.stack([pilot.base + covariates, eta])[:, None]
        without, within = problem.family._summed_deviance(ends, outcome)
        products = _stiffened(products, coef, without - within)
    extra = xp.concatenate([problem.noisiness[columns] - 1, 0 * df[None]])
    products = products + xp.diag(extra * xp.diagonal(products))  # as if the column were in error
    share = _shares(problem)[columns]
    log_prior = xp.log(xp.concatenate([share, 0 * share[:1]]))
    ridge = xp.asarray(problem.ridge, u.dtype)
    return NormalEquations(
        products,
        log_prior,
        ridge,
        xp.clip(df, 1, KNOWN - problem.numeric),
    )


def _stiffened(products: Array, coef: Array, gain: Array) -> Array:
    """Curved along `coef` so that losing every effect costs its true deviance, `gain`.

    Where classes are well separated the curvature at the fit is slight, and a plain quadratic would
    let all the effects shrink to nothing cheaply (Hauck and Donner 1977).
    """
    xp = namespace(products)
    along, u = matmul(products[:-1, :-1], coef), products[-1, :-1]
    wald = matmul(along, coef)
    lacking = xp.clip(gain - (2 * matmul(u, coef) - wald), 0, _STIFFEST * wald)
    direction = xp.concatenate([divide(along, wald), xp.ones_like(wald)[None]])
    return products + xp.where(xp.isfinite(gain), lacking, 0) * direction[:, None] * direction[None]

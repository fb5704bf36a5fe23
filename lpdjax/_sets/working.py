"""Any family as a weighted regression on filled rows, near a fit.

A row's linear predictor is uncertain by what its gaps hide, v, and by what no column explains, a:
the noise of a numeric response, or the overdispersion of counts. With h the likelihood's curvature,
the row has the weight 1 / (1 / h + a + v), where a numeric response has no 1 / h.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import largest_positions, namespace, take
from lpdjax._running.linalg import divide, inverse_cholesky, matmul
from lpdjax._running.loops import fori_loop
from lpdjax._running.record import Record, static
from lpdjax._sets.chains import MOST_EFFECTS, Regression
from lpdjax._solve.families.family import Family, Outcome
from lpdjax._solve.linear_map import LinearMap

MOST_COLUMNS = 512  # that the chains visit
_VAGUE = 0.01  # the covariates' prior precision
_SCALE_PRECISION, _SHIFT_PRECISION = 16.0, 2.0
_LARGEST_SHIFT, _LEAST_NOISE, _KNOWN = 3.0, 1e-4, 1e4
_NEWTON_STEPS = 3


class Problem(Record):
    z: Array  # (n, p): the calibrated rows, standardised, less the covariates
    low: Array | None  # (n, p): what a shift of 1 takes off them, if the shift is to be learned
    hidden: Array  # (n, p): the variance that each gap leaves
    live: Array  # (p,): the columns that may have an effect
    covariates: Array  # (n, c), the intercept among them
    outcome: Outcome  # the weights add up to the number of independent rows
    expected_shift: Array
    family: Family = static()

    @property
    def numeric(self) -> bool:
        return self.family.name == "gaussian"

    @property
    def ridge(self) -> float:
        """An effect's prior sd, for an sd of its column: 0.25 of the response's, or 0.4 if a log."""
        return 0.25**-2 if self.numeric else 0.4**-2

    def rows(self, shift: Array) -> Array:
        return self.z if self.low is None else self.z - shift * self.low

    def derivatives(self, eta: Array, weights: Array) -> tuple[Array, Array, Any]:
        """The log likelihood's slope and curvature in each row, and the outcome so weighted."""
        outcome = self.family._prepare(self.outcome._replace(weights=weights))
        slopes, curvatures = self.family._derivatives(eta[None, None], outcome, False)
        return -slopes[0, 0], curvatures[0, 0], outcome


class Pilot(NamedTuple):
    coef: Array  # (p,)
    base: Array  # (n,): the covariates' part of the linear predictor, and the offset
    shift: Array
    noise: Array  # a
    weights: Array  # (n,): what multiplies each row's log likelihood


def refitted(problem: Problem, pilot: Pilot, squares: Array, count: Array) -> Pilot:
    """With the covariates, the size of the effects, the shift and the weights that suit `coef`.

    `squares` are the effects' posterior mean squares, and `count` is how many there are.
    """
    xp, given = namespace(problem), problem.outcome.weights
    lowered = 0 * given if problem.low is None else -matmul(problem.low, pilot.coef)
    signal = matmul(problem.z, pilot.coef) + pilot.shift * lowered
    design = xp.concatenate([problem.covariates.T, signal[None], lowered[None]])
    c, variance = len(design) - 2, matmul(problem.hidden, squares)
    precision = xp.asarray([_VAGUE] * c + [_SCALE_PRECISION, _SHIFT_PRECISION], design.dtype)
    start = xp.concatenate(
        [xp.zeros_like(precision[1:]), (pilot.shift - problem.expected_shift)[None]]
    )
    # A fit leaves smaller residuals than the truth would.
    spent = xp.minimum((count + c) / given.sum(), 0.9)

    def newton(_: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        change, noise, _weights = now
        eta = pilot.base + signal + matmul(change, design)
        slopes, curvatures, _outcome = problem.derivatives(eta, given)
        trust, noise = _trust(problem, slopes, curvatures, variance, noise, spent)
        root = inverse_cholesky(
            matmul(design * (trust * curvatures)[None], design.T) + xp.diag(precision)
        )
        gradient = matmul(design, trust * slopes) - precision * (start + change)
        move = matmul(matmul(root, gradient), root)
        # Curvature changes by at most exp(reach) along a step, so this is safe (Bach 2010).
        reach = (
            1
            if problem.numeric
            else xp.maximum(
                xp.max(xp.abs(matmul(move, design)) * (given > 0).astype(move.dtype)), 1
            )
        )
        return (
            change + move * ((1 + xp.log(reach)) / reach if not problem.numeric else 1),
            noise,
            given * trust,
        )

    change, noise, weights = fori_loop(0, _NEWTON_STEPS, newton, (0 * start, pilot.noise, given))
    scale = xp.maximum(1 + change[-2], 0.1)
    shift = xp.clip(pilot.shift + change[-1] / scale, 0, _LARGEST_SHIFT)
    base = pilot.base + matmul(change[:c], design[:c])
    return Pilot(
        scale * pilot.coef, base, pilot.shift if problem.low is None else shift, noise, weights
    )


def _trust(
    problem: Problem, slopes: Array, curvatures: Array, variance: Array, noise: Array, spent: Array
) -> tuple[Array, Array]:
    """What multiplies each row's weight; and the noise, after a step of Fisher's scoring."""
    xp, given = namespace(problem), problem.outcome.weights
    residuals, h = divide(slopes, given), divide(curvatures, given)
    if not problem.family._has_intercept:  # Cox's depends on the row's time, so it would bias
        h = xp.ones_like(h) * (curvatures.sum() / given.sum())
    sampling = 0 if problem.numeric else 1
    if problem.family.name in ("gaussian", "poisson"):
        total = sampling + h * (noise + variance)
        excess = divide(residuals**2 / (1 - spent) - h * total, total**2)
        step = divide(matmul(given, excess), matmul(given, divide(h, total) ** 2))
        noise = xp.maximum(noise + step, xp.maximum(noise / 10, _LEAST_NOISE))
    return divide(xp.ones_like(h), sampling + h * (noise + variance)), noise


def screened(problem: Problem, pilot: Pilot, typical: Array) -> tuple[Array, Array, Array]:
    """The columns for the chains to visit; and each one's u and d, given the pilot.

    They are those that were visited, and those that could join them or take the place of one.
    `typical` is the size of each effect when it is there.
    """
    xp, z = namespace(problem), problem.rows(pilot.shift)
    p = z.shape[1]
    slopes, curvatures, _ = problem.derivatives(pilot.base + matmul(z, pilot.coef), pilot.weights)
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
    z = take(problem.z, columns, axis=1)
    if problem.low is not None:
        z = z - pilot.shift * take(problem.low, columns, axis=1)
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
    root = inverse_cholesky(whole[:c, :c] + _VAGUE * xp.eye(c, dtype=u.dtype))
    shared = matmul(root, whole[:c, c:])
    share = problem.live[columns].astype(u.dtype) / xp.sum(problem.live, dtype=u.dtype)
    log_prior = xp.log(xp.concatenate([share, 0 * share[:1]]))
    ridge = xp.asarray(problem.ridge, u.dtype)
    return Regression(whole[c:, c:] - matmul(shared.T, shared), log_prior, ridge, xp.maximum(df, 1))

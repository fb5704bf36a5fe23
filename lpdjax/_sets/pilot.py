"""The fit at which the likelihood is taken as a quadratic, and the rows' weights there.

A row's linear predictor is uncertain by what its gaps hide, v, and by what no column explains, a:
the noise of a numeric response, or the overdispersion of counts. With h the likelihood's curvature,
the row has the weight 1 / (1 / h + a + v), where a numeric response has no 1 / h.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, inverse_cholesky, matmul
from lpdjax._running.loops import fori_loop
from lpdjax._sets.problem import VAGUE, SetProblem

_SCALE_PRECISION, _SHIFT_PRECISION = 16.0, 2.0
_FIRST_SHIFT, _LARGEST_SHIFT = 0.5, 3.0
_NEWTON_STEPS, _HALVINGS = 3, 8


class PilotFit(NamedTuple):
    coef: Array  # (p,)
    base: Array  # (n,): the covariates' part of the linear predictor, and the offset
    eta: Array  # (n,): all of it
    shift: Array
    noise: Array  # a
    weights: Array  # (n,): what multiplies each row's log likelihood


def null_pilot(problem: SetProblem) -> PilotFit:
    xp, outcome = namespace(problem), problem.outcome
    base = 0 * outcome.weights if outcome.offset is None else outcome.offset[:, 0]
    if problem.family._has_intercept and not problem.numeric:
        shares = outcome._replace(weights=outcome.weights / outcome.weights.sum())
        base = base + problem.family._intercept(base[None, None], shares)[0, 0]
    # A column under a limit shows little until its gaps are lowered a little.
    shift = xp.maximum(problem.shift, 0 if problem.low is None else _FIRST_SHIFT)
    noise = xp.asarray(problem.has_noise, base.dtype)
    return PilotFit(xp.zeros_like(problem.z[0]), base, base, shift, noise, outcome.weights)


def next_pilot(
    problem: SetProblem, last: PilotFit, mean: Array, squares: Array, count: Array
) -> PilotFit:
    """From the effects' posterior means and mean squares, and their number.

    Newton's method fits the covariates, the size of the effects, the shift and the noise.
    """
    xp, given = namespace(problem), problem.outcome.weights
    coef = mean if problem.numeric else _damped(problem, last, mean, count)
    lowered = 0 * given if problem.low is None else -matmul(problem.low, coef)
    signal = matmul(problem.z, coef) + last.shift * lowered
    design = xp.concatenate([problem.covariates.T, signal[None], lowered[None]])
    c, variance = len(design) - 2, matmul(problem.hidden, squares)
    precision = xp.asarray([VAGUE] * c + [_SCALE_PRECISION, _SHIFT_PRECISION], design.dtype)
    start = xp.concatenate([xp.zeros_like(precision[1:]), (last.shift - problem.shift)[None]])
    spent = xp.minimum((count + c) / given.sum(), 0.9)  # a fit leaves less than the truth would

    def newton(_: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        change, noise, _trusted = now
        eta = last.base + signal + matmul(change, design)
        slopes, curvatures, _outcome = problem.derivatives(eta, given)
        trust, noise = _trust(problem, slopes, curvatures, variance, noise, spent)
        hessian = matmul(design * (trust * curvatures)[None], design.T) + xp.diag(precision)
        root = inverse_cholesky(hessian)
        move = matmul(
            matmul(root, matmul(design, trust * slopes) - precision * (start + change)), root
        )
        if not problem.numeric:
            # Curvature changes by at most exp(reach) along a step, so this is safe (Bach 2010).
            reach = xp.maximum(xp.max(xp.where(given > 0, xp.abs(matmul(move, design)), 0)), 1)
            move = move * ((1 + xp.log(reach)) / reach)
        return change + move, noise, trust

    change, noise, trust = fori_loop(0, _NEWTON_STEPS, newton, (0 * start, last.noise, given))
    scale, shift = xp.maximum(1 + change[-2], 0.1), last.shift
    if problem.low is not None:
        shift = xp.clip(shift + change[-1] / scale, 0, _LARGEST_SHIFT)
    base = last.base + matmul(change[:c], design[:c])
    eta = base + scale * (signal + (shift - last.shift) * lowered)
    return PilotFit(scale * coef, base, eta, shift, noise, given * trust)


def distance(problem: SetProblem, last: PilotFit, pilot: PilotFit) -> Array:
    """Squared, in standard errors."""
    curvatures, moved = problem.derivatives(pilot.eta, pilot.weights)[1], pilot.eta - last.eta
    return matmul(curvatures, (moved - divide(matmul(curvatures, moved), curvatures.sum())) ** 2)


def _damped(problem: SetProblem, last: PilotFit, mean: Array, count: Array) -> Array:
    """Far from its pilot a quadratic can overshoot; so halve the way until the fit is no worse."""
    xp, way = namespace(problem), mean - last.coef
    shares = xp.asarray([*0.5 ** np.arange(_HALVINGS), 0], way.dtype)
    moved = matmul(problem.z, way)
    moved = moved if problem.low is None else moved - last.shift * matmul(problem.low, way)
    _, curvatures, outcome = problem.derivatives(last.eta, last.weights)
    moved = moved - divide(matmul(curvatures, moved), curvatures.sum())  # as the intercept would
    etas = last.eta[None] + shares[:, None] * moved[None]
    deviances = problem.family._summed_deviance(etas[:, None], outcome)
    return last.coef + way * shares[xp.argmax(deviances <= deviances[-1] + 4 * (count + 1))]


def _trust(
    problem: SetProblem,
    slopes: Array,
    curvatures: Array,
    variance: Array,
    noise: Array,
    spent: Array,
) -> tuple[Array, Array]:
    """What multiplies each row's weight; and the noise, after a step of Fisher's scoring."""
    xp, given = namespace(problem), problem.outcome.weights
    residuals, h = divide(slopes, given), divide(curvatures, given)
    if not problem.family._has_intercept:  # Cox's depends on the row's time, so it would bias
        h = xp.ones_like(h) * (curvatures.sum() / given.sum())
    sampling = 0 if problem.numeric else 1
    if problem.has_noise:
        total = sampling + h * (noise + variance)
        excess = divide(residuals, total) ** 2 / (1 - spent) - divide(h, total)
        step = divide(matmul(given, excess), matmul(given, divide(h, total) ** 2))
        noise = xp.clip(noise + step, xp.maximum(noise / 10, problem.least_noise), 10 * noise + 0.1)
    return divide(xp.ones_like(h), sampling + h * (noise + variance)), noise

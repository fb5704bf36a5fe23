"""Proximal Newton steps for several lambdas at once, on one Hessian that they share."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram, ShrunkGram
from lpdjax._running.arrays import namespace, take
from lpdjax._running.loops import while_loop
from lpdjax._running.tracing import surely
from lpdjax._solve.loss import Descent
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.quadratic import Quadratic

if TYPE_CHECKING:
    from lpdjax._solve.likelihood import Likelihood

_FORCING = 0.1  # each quadratic is solved until this share of the violation is left
_GOOD_PROGRESS = 0.5  # a Hessian is kept while each step leaves at most this share
_MAX_HESSIANS = 30
_MAX_INNER_STEPS = 300
# Of the loss's curvature along a step to the model's. At 2 the objective would stop falling.
TOO_BENT = 1.6


class _Iterate(NamedTuple):
    """One row to a lambda."""

    coef: Array
    eta: Array  # (k, K, n)
    gradient: Array
    violation: Array  # (k,), in units of the tolerance
    stiffness: Array  # (k, 1): each lambda's model is the shared Hessian times this
    lipschitz: Array  # (k, 1)
    steps: Array


def proximal_newton(
    loss: "Likelihood", penalty: Penalty, lam: Array, start: Array, descent: Descent
) -> tuple[Array, Array, Array, Array]:
    """Minimise from `start`, (k, w). Gives coefficients, Lipschitz estimates, steps and gradients.

    The Hessian is that of the middle lambda among those still unsolved, so one of them always
    takes true Newton steps. A step along which the loss bends much more than the model is
    refused, and the model stiffened. That test needs only gradients, which keep their digits
    where differences of the objective would not.
    """
    xp = namespace(start)

    def unfinished(now: _Iterate) -> Array:
        return xp.any(now.violation > 1) & (now.steps < descent.max_steps)

    def with_new_hessian(state: tuple[_Iterate, Array]) -> tuple[_Iterate, Array]:
        now, count = state
        unsolved = xp.cumsum(now.violation > 1)
        middle = xp.argmax(2 * unsolved > unsolved[-1])
        hessian = loss.hessian_at(take(now.eta, middle[None]))

        def step(state: tuple[_Iterate, Array]) -> tuple[_Iterate, Array]:
            now = state[0]
            new = _step(loss, hessian, penalty, lam, now, descent)
            return new, xp.max(new.violation) < _GOOD_PROGRESS * xp.max(now.violation)

        now = while_loop(lambda s: s[1] & unfinished(s[0]), step, (now, xp.asarray(True)))[0]
        return now, count + 1

    # A guess that overflows is no place to start from.
    eta = loss.predictor(start)
    gradient = loss.gradient_at(eta)
    sound = xp.all(xp.isfinite(gradient), axis=1, keepdims=True)
    if not surely(sound):
        start, eta = xp.where(sound, start, 0), xp.where(sound[:, :, None], eta, loss.null[0])
        gradient = xp.where(sound, gradient, loss.gradient_at_zero())
    first = _Iterate(
        coef=start,
        eta=eta,
        gradient=gradient,
        violation=_violation(penalty._excess(start, gradient, lam), descent),
        stiffness=xp.ones_like(descent.lipschitz),
        lipschitz=descent.lipschitz,
        steps=xp.zeros_like(descent.max_steps),
    )
    last, _ = while_loop(
        lambda state: unfinished(state[0]) & (state[1] < _MAX_HESSIANS),
        with_new_hessian,
        (first, xp.int32(0)),
    )
    return last.coef, last.lipschitz, last.steps, last.gradient


def _step(
    loss: "Likelihood", hessian: Gram, penalty: Penalty, lam: Array, now: _Iterate, descent: Descent
) -> _Iterate:
    xp = namespace(now.coef)
    # Convex penalties are linear in lambda, so dividing a row's gradient and lambda stiffens its
    # model. Concave ones come one lambda at a time, and then `relative` is 1.
    least = xp.min(now.stiffness)
    relative = now.stiffness / least
    diagonal = least * hessian.diagonal()[None]
    ridge = np.finfo(diagonal.dtype).eps * xp.max(diagonal)
    model = ShrunkGram(hessian, least, ridge)
    rho = model.apply(now.coef) - now.gradient / relative
    unsolved = now.violation > 1
    aims = xp.where(unsolved, xp.maximum(_FORCING * now.violation, 0.7), 2)
    inner = descent._replace(
        curvature=penalty._curvature(xp.where(diagonal > 0, diagonal + ridge, 1)),
        lipschitz=now.lipschitz,
        tolerance=aims[:, None] / relative * _floored(descent.tolerance),
        max_steps=xp.minimum(descent.max_steps - now.steps, _MAX_INNER_STEPS),
    )
    coef, lipschitz, steps = Quadratic(model, rho).minimise(
        penalty, lam / relative, now.coef, inner
    )
    eta = loss.predictor(coef, now.eta)
    gradient, move = loss.gradient_at(eta), coef - now.coef
    violation = _violation(penalty._excess(coef, gradient, lam), descent)

    expected = xp.sum(move * model.apply(move) * relative, axis=1)
    bend = xp.where(expected > 0, xp.sum(move * (gradient - now.gradient), axis=1) / expected, 1)
    bend = xp.where(xp.isfinite(bend + violation), bend, np.inf)
    taken = unsolved & ((bend <= TOO_BENT) | (violation <= 1))
    return _Iterate(
        coef=xp.where(taken[:, None], coef, now.coef),
        eta=xp.where(taken[:, None, None], eta, now.eta),
        gradient=xp.where(taken[:, None], gradient, now.gradient),
        violation=xp.where(taken, violation, now.violation),
        stiffness=xp.where(
            unsolved[:, None], now.stiffness * xp.clip(bend, 0.5, 8)[:, None], least
        ),
        lipschitz=lipschitz,
        steps=now.steps + xp.maximum(steps, 1),
    )


def _violation(excess: Array, descent: Descent) -> Array:
    return (excess / _floored(descent.tolerance)).max(axis=1)


def _floored(tolerance: Array) -> Array:
    return namespace(tolerance).maximum(tolerance, np.finfo(tolerance.dtype).tiny ** 0.5)

"""Newton's method for a likelihood: one loop, whose quadratics FISTA or the exact finish solves."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from jax import Array

from lpdjax._moments.gram import ShrunkGram
from lpdjax._native.layout import LAST_GAIN, PERFECT_FIT
from lpdjax._running.arrays import namespace, take
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import only_if, scan, while_loop
from lpdjax._running.tracing import surely
from lpdjax._solve.arrays.active_set import ActiveSet
from lpdjax._solve.arrays.finish import finish
from lpdjax._solve.arrays.fista import fista
from lpdjax._solve.likelihood import Likelihood
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.problem import Problem
from lpdjax._solve.status import Status

_UNSOLVED = Status.MAX_ITER.value
_FORCING = 0.1  # FISTA solves each quadratic until this share of the violation is left
_MOST_INNER_STEPS = 300
_GOOD_PROGRESS = 0.5  # a Hessian is kept while each step leaves at most this share
_MOST_HESSIANS = 60  # under separation, each cuts the loss by a factor e
_TOO_CURVED = 1.6  # the loss along a step, over the model. At 2 the objective would stop falling
_MOST_IDLE = 4  # exact steps that gain nothing, before rounding is blamed


class _NewtonState(NamedTuple):
    """One row to a lambda."""

    coef: Array
    eta: Array  # (k, K, n)
    gradient: Array
    violation: Array  # (k,), in units of the aim
    status: Array
    stiffness: Array  # (k,): each lambda's model is the shared Hessian times this
    lipschitz: Array
    steps: Array
    idle: Array


# Proposes the next iterate, whose status will hold if its violations are within the aim. Also
# gives that aim, and the model's curvature along the step: 0 if that is too short to matter.
_Proposer = Callable[[_NewtonState], tuple[_NewtonState, Array, Array]]


def _newton(
    block: Problem, first: _NewtonState, model_at: Callable[[Array], _Proposer]
) -> _NewtonState:
    """The Hessian is that of the middle lambda among those still unsolved.

    A step along which the loss curves much more than the model is refused, and the model
    stiffened. That needs only gradients, which keep their digits where the objective would not.
    """
    xp, loss = namespace(first.coef), _likelihood(block)

    def going(now: _NewtonState) -> Array:
        patient = (now.steps < block.max_steps) & (now.idle < _MOST_IDLE)
        return (now.status == _UNSOLVED).any() & patient

    def step(propose: _Proposer, now: _NewtonState) -> tuple[_NewtonState, Array]:
        (new, aim, expected), unsolved = propose(now), now.status == _UNSOLVED
        eta = loss.predictor(new.coef, now.eta)
        gradient = loss.gradient_at(eta)
        violation = _violation(block, new.coef, gradient, aim)
        actual = xp.sum((new.coef - now.coef) * (gradient - now.gradient), axis=1)
        ratio = xp.where(expected > 0, actual / expected, 0)
        ratio = xp.where(xp.isfinite(actual + violation), ratio, np.inf)
        status = xp.where(violation <= 1, new.status, _UNSOLVED)
        taken = unsolved & ((ratio <= _TOO_CURVED) | (status != _UNSOLVED))
        new = new._replace(
            coef=xp.where(taken[:, None], new.coef, now.coef),
            eta=xp.where(taken[:, None, None], eta, now.eta),
            gradient=xp.where(taken[:, None], gradient, now.gradient),
            violation=xp.where(taken, violation, now.violation),
            status=xp.where(taken, status, now.status),
            stiffness=xp.where(
                unsolved, new.stiffness * xp.clip(ratio, 0.5, 8), now.stiffness.min()
            ),
        )
        left = new.violation.max() / now.violation.max()
        # Under Efron's ties the Hessian is approximate, and small steps still make progress.
        return new._replace(idle=xp.where(left < 0.8, now.idle, new.idle)), left < _GOOD_PROGRESS

    def with_new_hessian(state: tuple[_NewtonState, Array]) -> tuple[_NewtonState, Array]:
        now, count = state
        unsolved = xp.cumsum(now.status == _UNSOLVED)
        propose = model_at(take(now.eta, xp.argmax(2 * unsolved > unsolved[-1])[None]))
        kept = now, xp.asarray(True)
        now, _ = while_loop(lambda s: s[1] & going(s[0]), lambda s: step(propose, s[0]), kept)
        return now, count + 1

    state = first, xp.int32(0)
    return while_loop(lambda s: going(s[0]) & (s[1] < _MOST_HESSIANS), with_new_hessian, state)[0]


def _likelihood(block: Problem) -> Likelihood:
    return cast(Likelihood, block.loss)


def _first(block: Problem, start: Array, aim: Array, lipschitz: Any) -> _NewtonState:
    xp, loss = namespace(start), _likelihood(block)
    eta = loss.predictor(start)
    gradient = loss.gradient_at(eta)
    sound = xp.isfinite(gradient).all(axis=1, keepdims=True)
    if not surely(sound):  # a guess that overflows is no place to start from
        start, eta = xp.where(sound, start, 0), xp.where(sound[:, :, None], eta, loss.null[0])
        gradient = xp.where(sound, gradient, loss.gradient_at_zero())
    violation, zero = _violation(block, start, gradient, aim), 0 * block.max_steps
    status = xp.where(violation > 1, _UNSOLVED, 0).astype(np.int32)
    stiffness = xp.ones_like(violation)
    return _NewtonState(start, eta, gradient, violation, status, stiffness, lipschitz, zero, zero)


def _violation(block: Problem, coef: Array, gradient: Array, aim: Array) -> Array:
    aim = namespace(aim).maximum(aim, np.finfo(aim.dtype).tiny ** 0.5)
    return (block.penalty._excess(coef, gradient, block.lam) / aim).max(axis=1)


def proximal_newton(
    block: Problem, start: Array, aim: Array, lipschitz: Array
) -> tuple[Array, Array, Array]:
    """All the lambdas at once, on one Hessian that they share. Gives `fista`'s results."""
    xp, penalty = namespace(start), block.penalty

    def model_at(eta: Array) -> _Proposer:
        hessian = _likelihood(block).hessian_at(eta)
        diagonal = hessian.diagonal()[None]

        def propose(now: _NewtonState) -> tuple[_NewtonState, Array, Array]:
            # Convex penalties are linear in lambda, so dividing a row's gradient and lambda
            # stiffens its model. Concave ones come one lambda at a time, and `relative` is 1.
            least = now.stiffness.min()
            relative = (now.stiffness / least)[:, None]
            ridge = np.finfo(diagonal.dtype).eps * least * diagonal.max()
            gram = ShrunkGram(hessian, least, ridge)
            model = Quadratic(gram, gram.apply(now.coef) - now.gradient / relative)
            weights = penalty._step_weights(xp.where(diagonal > 0, least * diagonal + ridge, 1))
            shares = xp.where(now.status == _UNSOLVED, xp.maximum(_FORCING * now.violation, 0.7), 2)
            own = shares[:, None] / relative * xp.maximum(aim, np.finfo(aim.dtype).tiny ** 0.5)
            budget = xp.minimum(block.max_steps - now.steps, _MOST_INNER_STEPS)
            limits = weights, now.lipschitz, (own, own), budget
            coef, lipschitz, steps = fista(model, penalty, block.lam / relative, now.coef, *limits)
            expected = xp.sum((coef - now.coef) * gram.apply(coef - now.coef) * relative, axis=1)
            steps = now.steps + xp.maximum(steps, 1)
            new = now._replace(coef=coef, status=0 * now.status, lipschitz=lipschitz, steps=steps)
            return new, aim, expected

        return propose

    last = _newton(block, _first(block, start, aim, lipschitz), model_at)
    return last.coef, last.lipschitz, last.steps


def exact_newton(
    block: Problem, coef: Array, wanted: Array, unfinished: Array
) -> tuple[Array, Array, Array]:
    """The `wanted` rows in turn, with a new Hessian at each step. Gives what `finish` does."""
    xp, zero = namespace(coef), 0 * block.max_steps

    def solve_row(before: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        lam, own, wanted, unfinished = row
        point = block._replace(lam=lam[None])

        def solve(_: object) -> tuple[Array, Array, Array]:
            # Stalled steps spread over collinear columns, which the finish drops one at a time.
            spread = (before != 0).any() & (4 * (own != 0).sum() > 5 * (before != 0).sum())
            start = xp.where(unfinished & spread, before, own)[None]
            first = _first(point, start, block.accuracy.limit, None)
            first = first._replace(status=xp.full_like(first.status, _UNSOLVED))
            last = _newton(point, first, lambda _: lambda now: _exact_step(point, now))
            hopeless = (last.status[0] == _UNSOLVED) & (last.steps < block.max_steps)
            status = xp.where(hopeless, Status.UNCERTIFIED.value, last.status[0])
            return last.coef[0], last.steps, status

        found = only_if(wanted, solve, (own, zero, zero))
        return found[0], found

    coef, steps, status = scan(solve_row, coef[0], (block.lam, coef, wanted, unfinished))[1]
    return coef, steps.max(), status


def _exact_step(point: Problem, now: _NewtonState) -> tuple[_NewtonState, Array, Array]:
    xp, accuracy = namespace(now.coef), point.accuracy
    model = ActiveSet.near(point, now.coef, now.gradient, now.eta)
    best, steps, verdict = finish(
        model, now.coef, xp.ones((1, 1), bool), point.max_steps - now.steps
    )
    move, verdict, local = best - now.coef, verdict[0], model.accuracy
    gain = xp.sum(move * local.unit * matmul(move * local.unit, model.matrix), axis=1)
    deviance = xp.maximum(_likelihood(point).deviance_at(now.eta), PERFECT_FIT * accuracy.size**2)
    negligible = LAST_GAIN * accuracy.share**2 * deviance
    # Only a whole step lands on its zeros and bounds.
    stiffness = xp.where(now.stiffness < _TOO_CURVED, 1, now.stiffness)
    coef = best - (1 - 1 / stiffness)[:, None] * move
    # A slope well above its rounding must be within its allowance, however flat its direction.
    rounding = 100 * local.noise(coef) * (local.size * local.column_scale)
    aim = local.allowance(point.penalty, point.lam) + rounding
    arrived = (stiffness == 1) & (gain <= negligible) & (verdict != _UNSOLVED)
    # What the model cannot certify is not worth many steps: only more precision would help.
    futile = (verdict == Status.UNCERTIFIED.value) & (gain <= 1000 * negligible)
    new = now._replace(
        coef=coef,
        status=xp.where(arrived, verdict, _UNSOLVED),
        stiffness=stiffness,
        steps=now.steps + xp.maximum(steps, 1),
        idle=now.idle + (arrived | futile)[0].astype(now.idle.dtype),
    )
    expected = xp.where(gain <= negligible, 0, gain / stiffness)
    return new, xp.clip(aim, 0.01 * accuracy.limit, accuracy.limit), expected

"""FISTA with adaptive restart, for several lambdas at once."""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import row_products
from lpdjax._running.loops import fori_loop, while_loop
from lpdjax._running.tracing import surely
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.penalty import Proximal

# On a GPU each test of convergence is a trip to the host.
_STEPS_PER_TEST = 6
# An aim below the limit may be lost in rounding. After so many steps, the finish can judge.
_STEPS_BEFORE_SETTLING = 300
_BACKTRACK = 1.4


class _FistaState(NamedTuple):
    """One row to a lambda."""

    coef: Array
    gradient: Array
    momentum: Array
    momentum_product: Array  # momentum @ gram
    length: Array  # of each coordinate's step


def fista(
    loss: Quadratic,
    penalty: Proximal,
    lam: Array,
    start: Array,
    weights: Array,
    lipschitz: Array,
    aims: tuple[Array, Array],
    max_steps: Array,
) -> tuple[Array, Array, Array]:
    """Minimise from `start`, shape (k, w). Returns coefficients, Lipschitz estimates and steps.

    Each coordinate's step is divided by its entry of `weights`, (1, w), and by its row's
    `lipschitz`, (k, 1). The first of the `aims` bounds the violations, and later the second.

    A quadratic's curvature along a step is known exactly once the step is taken, so a step
    that was too long is refused and shortened: none is unsafe, and no eigenvalue is needed.
    Momentum is kept whole until it points uphill (O'Donoghue and Candes 2015; the greedy
    variant of Liang, Luo and Schoenlieb 2022).
    """
    xp, times_gram, (tolerance, settled) = namespace(start), loss.gram.for_loop(), aims
    # Sums of squared moves, in this unit, neither underflow nor overflow.
    smallest = np.finfo(start.dtype).tiny ** 0.45
    per_tolerance = xp.minimum(xp.maximum(xp.max(tolerance), smallest), 1 / smallest) ** -2

    def step(_: int, now: _FistaState) -> _FistaState:
        ahead = now.coef + now.momentum - now.length * (now.gradient + now.momentum_product)
        coef = penalty._prox(ahead, now.length, lam)
        # Multiplying the move, not the coefficients, keeps the tests below clear of rounding.
        move = coef - now.coef
        product = times_gram(move)
        turn = move - now.momentum
        weight = turn * per_tolerance
        too_long = row_products(weight, product - now.momentum_product - turn / now.length) > 0
        uphill = row_products(weight, move / now.length) < 0
        new = _FistaState(coef, now.gradient + product, move, product, now.length)
        if surely(~(too_long | uphill)):
            return new
        new = new._replace(
            momentum=xp.where(uphill, 0, move), momentum_product=xp.where(uphill, 0, product)
        )
        if surely(~too_long):
            return new
        refused = now._replace(length=now.length / _BACKTRACK)
        return _FistaState(*(xp.where(too_long, *pair) for pair in zip(refused, new, strict=True)))

    def unconverged(now: _FistaState, steps: Array | int) -> Array:
        aim = xp.where(steps > _STEPS_BEFORE_SETTLING, settled, tolerance)
        return (penalty._excess(now.coef, now.gradient, lam) > aim).any()

    def several_steps(state: tuple[_FistaState, Array, Array]) -> tuple[_FistaState, Array, Array]:
        now, _, steps = state
        count = xp.minimum(_STEPS_PER_TEST, max_steps - steps)
        now = fori_loop(0, count, step, now)
        return now, unconverged(now, steps), steps + count

    still = xp.zeros_like(start)
    length = 1 / (lipschitz * weights)
    first = _FistaState(start, times_gram(start) - loss.rho, still, still, length)
    last, _, steps = while_loop(
        lambda state: state[1] & (state[2] < max_steps),
        several_steps,
        (first, unconverged(first, 0), xp.zeros_like(max_steps)),
    )
    return last.coef, lipschitz * (length[:, :1] / last.length[:, :1]), steps

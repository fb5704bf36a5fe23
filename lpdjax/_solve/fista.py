"""FISTA with adaptive restart, for several lambdas at once."""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import fori_loop, while_loop
from lpdjax._solve.loss import Descent
from lpdjax._solve.penalty import Penalty

# On a GPU each test of convergence is a trip to the host.
_STEPS_PER_TEST = 6
_BACKTRACK = 1.4


class _Iterate(NamedTuple):
    """One row to a lambda."""

    coef: Array
    gradient: Array
    momentum: Array
    momentum_product: Array  # momentum @ gram
    lipschitz: Array  # (k, 1), in the metric of `curvature`


@stage(steps=400)
def fista(
    gram: Gram,
    rho: Array,
    penalty: Penalty,
    lam: Array,
    start: Array,
    descent: Descent,
) -> tuple[Array, Array, Array]:
    """Minimise from `start`, shape (k, w). Returns coefficients, Lipschitz estimates and steps.

    A quadratic's curvature along a step is known exactly once the step is taken, so a step
    that was too long is refused and shortened: none is unsafe, and no eigenvalue is needed.
    Momentum is kept whole until it points uphill (O'Donoghue and Candes 2015; the greedy
    variant of Liang, Luo and Schoenlieb 2022).
    """
    xp = namespace(rho)
    curvature, tolerance, max_steps = descent.curvature, descent.tolerance, descent.max_steps
    ones = xp.ones((start.shape[1], 1), start.dtype)
    # Sums of squared moves, in this unit, neither underflow nor overflow.
    smallest = np.finfo(start.dtype).tiny ** 0.45
    per_tolerance = xp.clip(xp.max(tolerance), smallest, 1 / smallest) ** -2

    def step(now: _Iterate, active: Array) -> _Iterate:
        metric = now.lipschitz * curvature
        length = 1 / metric
        ahead = now.coef + now.momentum - length * (now.gradient + now.momentum_product)
        coef = penalty._prox(ahead, length, lam)
        # Multiplying the move, not the coefficients, keeps the tests below clear of rounding.
        move = coef - now.coef
        product = gram.apply(move)
        turn = move - now.momentum
        weight = turn * per_tolerance
        too_long = matmul(weight * (product - now.momentum_product - metric * turn), ones) > 0
        downhill = matmul(weight * metric * move, ones) >= 0
        taken = active & ~too_long
        momentum_if_taken = xp.where(downhill, move, 0)
        product_if_taken = xp.where(downhill, product, 0)
        return _Iterate(
            coef=xp.where(taken, coef, now.coef),
            gradient=xp.where(taken, now.gradient + product, now.gradient),
            momentum=xp.where(taken, momentum_if_taken, now.momentum),
            momentum_product=xp.where(taken, product_if_taken, now.momentum_product),
            lipschitz=xp.where(active & too_long, now.lipschitz * _BACKTRACK, now.lipschitz),
        )

    def unconverged(now: _Iterate) -> Array:
        excess = penalty._excess(now.coef, now.gradient, lam)
        return matmul((excess > tolerance).astype(ones.dtype), ones) > 0

    def several_steps(state: tuple[_Iterate, Array, Array]) -> tuple[_Iterate, Array, Array]:
        now, active, steps = state
        count = xp.minimum(_STEPS_PER_TEST, max_steps - steps)
        now = fori_loop(0, count, lambda _, now: step(now, active), now)
        return now, unconverged(now), steps + count

    still = xp.zeros_like(start)
    first = _Iterate(start, gram.apply(start) - rho, still, still, descent.lipschitz)
    last, _, steps = while_loop(
        lambda state: xp.any(state[1]) & (state[2] < max_steps),
        several_steps,
        (first, unconverged(first), xp.zeros_like(max_steps)),
    )
    return last.coef, last.lipschitz, steps

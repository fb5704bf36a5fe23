"""FISTA with adaptive restart, for several lambdas at once."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from lpdjax._moments.gram import Gram
from lpdjax._running.linalg import matmul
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


def fista(
    gram: Gram,
    rho: Array,
    penalty: Penalty,
    lam: Array,
    start: Array,
    curvature: Array,
    lipschitz: Array,
    tolerance: Array,
    max_steps: Array,
) -> tuple[Array, Array, Array]:
    """Minimise from `start`, shape (k, w). Returns coefficients, Lipschitz estimates and steps.

    A quadratic's curvature along a step is known exactly once the step is taken, so a step
    that was too long is refused and shortened: none is unsafe, and no eigenvalue is needed.
    Momentum is kept whole until it points uphill (O'Donoghue and Candes 2015; the greedy
    variant of Liang, Luo and Schoenlieb 2022).
    """
    ones = jnp.ones((start.shape[1], 1), start.dtype)
    # Sums of squared moves, in units of the tolerance, neither underflow nor overflow.
    per_tolerance = 1 / jnp.maximum(tolerance, jnp.finfo(start.dtype).tiny ** 0.9)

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
        momentum_if_taken = jnp.where(downhill, move, 0)
        product_if_taken = jnp.where(downhill, product, 0)
        return _Iterate(
            coef=jnp.where(taken, coef, now.coef),
            gradient=jnp.where(taken, now.gradient + product, now.gradient),
            momentum=jnp.where(taken, momentum_if_taken, now.momentum),
            momentum_product=jnp.where(taken, product_if_taken, now.momentum_product),
            lipschitz=jnp.where(active & too_long, now.lipschitz * _BACKTRACK, now.lipschitz),
        )

    def unconverged(now: _Iterate) -> Array:
        excess = penalty._excess(now.coef, now.gradient, lam)
        return matmul((excess > tolerance).astype(ones.dtype), ones) > 0

    def several_steps(state: tuple[_Iterate, Array, Array]) -> tuple[_Iterate, Array, Array]:
        now, active, steps = state
        count = jnp.minimum(_STEPS_PER_TEST, max_steps - steps)
        now = lax.fori_loop(0, count, lambda _, now: step(now, active), now)
        return now, unconverged(now), steps + count

    still = jnp.zeros_like(start)
    first = _Iterate(start, gram.apply(start) - rho, still, still, lipschitz)
    last, _, steps = lax.while_loop(
        lambda state: jnp.any(state[1]) & (state[2] < max_steps),
        several_steps,
        (first, unconverged(first), jnp.zeros_like(max_steps)),
    )
    return last.coef, last.lipschitz, steps

"""FISTA (Beck and Teboulle 2009), for several lambdas at once.

With momentum m, step lengths t, and g the gradient of `b' A b / 2 - rho' b`, one step is

    b+ = prox(b + m - t (g + A m)),    m+ = b+ - b,    g+ = g + A m+,

which takes one product with A, shared by the lambdas. That product also gives the curvature along
the step exactly, so a step that was too long is refused and shortened, and no eigenvalue is needed.
Momentum is kept whole until it points uphill (O'Donoghue and Candes 2015; the greedy variant of
Liang, Luo and Schoenlieb 2022).
"""

from typing import NamedTuple

from jax import Array

from lpdjax._running.arrays import along_rows, namespace
from lpdjax._running.loops import fori_loop, while_loop
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.penalty import Proximal

_STEPS_PER_TEST = 8  # on a GPU, each test of convergence is a trip to the host
_STEPS_BEFORE_SETTLING = 300  # a tighter aim than is needed may be lost in rounding
_BACKTRACK = 1.4


class _FistaState(NamedTuple):
    coef: Array
    gradient: Array
    momentum: Array
    pushed: Array  # A m
    length: Array


def fista(
    loss: Quadratic,
    penalty: Proximal,
    lam: Array,
    start: Array,
    lengths: Array,
    aims: tuple[Array, Array],
    max_steps: Array,
    size: Array | float = 1.0,
) -> tuple[Array, Array, Array]:
    """Minimise from `start`, shape (k, w), with steps of at most `lengths`.

    The first of the `aims` bounds the KKT violations, and later the second. `size` is that of the
    gradient. Returns the coefficients, each row's last lengths over its first, and the steps.
    """
    xp, times_gram = namespace(start), loss.gram.for_loop()

    def step(count: Array, state: _FistaState) -> _FistaState:
        coef, gradient, momentum, pushed, length = state
        new = penalty._prox(coef + momentum - length * (gradient + pushed), length, lam)
        # Multiplying the move, not the coefficients, keeps the tests below clear of rounding.
        move = new - coef
        product, turn = times_gram(move), move - momentum
        weight = turn * (1 / size)  # so that no product overflows or vanishes
        overshoot, descent = along_rows(
            sums=[weight * (product - pushed - turn / length), weight * move / length]
        )
        refused, uphill = (overshoot > 0) | (count >= max_steps), descent < 0
        return _FistaState(
            coef=xp.where(refused, coef, new),
            gradient=xp.where(refused, gradient, gradient + product),
            momentum=xp.where(refused, momentum, xp.where(uphill, 0, move)),
            pushed=xp.where(refused, pushed, xp.where(uphill, 0, product)),
            length=xp.where(overshoot > 0, length * (1 / _BACKTRACK), length),
        )

    def several_steps(now: tuple[_FistaState, Array, Array]) -> tuple[_FistaState, Array, Array]:
        state, steps, _ = now
        state = fori_loop(0, _STEPS_PER_TEST, lambda at, state: step(steps + at, state), state)
        excess = penalty._excess(state.coef, state.gradient, lam)
        above, far_above = (flags.any() for flags in along_rows([excess > aim for aim in aims]))
        steps = xp.minimum(steps + _STEPS_PER_TEST, max_steps)
        unconverged = xp.where(steps > _STEPS_BEFORE_SETTLING, far_above, above)
        return state, steps, unconverged & (steps < max_steps)

    still = xp.zeros_like(start)
    first = _FistaState(start, times_gram(start) - loss.rho, still, still, still + lengths)
    last, steps, _ = while_loop(
        lambda now: now[2], several_steps, (first, xp.zeros_like(max_steps), max_steps > 0)
    )
    return last.coef, last.length[:, :1] / lengths[:, :1], steps

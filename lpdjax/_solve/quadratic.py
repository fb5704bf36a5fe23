"""The loss of a numeric response."""

from collections.abc import Callable
from typing import ClassVar

import jax
import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import namespace, take
from lpdjax._running.loops import cond
from lpdjax._solve.finish import finish, is_well_conditioned
from lpdjax._solve.fista import fista
from lpdjax._solve.loss import Descent, Loss, unfinished_if
from lpdjax._solve.newton import Block
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status

_ALWAYS_FORMED = 4096  # columns; a wider block is factorised only if it is held in full already
_MOST_PATIENCE = 1500  # steps; any longer, and FISTA has stalled on rounding
_STEPS_BEFORE_EXACT = 60  # enough to find most supports, which leaves the finish a step or two


class Quadratic(Loss):
    """`beta' gram beta / 2 - rho' beta`."""

    is_quadratic: ClassVar[bool] = True

    gram: Gram
    rho: Array  # (1, p), or (k, p) to `minimise` a problem of its own in each row

    def diagonal(self) -> Array:
        return self.gram.diagonal()

    def gradient_at_zero(self) -> Array:
        return -self.rho

    def gradient(self, coef: Array) -> Array:
        return self.gram.apply(coef) - self.rho

    def restrict(self, index: Array) -> tuple[Loss, Callable[[Array], Array]]:
        block, across = self.gram.restrict(index)
        return Quadratic(block, take(self.rho, index, axis=1)), lambda part: across(part) - self.rho

    def minimise(
        self, penalty: Penalty, lam: Array, start: Array, descent: Descent
    ) -> tuple[Array, Array, Array]:
        return fista(self.gram, self.rho, penalty, lam, start, descent)

    def solve(
        self, penalty: Penalty, lam: Array, start: Array, descent: Descent
    ) -> tuple[Array, Array, Array, Array]:
        """FISTA; then the exact finish, on the rows for which nothing cheaper can vouch."""
        xp, accuracy, width = namespace(start), descent.accuracy, start.shape[1]
        formed = width**2 <= max(_ALWAYS_FORMED**2, *map(np.size, jax.tree.leaves(self.gram)))
        # About the steps that cost as much as a finish.
        patience = (
            _STEPS_BEFORE_EXACT if descent.exact else min(max(4 * width, 300), _MOST_PATIENCE)
        )
        brief = xp.minimum(descent.max_steps, patience) if formed else descent.max_steps
        coef, lipschitz, steps = self.minimise(
            penalty, lam, start, descent._replace(max_steps=brief)
        )
        if not descent.finishing:
            return coef, lipschitz, steps, unfinished_if(steps >= brief, coef)
        excess = penalty._excess(coef, self.gradient(coef), lam)
        allowance = accuracy.allowance(penalty, lam)
        if not formed:
            return coef, lipschitz, steps, accuracy.status_unaided(coef, excess, allowance)
        unfinished = (excess > accuracy.limit).any(axis=1, keepdims=True)
        doubted = accuracy.in_doubt(coef, excess, allowance).any(axis=1, keepdims=True)
        needed = unfinished | doubted

        def exactly() -> tuple[Array, Array, Array]:
            unit = accuracy.unit
            block = Block(self.gram.dense() / unit / unit.T, self.rho, penalty, lam, accuracy)
            rows = xp.ones_like(needed)
            if not descent.exact:
                # Under vmap this branch is always taken, so spare it the solve.
                asked = xp.where((doubted & ~unfinished).any(), excess, -np.inf)
                rows = unfinished | (doubted & ~is_well_conditioned(block, coef, asked))
            # FISTA spreads over collinear columns, and the finish drops them one at a time.
            before, after = ((c != 0).sum(axis=1, keepdims=True) for c in (start, coef))
            origin = xp.where(rows & (before > 0) & (after > 2 * before), start, coef)
            budget = xp.minimum(descent.max_steps - steps, 100 + 5 * width)
            found, more, status = finish(block, origin, rows, budget)
            kept = (more > 0) & (needed | (status == Status.CONVERGED.value))
            return xp.where(kept, found, coef), steps + more, xp.where(needed, status, 0)[:, 0]

        fine = xp.zeros(len(coef), np.int32)
        wanted = descent.exact or needed.any()
        coef, steps, status = cond(wanted, exactly, lambda: (coef, steps, fine))
        return coef, lipschitz, steps, status

    def diverged(self, coef: Array, gradient: Array, curvature: Array, size: Array) -> Array:
        # Negative curvature along the solution itself.
        xp = namespace(coef)
        bending = xp.sum(coef / size * (gradient + self.rho + 1e-3 * curvature * coef), axis=1)
        return ~(bending >= 0) | ~xp.isfinite(bending)

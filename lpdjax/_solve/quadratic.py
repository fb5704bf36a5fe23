"""The loss of a numeric response."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import namespace, take
from lpdjax._running.loops import cond
from lpdjax._solve.finish import finish, is_well_conditioned
from lpdjax._solve.fista import fista
from lpdjax._solve.loss import Descent, Loss
from lpdjax._solve.newton import Block
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status


class Quadratic(Loss):
    """`beta' gram beta / 2 - rho' beta`."""

    certifies: ClassVar[bool] = True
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
        # About the steps that cost as much as a finish.
        patience = 60 if descent.exact else max(4 * width, 300)
        brief = descent._replace(max_steps=xp.minimum(descent.max_steps, patience))
        coef, lipschitz, steps = self.minimise(penalty, lam, start, brief)
        fine = xp.zeros(len(coef), np.int32)
        if not descent.finishing:
            return coef, lipschitz, steps, xp.where(steps < patience, fine, Status.MAX_ITER.value)
        excess = penalty._excess(coef, self.gradient(coef), lam)
        doubts = accuracy.in_doubt(coef, excess, accuracy.allowance(penalty, lam))
        unfinished = xp.any(excess > accuracy.limit, axis=1, keepdims=True)
        wanted = unfinished | xp.any(doubts, axis=1, keepdims=True) | descent.exact

        def exactly() -> tuple[Array, Array, Array]:
            unit = accuracy.unit
            block = Block(self.gram.dense() / unit / unit.T, self.rho, penalty, lam, accuracy)
            rows = wanted
            if not descent.exact:
                rows &= unfinished | ~is_well_conditioned(block, coef, excess)
            # FISTA spreads over collinear columns, and the finish drops them one at a time.
            before, after = (xp.sum(c != 0, axis=1, keepdims=True) for c in (start, coef))
            origin = xp.where(rows & (before > 0) & (after > 2 * before), start, coef)
            budget = xp.minimum(descent.max_steps - steps, 100 + 5 * width)
            found, more, status = finish(block, origin, rows, budget)
            return xp.where(more > 0, found, coef), steps + more, status[:, 0]

        coef, steps, status = cond(xp.any(wanted), exactly, lambda: (coef, steps, fine))
        return coef, lipschitz, steps, status

    def diverged(self, coef: Array, gradient: Array, curvature: Array, size: Array) -> Array:
        # Negative curvature along the solution itself.
        xp = namespace(coef)
        bending = xp.sum(coef / size * (gradient + self.rho + 1e-3 * curvature * coef), axis=1)
        return ~(bending >= 0) | ~xp.isfinite(bending)

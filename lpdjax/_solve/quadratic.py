"""The loss of a numeric response."""

from collections.abc import Callable

from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import namespace, take
from lpdjax._solve.fista import fista
from lpdjax._solve.loss import Descent, Loss
from lpdjax._solve.penalty import Penalty


class Quadratic(Loss):
    """`beta' gram beta / 2 - rho' beta`."""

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

    def diverged(self, coef: Array, gradient: Array, curvature: Array, size: Array) -> Array:
        # Negative curvature along the solution itself.
        xp = namespace(coef)
        bending = xp.sum(coef / size * (gradient + self.rho + 1e-3 * curvature * coef), axis=1)
        return ~(bending >= 0) | ~xp.isfinite(bending)

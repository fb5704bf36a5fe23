"""The smooth part of the objective, and that of a numeric response. A loss knows no solver."""

from abc import ABC, abstractmethod

from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import along_rows, namespace, take
from lpdjax._running.record import Record


class Loss(Record, ABC):
    """A convex function of p coefficients. They have shape (k, p), one row to a lambda."""

    @abstractmethod
    def diagonal(self) -> Array:
        """Shape (p,): the second derivatives at 0."""

    @abstractmethod
    def gradient_at_zero(self) -> Array:
        """Shape (1, p). NaN marks invalid input."""

    @abstractmethod
    def gradient(self, coef: Array, index: Array | None = None) -> Array:
        """On all p columns. With `index`, `coef` holds those columns, and the others are 0."""

    @abstractmethod
    def restrict(self, index: Array) -> "Loss":
        """The loss on the columns `index`."""

    def diverged(self, coef: Array, gradient: Array, size: Array) -> Array:
        """Shape (k,): where the objective has proved to have no floor. `size` averts overflow."""
        return ~namespace(coef).isfinite(coef).all(axis=1)

    def saturated(self, coef: Array) -> Array:
        """Shape (k,): where so little is left to explain that the path should end."""
        return namespace(coef).zeros(len(coef), bool)


class Quadratic(Loss):
    """`beta' gram beta / 2 - rho' beta`."""

    gram: Gram
    rho: Array  # (1, p), or (k, p) for a problem of its own in each row

    def diagonal(self) -> Array:
        return self.gram.diagonal()

    def gradient_at_zero(self) -> Array:
        return -self.rho

    def gradient(self, coef: Array, index: Array | None = None) -> Array:
        products = self.gram.apply(coef) if index is None else self.gram.apply_on(index, coef)
        return products - self.rho

    def restrict(self, index: Array) -> "Quadratic":
        return Quadratic(self.gram.restrict(index), take(self.rho, index, axis=1))

    def diverged(self, coef: Array, gradient: Array, size: Array) -> Array:
        # Negative curvature along the solution itself, by more than rounding could give.
        xp, products = namespace(coef), gradient + self.rho
        terms = coef / size * (products + 1e-3 * self.rho)
        overflowed, curvature = along_rows([~xp.isfinite(terms)], [terms])
        return (overflowed | ~(curvature >= 0))[:, 0]

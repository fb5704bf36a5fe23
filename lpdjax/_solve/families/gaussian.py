"""A numeric response."""

from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import matmul
from lpdjax._solve.families.family import Family, Outcome


class Gaussian(Family):
    """A numeric response, fitted by least squares. The default family."""

    def _mean(self, eta: Array) -> Array:
        return eta

    def _allows(self, outcome: Outcome) -> Array:
        return namespace(outcome).isfinite(outcome.y)

    def _intercept(self, eta: Array, outcome: Outcome) -> Array:
        return matmul(outcome.y[None, None] - eta, outcome.weights)

    def _derivatives(self, eta: Array, outcome: Outcome, intercept: bool) -> tuple[Array, Array]:
        weights = namespace(eta).broadcast_to(outcome.weights, eta.shape)
        return weights * (eta - outcome.y[None, None]), weights

    def _summed_deviance(self, eta: Array, outcome: Outcome) -> Array:
        return matmul((eta[:, 0] - outcome.y[None]) ** 2, outcome.weights)

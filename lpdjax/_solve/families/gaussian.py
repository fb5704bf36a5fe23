"""A numeric response."""

from jax import Array

from lpdjax._solve.families.family import Family


class Gaussian(Family):
    """A numeric response, fitted by least squares. The default family."""

    def _mean(self, eta: Array) -> Array:
        return eta

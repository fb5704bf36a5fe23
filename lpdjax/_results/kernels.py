"""The results of `ipw_moments` and `lpd_shrink`."""

from jax import Array

from lpdjax._repair.lpd import Shrinkage
from lpdjax._running.record import Record


class Moments(Record):
    """The moments of the centred and scaled data.

    Attributes:
        gram: Shape (p, p). With gaps it need not be positive semidefinite.
        rho: Shape (p,), the products with the centred response.
        center: Shape (p,), what was taken off each column.
        scale: Shape (p,), what each was then divided by. Divide coefficients by it too.
    """

    gram: Array
    rho: Array
    center: Array
    scale: Array


class Shrunk(Shrinkage):
    """A `Shrinkage`, and the matrix that results.

    Attributes:
        matrix: `alpha * A + (1 - alpha) * mu * I`.
    """

    matrix: Array

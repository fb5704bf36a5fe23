"""The smooth part of the objective, known only by what the working-set driver asks of it."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.record import Record, static
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status


class Descent(Record):
    """How to step on one block of k lambdas and w columns, and when to stop."""

    curvature: Array  # (1, w): each coordinate's step is divided by it
    lipschitz: Array  # (k, 1), in that metric
    tolerance: Array  # broadcasts against (k, w)
    max_steps: Array
    accuracy: Any = None  # the `Accuracy` that `Loss.solve` certifies
    finishing: bool = static(default=True)  # if not, a row that needs the finish is left to it
    exact: bool = static(default=False)  # finish every row, since so few columns make it cheap


def unfinished_if(stalled: Array, coef: Array) -> Array:
    """The statuses that `Loss.solve` gives when it may not finish."""
    xp = namespace(coef)
    return xp.where(stalled, Status.MAX_ITER.value, xp.zeros(len(coef), np.int32))


class Loss(Record):
    """A convex function of p coefficients. They have shape (k, p), one row to a lambda."""

    is_quadratic: ClassVar[bool] = False  # so that one Hessian serves a whole path

    def diagonal(self) -> Array:
        """Shape (p,): the second derivatives at 0."""
        raise NotImplementedError

    def gradient_at_zero(self) -> Array:
        """Shape (1, p). NaN marks invalid input."""
        raise NotImplementedError

    def gradient(self, coef: Array) -> Array:
        raise NotImplementedError

    def restrict(self, index: Array) -> tuple["Loss", Callable[[Array], Array]]:
        """The loss on the columns `index`, and the map from their coefficients to all p slopes."""
        raise NotImplementedError

    def minimise(
        self, penalty: Penalty, lam: Array, start: Array, descent: Descent
    ) -> tuple[Array, Array, Array]:
        """Minimise the loss plus the penalty; gives coefficients, Lipschitz estimates and steps."""
        raise NotImplementedError

    def solve(
        self, penalty: Penalty, lam: Array, start: Array, descent: Descent
    ) -> tuple[Array, Array, Array, Array]:
        """`minimise`, the exact finish where it is needed, and a `Status` for each row.

        CONVERGED leaves the verdict to the driver's test of optimality, MAX_ITER asks for another
        round, and UNCERTIFIED says that none would help.
        """
        raise NotImplementedError

    def diverged(self, coef: Array, gradient: Array, curvature: Array, size: Array) -> Array:
        """Shape (k,): where the objective has proved to have no floor. `size` averts overflow."""
        xp = namespace(coef)
        return ~xp.all(xp.isfinite(coef), axis=1)

    def saturated(self, coef: Array) -> Array:
        """Shape (k,): where so little is left to explain that the path should end."""
        return namespace(coef).zeros(len(coef), bool)

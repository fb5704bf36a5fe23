"""What each of the two solvers is given, and what it gives back."""

from typing import NamedTuple, Self

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace, write_window
from lpdjax._running.record import Record, static
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.loss import Loss
from lpdjax._solve.penalty import ScaledPenalty, take_columns
from lpdjax._solve.status import Status


class Problem(Record):
    """Minimise the loss plus the penalty at k lambdas: a whole path, or a block of one."""

    loss: Loss
    penalty: ScaledPenalty
    lam: Array  # (k, 1), or (k, p) for a lambda of each column's own
    accuracy: Accuracy
    max_steps: Array  # at one lambda
    exact: bool = static(default=False)  # so few columns make it cheap to solve to rounding

    @property
    def width(self) -> int:
        return self.accuracy.limit.shape[1]

    @property
    def expects_doubt(self) -> bool:
        """Whether columns may be unpenalised, so that no violation of theirs is allowed."""
        return self.lam.shape[1] > 1 or self.penalty._unpenalised() is not None

    def allowance(self) -> Array:
        return self.accuracy.allowance(self.penalty, self.lam)

    def restrict(self, index: Array) -> Self:
        return self._replace(
            loss=self.loss.restrict(index),
            penalty=self.penalty._take(index),
            lam=take_columns(self.lam, index),
            accuracy=self.accuracy.take(index),
        )


class Points(NamedTuple):
    """One row to a lambda."""

    coef: Array  # a solution, or where to start
    violation: Array  # infinite until reached, NaN where diverged
    status: Array  # CONVERGED, MAX_ITER or UNCERTIFIED
    saturated: Array
    n_iter: Array

    @classmethod
    def unreached(cls, n_lambdas: int, p: int, start: Array) -> Self:
        xp = namespace(start)
        return cls(
            coef=write_window(xp.zeros((n_lambdas, p), start.dtype), start, 0),
            violation=xp.full(n_lambdas, np.inf, start.dtype),
            status=xp.full(n_lambdas, Status.MAX_ITER.value, np.int32),
            saturated=xp.zeros(n_lambdas, bool),
            n_iter=xp.zeros(n_lambdas, np.int32),
        )

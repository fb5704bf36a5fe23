"""What the solver asks of a family, and the responses that a family reads."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jax import Array

from lpdjax._moments.gram import DenseGram, FactoredGram, Gram
from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record
from lpdjax._solve.linear_map import LinearMap

# The intercept of what never occurs. The best is minus infinity; this is about 1 in 10 million.
_NEVER = -16.0


class Outcome(Record):
    """One entry a row. A row of weight 0 is never read, and may hold NaN."""

    y: Array  # 0 or 1, a class's code from 0, a count, or a time
    weights: Array
    offset: Array | None = None  # (n, K)
    event: Array | None = None  # 0 or 1
    strata: Array | None = None  # int32 codes below n

    def cleaned(self) -> Self:
        """With zeros in the rows of weight 0."""
        xp, used = namespace(self), self.weights > 0
        return jax.tree.map(
            lambda leaf: xp.where(used if leaf.ndim == 1 else used[:, None], leaf, 0), self
        )


class Family(Record, ABC):
    """The distribution of a response, given its linear predictor `eta`.

    `_deviance` and `_mean` take `eta` with the K outputs last. The methods that a family
    supplies take it with the rows last, shape (k, K, n), and the outcome from `_prepare`.
    """

    _has_intercept: ClassVar[bool] = True
    _scorings: ClassVar[tuple[str, ...]] = ("deviance",)
    _native_kind: ClassVar[int | None] = None  # without one, the host solves it with arrays

    @property
    def name(self) -> str:
        """The lower-case name that `family=` takes too."""
        return type(self).__name__.lower()

    @property
    def _n_outputs(self) -> int:
        return 1

    def _deviance(self, eta: Array, outcome: Outcome) -> Array:
        """Shape (L,): the weighted sum, for `eta` (L, n, K) with its intercept and offset."""
        xp = namespace(eta, outcome)
        eta = xp.where(outcome.weights[None, None] > 0, xp.swapaxes(eta, 1, 2), 0)
        return self._summed_deviance(eta, self._prepare(outcome.cleaned()))

    @abstractmethod
    def _mean(self, eta: Array) -> Array:
        """`eta`, shape (..., K), on the scale of the response."""

    # The rest serve a likelihood. A numeric response is fitted from its moments, and has none.

    def _allows(self, outcome: Outcome) -> Array:
        """Shape (n,): which responses are in range; traced ones were never checked."""
        raise NotImplementedError

    def _prepare(self, outcome: Outcome) -> Any:
        return outcome

    def _native_rows(self, outcome: Any) -> tuple[Any, dict[str, Any]]:
        """The rows in use, in the native solver's order, and their fields of `layout.ROW`."""
        order = np.flatnonzero(outcome.weights)
        return order, {"y": outcome.y[order], "weight": outcome.weights[order]}

    def _intercept(self, eta: Array, outcome: Any) -> Array:
        """Shape (k, K): what is best added to `eta`."""
        raise NotImplementedError

    def _derivatives(self, eta: Array, outcome: Any, intercept: bool) -> tuple[Array, Array]:
        """The weighted loss's slope and curvature in each entry of `eta`.

        With an intercept, what never occurs is fitted perfectly in the limit, and has neither.
        """
        raise NotImplementedError

    def _summed_deviance(self, eta: Array, outcome: Any) -> Array:
        raise NotImplementedError

    def _hessian(self, eta: Array, outcome: Any, linear: LinearMap, intercept: bool) -> Gram:
        """In the coefficients, at `eta` of shape (1, K, n), as the intercept follows them."""
        xp, z = namespace(eta), linear.z
        curvatures = self._derivatives(eta, outcome, intercept)[1][0]
        if intercept:
            z = z - divide(matmul(curvatures, z), xp.sum(curvatures))
        return gram_of(z * xp.sqrt(curvatures).T)


def log_or_never(rate: Array) -> Array:
    xp = namespace(rate)
    return xp.where(rate > 0, xp.log(xp.where(rate > 0, rate, 1)), _NEVER)


def gram_of(root: Array) -> Gram:
    """`root.T @ root`, formed only if that makes its products cheaper."""
    n, width = root.shape
    if width <= 2 * n:
        return DenseGram(matmul(root.T, root))
    return FactoredGram(root.T, namespace(root).zeros(width, root.dtype))

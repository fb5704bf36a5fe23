"""Several classes."""

from collections.abc import Hashable
from typing import ClassVar

import numpy as np
from jax import Array

from lpdjax._moments.gram import DenseGram, Gram
from lpdjax._native import layout
from lpdjax._running.arrays import namespace, stop_gradient, take
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import fori_loop
from lpdjax._running.record import static
from lpdjax._solve.families.family import Family, Outcome, log_or_never
from lpdjax._solve.families.intercepts import best_intercepts
from lpdjax._solve.linear_map import LinearMap


class Multinomial(Family):
    """Several classes, each with its own coefficients; the probabilities are their softmax.

    Attributes:
        n_classes: Read from the labels. Give it only under `jit` or `vmap`, where the labels
            cannot be read and must be the codes 0 to `n_classes - 1`.
        reference: The label of the class that comes first, and that the others are compared with.
            By default it is the first in sorted order.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(60, 3))
        >>> y = np.array(["a", "b", "c"])[X.argmax(axis=1)]
        >>> path = lpdjax.fit_path(X, None, y, family=lpdjax.Multinomial(), lambdas=[0.05])
        >>> path.predict([[0, 2, 0]], kind="class").tolist()
        [['b']]

    References:
        Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models
        via coordinate descent. Journal of Statistical Software 33(1).
    """

    n_classes: int | None = static(default=None)
    reference: Hashable = static(default=None)

    _scorings: ClassVar[tuple[str, ...]] = ("deviance", "class")
    _native_kind: ClassVar[int] = layout.MULTINOMIAL

    @property
    def _n_outputs(self) -> int:
        if self.n_classes is None:
            raise ValueError("Traced labels cannot be counted: pass Multinomial(n_classes=...).")
        return self.n_classes

    def _mean(self, eta: Array) -> Array:
        return _softmax(eta, -1)

    def _allows(self, outcome: Outcome) -> Array:
        return self._is_own(outcome).any(axis=0)

    def _is_own(self, outcome: Outcome) -> Array:
        """Shape (K, n)."""
        codes = namespace(outcome).arange(self._n_outputs, dtype=outcome.y.dtype)
        return codes[:, None] == outcome.y[None]

    def _shares(self, outcome: Outcome) -> Array:
        return matmul(self._is_own(outcome).astype(outcome.y.dtype), outcome.weights)

    def _probabilities(self, eta: Array, outcome: Outcome, intercept: bool) -> Array:
        possible = (self._shares(outcome) > 0) | (not intercept)
        return _softmax(namespace(eta).where(possible[None, :, None], eta, -np.inf), 1)

    def _slopes(self, probabilities: Array, outcome: Outcome) -> Array:
        xp, own = namespace(probabilities), self._is_own(outcome)[None]
        # Summing the other classes keeps the digits that subtracting from 1 would lose.
        others = xp.where(own, 0, probabilities)
        slopes = xp.where(own, -others.sum(axis=1, keepdims=True), others)
        return outcome.weights[None, None] * slopes

    def _intercept(self, eta: Array, outcome: Outcome) -> Array:
        def newton(eta: Array, outcome: Outcome) -> tuple[Array, Array]:
            probabilities = self._probabilities(eta, outcome, True)
            slopes = self._slopes(probabilities, outcome)
            inverse = _intercepts_inverse(*stop_gradient((probabilities, outcome.weights)))
            return slopes, matmul(inverse, slopes.sum(axis=2, keepdims=True))[:, :, 0]

        shares = self._shares(outcome)[None]
        start = log_or_never(shares) - matmul(eta, outcome.weights)
        best = best_intercepts(newton, eta, outcome, start)
        return best - best.mean(axis=1, keepdims=True)

    def _derivatives(self, eta: Array, outcome: Outcome, intercept: bool) -> tuple[Array, Array]:
        probabilities = self._probabilities(eta, outcome, intercept)
        curvatures = outcome.weights[None, None] * probabilities * _sum_of_others(probabilities)
        return self._slopes(probabilities, outcome), curvatures

    def _summed_deviance(self, eta: Array, outcome: Outcome) -> Array:
        xp = namespace(eta)
        eta = eta - stop_gradient(eta.max(axis=1, keepdims=True))
        own = xp.where(self._is_own(outcome)[None], eta, 0).sum(axis=1)
        return 2 * matmul(xp.log(xp.exp(eta).sum(axis=1)) - own, outcome.weights)

    def _hessian(self, eta: Array, outcome: Outcome, linear: LinearMap, intercept: bool) -> Gram:
        xp = namespace(eta)
        probabilities = self._probabilities(eta, outcome, intercept)
        zeros = xp.zeros((self._n_outputs, linear.width), eta.dtype)
        gram = _SoftmaxGram(linear, probabilities, outcome.weights, zeros, zeros)
        if intercept:
            each = xp.eye(self._n_outputs, dtype=eta.dtype)[:, :, None]
            cross = linear.transpose(gram.bend(each))
            inverse = _intercepts_inverse(probabilities, outcome.weights)[0]
            gram = gram._replace(cross=cross, following=matmul(inverse, cross))
        return DenseGram(gram.dense()) if linear.width <= eta.size else gram


class _SoftmaxGram(Gram):
    """The Hessian, less what the intercepts take up: `cross.T @ following`, each (K, width)."""

    linear: LinearMap
    probabilities: Array  # (1, K, n)
    weights: Array
    cross: Array
    following: Array

    def bend(self, moves: Array) -> Array:
        """The change in the slopes, for moves of the linear predictor of shape (k, K, n)."""
        p = self.probabilities
        others = _sum_of_others(p * moves)
        return self.weights[None, None] * p * (moves * _sum_of_others(p) - others)

    def apply(self, vectors: Array) -> Array:
        products = self.linear.transpose(self.bend(self.linear.apply(vectors)))
        return products - matmul(matmul(vectors, self.cross.T), self.following)

    def diagonal(self) -> Array:
        p = self.probabilities
        whole = self.linear.squared().transpose(self.weights[None, None] * p * _sum_of_others(p))[0]
        return whole - (self.cross * self.following).sum(axis=0)

    def rows(self, index: Array) -> Array:
        xp, p = namespace(self.weights), self.probabilities[0]
        everything = xp.arange(self.linear.width, dtype=np.int32)
        mine, theirs = self.linear.outputs_of(index), self.linear.outputs_of(everything)
        left = self.linear.restrict(index).z.T * take(self.weights[None] * p, mine)
        right = self.linear.restrict(everything).z
        within = matmul(left * take(_sum_of_others(self.probabilities)[0], mine), right)
        between = matmul(left, right * take(p.T, theirs, axis=1))
        whole = xp.where(mine[:, None] == theirs[None], within, -between)
        return whole - matmul(take(self.cross, index, axis=1).T, self.following)


def _softmax(eta: Array, axis: int) -> Array:
    odds = namespace(eta).exp(eta - stop_gradient(eta.max(axis=axis, keepdims=True)))
    return odds / odds.sum(axis=axis, keepdims=True)


def _sum_of_others(values: Array) -> Array:
    """For each class of (k, K, n), the sum over the rest, with nothing subtracted."""
    return matmul(1 - namespace(values).eye(values.shape[1], dtype=values.dtype), values)


def _intercepts_inverse(probabilities: Array, weights: Array) -> Array:
    """Shape (k, K, K): the inverse of the intercepts' Hessian, with one of them held still."""
    xp, info = namespace(probabilities), np.finfo(probabilities.dtype)
    n_classes = probabilities.shape[1]
    eye = xp.eye(n_classes, dtype=probabilities.dtype)[None]
    shared = matmul(probabilities * weights[None, None], xp.swapaxes(probabilities, 1, 2))
    shared = shared * (1 - eye)
    own = shared.sum(axis=2)
    # Only differences of intercepts matter. Doubling one curvature picks a solution.
    held = xp.arange(n_classes)[None] == xp.argmax(own, axis=1)[:, None]
    own = own * (1 + held.astype(own.dtype) + 10 * info.eps) + info.tiny**0.5

    hessian = eye * own[:, None] - shared
    if xp is np and np.isfinite(hessian).all():  # a tenth of the time of the loop below
        return xp.linalg.inv(hessian)

    def eliminate(at: Array, table: Array) -> Array:  # Gauss-Jordan, on all k at once
        row = (table[:, at] / table[:, at, at][:, None])[:, None]
        return xp.where(eye[:, at, :, None] > 0, row, table - table[:, :, at, None] * row)

    table = xp.concatenate([hessian, xp.broadcast_to(eye, shared.shape)], 2)
    return fori_loop(0, n_classes, eliminate, table)[:, :, n_classes:]

"""Conditional fill: each gap gets its expected value given the rest of its row."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._moments.scaling import Scaling
from lpdjax._running.arrays import (
    namespace,
)
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import while_loop
from lpdjax._running.record import Record

_MAX_STEPS = 2000


class Filler(Record):
    """What filling a row needs to know of the training rows. It holds none of them."""

    scaling: Scaling
    low: Array  # the observed range, standardised
    high: Array
    covariance: Gram | None  # standardised and semidefinite; None fills with the means
    ridge: Array
    lowering: Array  # (p,), standardised: how far a fill is moved down, for a detection limit

    @stage()
    def fill(self, x: Array) -> tuple[Array, Array]:
        """The rows of x with their NaN filled, and whether every row's solve converged."""
        xp = namespace(x)
        gaps, z = xp.isnan(x), self.scaling.apply(x)
        means, converged = xp.zeros_like(z), xp.asarray(True)
        if self.covariance is not None:
            # Clipped both ways, one outlier cannot spread along its row.
            z = xp.clip(z, self.low[None], self.high[None])
            wanted = xp.any(gaps, axis=1, keepdims=True)
            # Solved to rounding error, a row's answer cannot depend on its batch.
            tolerance = 8 * float(np.finfo(x.dtype).eps) ** 0.95
            _, means, converged = conditional_means(
                self.covariance.apply, z, ~gaps & wanted, self.ridge, means, tolerance
            )
            means = xp.clip(means, self.low[None], self.high[None])
        filled = self.scaling.center[None] + self.scaling.scale[None] * (
            means - self.lowering[None]
        )
        return xp.where(gaps, filled, x), converged

    def lowered(self, shift: Array | float) -> "Filler":
        """The filler of values that are missing because they are low."""
        xp = namespace(self.low, shift)
        return self._replace(
            lowering=xp.where(self.scaling.live, xp.asarray(shift, self.low.dtype), 0)
        )


class _Descent(NamedTuple):
    dual: Array
    residual: Array
    direction: Array
    size: Array  # each row's squared residual
    steps: Array


def conditional_means(
    times_covariance: Callable[[Array], Array],
    z: Array,
    observed: Array,
    ridge: Array,
    start: Array,
    tolerance: float,
) -> tuple[Array, Array, Array]:
    """Solve `(C_oo + ridge I) a = z_o` for each row; returns a, `C a` and whether all converged.

    Every row has its own gaps and so its own matrix. Conjugate gradients never forms them,
    and makes one step for all the rows a single matrix product.
    """
    xp = namespace(z)
    ones = xp.ones((z.shape[1], 1), z.dtype)

    def system(vectors: Array) -> Array:
        return xp.where(observed, times_covariance(vectors) + ridge * vectors, 0)

    def step(now: _Descent) -> _Descent:
        active, product = now.size > enough, system(now.direction)
        length = xp.where(active, divide(now.size, matmul(now.direction * product, ones)), 0)
        residual = now.residual - length * product
        size = matmul(residual**2, ones)
        direction = residual + xp.where(active, divide(size, now.size), 0) * now.direction
        return _Descent(now.dual + length * now.direction, residual, direction, size, now.steps + 1)

    target, start = xp.where(observed, z, 0), xp.where(observed, start, 0)
    enough = tolerance**2 * matmul(target**2, ones)
    residual = target - system(start)
    last = while_loop(
        lambda now: xp.any(now.size > enough) & (now.steps < _MAX_STEPS),
        step,
        _Descent(start, residual, residual, matmul(residual**2, ones), xp.int32(0)),
    )
    return last.dual, times_covariance(last.dual), xp.all(last.size <= enough)

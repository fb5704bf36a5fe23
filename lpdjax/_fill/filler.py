"""Conditional fill: each gap gets its expected value given the rest of its row."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from lpdjax._moments.gram import Gram
from lpdjax._moments.scaling import Scaling
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record

_MAX_STEPS = 2000


class Filler(Record):
    """What filling a row needs to know of the training rows. It holds none of them."""

    scaling: Scaling
    low: Array  # the observed range, standardised
    high: Array
    covariance: Gram | None  # standardised and semidefinite; None fills with the means
    ridge: Array

    @stage()
    def fill(self, x: Array) -> tuple[Array, Array]:
        """The rows of x with their NaN filled, and whether every row's solve converged."""
        gaps, z = jnp.isnan(x), self.scaling.apply(x)
        means, converged = jnp.zeros_like(z), jnp.asarray(True)
        if self.covariance is not None:
            # Clipped both ways, one outlier cannot spread along its row.
            z = jnp.clip(z, self.low[None], self.high[None])
            wanted = jnp.any(gaps, axis=1, keepdims=True)
            # Solved to rounding error, a row's answer cannot depend on its batch.
            tolerance = 8 * float(jnp.finfo(x.dtype).eps) ** 0.95
            _, means, converged = conditional_means(
                self.covariance.apply, z, ~gaps & wanted, self.ridge, means, tolerance
            )
            means = jnp.clip(means, self.low[None], self.high[None])
        filled = self.scaling.center[None] + self.scaling.scale[None] * means
        return jnp.where(gaps, filled, x), converged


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
    ones = jnp.ones((z.shape[1], 1), z.dtype)

    def system(vectors: Array) -> Array:
        return jnp.where(observed, times_covariance(vectors) + ridge * vectors, 0)

    def step(now: _Descent) -> _Descent:
        active, product = now.size > enough, system(now.direction)
        length = jnp.where(active, divide(now.size, matmul(now.direction * product, ones)), 0)
        residual = now.residual - length * product
        size = matmul(residual**2, ones)
        direction = residual + jnp.where(active, divide(size, now.size), 0) * now.direction
        return _Descent(now.dual + length * now.direction, residual, direction, size, now.steps + 1)

    target, start = jnp.where(observed, z, 0), jnp.where(observed, start, 0)
    enough = tolerance**2 * matmul(target**2, ones)
    residual = target - system(start)
    last = lax.while_loop(
        lambda now: jnp.any(now.size > enough) & (now.steps < _MAX_STEPS),
        step,
        _Descent(start, residual, residual, matmul(residual**2, ones), jnp.int32(0)),
    )
    return last.dual, times_covariance(last.dual), jnp.all(last.size <= enough)

"""A quadratic, convex or not, over l1 balls of growing radius."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from lpdjax._base.extras import require
from lpdjax._moments.gram import Gram
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide
from lpdjax._solve.fista import fista
from lpdjax._solve.path import Solution, Stopping
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status


class _Ball(Penalty):
    """The constraint, as a penalty whose lambda is the radius. It takes one row at a time."""

    def _prox(self, point: Array, step: Array, lam: Array) -> Array:
        project = require("optax", "ncl", "NCL").projections.projection_l1_ball
        with jax.numpy_dtype_promotion("standard"):  # optax divides floats by integers
            inside = project(point, lam).astype(point.dtype)
        # From far outside a small ball the projection cancels, and misses the surface.
        outside = jnp.sum(jnp.abs(point)) > lam
        return inside * jnp.where(outside, divide(lam, jnp.sum(jnp.abs(inside))), 1)

    def _excess(self, coef: Array, gradient: Array, lam: Array) -> Array:
        # The lasso's conditions, at a multiplier that only the ball's surface can give in full.
        multiplier = jnp.maximum(-jnp.sum(gradient * coef), 0) / lam
        on_support = jnp.abs(gradient + multiplier * jnp.sign(coef))
        return jnp.where(coef == 0, jnp.abs(gradient) - multiplier, on_support)


@stage()
def solve_in_balls(gram: Gram, rho: Array, radii: Array, stopping: Stopping) -> Solution:
    """A stationary point in each ball, found from the one in the ball before."""
    ball, rho = _Ball(), rho[None]
    diagonal = gram.diagonal()
    # The projection is Euclidean, so every coordinate takes the same step.
    curvature = jnp.full_like(rho, jnp.where(jnp.any(diagonal > 0), jnp.mean(diagonal), 1))
    scale = jnp.max(jnp.abs(rho))
    tolerance = jnp.asarray(stopping.tol, rho.dtype) * scale
    # Aiming below the tolerance leaves room for the drift of FISTA's running gradient.
    limits = 0.7 * tolerance, jnp.asarray(stopping.max_iter, jnp.int32)

    def solve(last: tuple[Array, Array], radius: Array) -> tuple[tuple[Array, Array], list[Array]]:
        start, lipschitz = last
        coef, lipschitz, steps = fista(
            gram, rho, ball, radius, start, curvature, lipschitz, *limits
        )
        violation = jnp.max(ball._excess(coef, gram.apply(coef) - rho, radius), initial=0)
        # On a face of the ball the curvature can be far below the largest eigenvalue.
        return (coef, jnp.maximum(lipschitz / 2, 1)), [coef[0], violation, steps]

    first = jnp.zeros_like(rho), jnp.ones((1, 1), rho.dtype)
    coef, violation, n_iter = lax.scan(solve, first, radii)[1]
    valid = jnp.all(jnp.isfinite(diagonal[None] + rho)) & jnp.all(radii > 0)
    valid &= (jnp.asarray(stopping.tol) > 0) & jnp.isfinite(violation)
    status = jnp.where(violation <= tolerance, Status.CONVERGED.value, Status.MAX_ITER.value)
    status = jnp.where(valid, status, Status.INVALID_INPUT.value).astype(jnp.int32)
    return Solution(
        coef=jnp.where(valid[:, None], coef, jnp.nan),
        converged=status == Status.CONVERGED.value,
        status=status,
        kkt_violation=jnp.where(valid, divide(violation, scale), jnp.inf),
        n_iter=n_iter,
    )

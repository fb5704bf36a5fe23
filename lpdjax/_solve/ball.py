"""A quadratic, convex or not, over l1 balls of growing radius."""

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, l1_threshold
from lpdjax._running.loops import scan
from lpdjax._solve.arrays.fista import fista
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.path import Solution, Stopping
from lpdjax._solve.penalty import Proximal
from lpdjax._solve.status import Status


class _Ball(Proximal):
    """The constraint, as a penalty whose lambda is the radius. It takes one row at a time."""

    def _prox(self, point: Array, step: Array, lam: Array) -> Array:
        xp, sizes = namespace(point), abs(point)
        inside = xp.sign(point) * xp.maximum(sizes - l1_threshold(sizes, lam), 0)
        # From far outside a small ball the projection cancels, and misses the surface.
        return inside * xp.where(xp.sum(sizes) > lam, divide(lam, xp.sum(xp.abs(inside))), 1)

    def _excess(self, coef: Array, gradient: Array, lam: Array) -> Array:
        xp = namespace(coef)
        # The lasso's conditions, at a multiplier that only the ball's surface can give in full.
        multiplier = xp.maximum(-xp.sum(gradient * coef), 0) / lam
        on_support = xp.abs(gradient + multiplier * xp.sign(coef))
        return xp.where(coef == 0, xp.abs(gradient) - multiplier, on_support)


@stage()
def solve_in_balls(gram: Gram, rho: Array, radii: Array, stopping: Stopping) -> Solution:
    """A stationary point in each ball, found from the one in the ball before."""
    xp = namespace(rho)
    ball, rho = _Ball(), rho[None]
    diagonal = gram.diagonal()
    # The projection is Euclidean, so every coordinate takes the same step.
    weights = xp.full_like(rho, xp.where(xp.any(diagonal > 0), xp.mean(diagonal), 1))
    scale = xp.max(xp.abs(rho))
    tolerance = xp.asarray(stopping.tol, rho.dtype) * scale
    # Aiming below the tolerance leaves room for the drift of FISTA's running gradient.
    aims, size = (0.7 * tolerance,) * 2, xp.where(scale > 0, scale, 1)
    limits = aims, xp.asarray(stopping.max_iter, np.int32), size

    def solve(last: tuple[Array, Array], radius: Array) -> tuple[tuple[Array, Array], list[Array]]:
        (start, length), loss = last, Quadratic(gram, rho)
        coef, shortened, steps = fista(loss, ball, radius, start, length / weights, *limits)
        violation = xp.max(ball._excess(coef, gram.apply(coef) - rho, radius), initial=0)
        # On a face of the ball the curvature can be far below the largest eigenvalue.
        return (coef, xp.minimum(2 * length * shortened, 1)), [coef[0], violation, steps]

    first = xp.zeros_like(rho), xp.ones((1, 1), rho.dtype)
    coef, violation, n_iter = scan(solve, first, radii)[1]
    valid = xp.all(xp.isfinite(diagonal[None] + rho)) & xp.all(radii > 0)
    valid &= (xp.asarray(stopping.tol) > 0) & xp.isfinite(violation)
    status = xp.where(violation <= tolerance, Status.CONVERGED.value, Status.MAX_ITER.value)
    status = xp.where(valid, status, Status.INVALID_INPUT.value).astype(np.int32)
    return Solution(
        coef=xp.where(valid[:, None], coef, np.nan),
        converged=status == Status.CONVERGED.value,
        status=status,
        kkt_violation=xp.where(valid, divide(violation, scale), np.inf),
        n_iter=n_iter,
    )

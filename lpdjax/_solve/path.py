"""A whole path: its problem posed, its refits, and a status for each lambda."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._running.arrays import cast_floats, count_in_rows, namespace
from lpdjax._running.executor import one_by_one_on_cpu, stage
from lpdjax._running.memory import fits_in_float64
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import fetch, is_eager, surely
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.arrays import driver as arrays
from lpdjax._solve.host import driver as host
from lpdjax._solve.host.kernel import NativeSolver
from lpdjax._solve.implicit import differentiated_implicitly
from lpdjax._solve.lasso import Lasso, RelaxedLasso
from lpdjax._solve.likelihood import Likelihood
from lpdjax._solve.loss import Loss, Quadratic
from lpdjax._solve.penalty import ScaledPenalty
from lpdjax._solve.problem import Points, Problem
from lpdjax._solve.status import Status

_FEW_COLUMNS = 40  # on so few, each lambda is solved exactly


class Stopping(Record):
    tol: Array | float = 1e-4
    max_iter: Array | int = 20_000
    max_features: int | None = static(default=None)
    # The points beyond `max_features` repeat the first of them, not the last one within it.
    keep_overshoot: bool = static(default=False)
    # What float32 fails at is solved again in float64, on the same numbers. A caller that
    # rounded them, and so can do better, turns this off.
    widen: bool = static(default=True)


class Solution(Record):
    """A solved path, one row to a lambda.

    Attributes:
        coef: Shape (L, p).
        converged: Shape (L,), true where `status` is `Status.CONVERGED`.
        status: Shape (L,), the codes of `Status`.
        kkt_violation: Shape (L,), the largest violation of the optimality conditions over all
            p coordinates, as a share of lambda_max. Infinite at a point that was not solved.
        n_iter: Shape (L,), the solver's iterations at the point. Each is a gradient or a
            linear solve.
    """

    coef: Array
    converged: Array
    status: Array
    kkt_violation: Array
    n_iter: Array


def solve_path(
    loss: Loss,
    lambdas: Array,
    penalty: ScaledPenalty,
    stopping: Stopping,
    start: Array | None = None,
) -> tuple[Solution, Solution | None]:
    """Solve for a penalty in the solver's units; also the refit, if the penalty is relaxed.

    `start` is where to begin: shape (1, p) for the first lambda, or (L, p) for each.
    """
    solution = _follow(loss, lambdas, penalty, stopping, start)
    if not isinstance(penalty, RelaxedLasso):
        return solution, None
    return solution, refit(loss, solution.coef, penalty, stopping, solution.coef)


def refit(
    loss: Loss,
    supports: Array,
    penalty: ScaledPenalty,
    stopping: Stopping,
    start: Array | None = None,
) -> Solution:
    """Minimise with no penalty but its bounds, on the non-zeros of each row of `supports`."""
    lower, upper = penalty._bounds()
    box = Lasso()._replace(lower=lower, upper=upper)
    unlimited = stopping._replace(max_features=None)
    return _follow(loss, _free_on(supports), box, unlimited, start)


@stage()
def blend(lasso: Solution, refitted: Solution, gamma: Array) -> Solution:
    """The relaxed lasso, which has converged where both of its ends have."""
    xp = namespace(gamma)
    gamma = xp.asarray(gamma, lasso.coef.dtype)
    return Solution(
        coef=gamma * lasso.coef + (1 - gamma) * refitted.coef,
        converged=lasso.converged & refitted.converged,
        status=xp.where(lasso.converged, refitted.status, lasso.status),
        kkt_violation=xp.maximum(lasso.kkt_violation, refitted.kkt_violation),
        n_iter=lasso.n_iter + refitted.n_iter,
    )


@stage()
def _free_on(supports: Array) -> Array:
    xp = namespace(supports)
    return xp.where(supports.astype(bool), 0, np.inf).astype(supports.dtype)


@differentiated_implicitly
@one_by_one_on_cpu
def _follow(
    loss: Loss, lambdas: Array, penalty: ScaledPenalty, stopping: Stopping, start: Array | None
) -> Solution:
    posed = loss, lambdas, penalty, stopping, start
    solution = _solve(*posed)
    if not stopping.widen or not wants_float64([solution], posed):
        return solution
    return cast_floats(fetch(_solve(*cast_floats(fetch(posed), np.float64))), np.float32)


def wants_float64(solutions: list[Solution], arrays: Any) -> bool:
    """Whether rounding may be what left points unsolved, and the arrays can be widened."""
    if solutions[0].coef.dtype != np.float32 or not is_eager(solutions):
        return False
    codes = np.concatenate([solution.status for solution in solutions])
    unsolved = (codes == Status.UNCERTIFIED.value) | (codes == Status.MAX_ITER.value)
    return bool(unsolved.any()) and fits_in_float64(arrays)


@stage()
def _solve(
    loss: Loss, lambdas: Array, penalty: ScaledPenalty, stopping: Stopping, start: Array | None
) -> Solution:
    xp, diagonal, rho = namespace(lambdas), loss.diagonal()[None], -loss.gradient_at_zero()
    n_lambdas, p = len(lambdas), rho.shape[1]
    valid = xp.all(xp.isfinite(diagonal + rho)) & xp.all(lambdas >= 0) & penalty._valid()
    valid &= xp.asarray(stopping.tol) > 0
    # For the plain lasso both are max |rho|. Factors can put lambda_max anywhere, and the
    # tolerance must stay between rounding error and the size of the gradient.
    largest = xp.max(xp.abs(rho))
    scale = xp.clip(penalty._lambda_max(-rho), 0.05 * largest, largest)
    accuracy = Accuracy.of(diagonal, rho, scale, xp.asarray(stopping.tol, rho.dtype))
    small = p <= _FEW_COLUMNS and not stopping.keep_overshoot  # a half-sample's path ends early
    exact = small and isinstance(loss, Quadratic) and penalty.convex and penalty.piecewise
    max_steps = xp.asarray(stopping.max_iter, np.int32)
    path = Problem(loss, penalty, lambdas.reshape(n_lambdas, -1), accuracy, max_steps, exact)
    start = xp.zeros_like(rho) if start is None else xp.where(xp.isfinite(start), start, 0)
    points = _points(path, penalty._clip(start), valid, stopping.max_features)
    if isinstance(loss, Likelihood) and loss.linear.n_outputs > 1:
        points = points._replace(coef=_centred(points.coef, path, loss.linear.n_outputs))
    return _conclude(points, scale, valid, stopping)


def _points(path: Problem, start: Array, valid: Array, max_features: int | None) -> Points:
    """The one place that picks a solver. What the host cannot certify in float64, the arrays do."""
    solver = NativeSolver.of(path, max_features or path.width) if surely(valid) else None
    if solver is None:
        return arrays.follow(path, start, valid, max_features)
    points, settled = host.follow(path, solver, start, max_features)
    if settled == len(path.lam):
        return points
    start = start[settled:] if len(start) > 1 else points.coef[max(settled - 1, 0)][None]
    rest = path._replace(lam=path.lam[settled:])
    if start.dtype != np.float32 or not fits_in_float64(path):
        found = arrays.follow(rest, start, valid, max_features)
    elif isinstance(path.loss, Likelihood):  # its rows have lost no digits
        found = _points(cast_floats(rest, np.float64), start.astype(float), valid, max_features)
    else:  # a Gram matrix has, and is formed again
        points.status[settled:] = Status.UNCERTIFIED.value
        return points
    for whole, part in zip(points, found, strict=True):
        whole[settled:] = part
    return points


def _centred(coef: Array, path: Problem, n_classes: int) -> Array:
    """Where nothing holds a column in any class, only its differences are determined."""
    xp, (lower, upper) = namespace(coef), path.penalty._bounds()
    loose = (path.penalty._level(path.lam) == 0) & (path.accuracy.column_scale > 0)
    if lower is not None:
        loose &= xp.isinf(lower) & xp.isinf(upper)
    loose, by_class = (each.reshape(len(coef), n_classes, -1) for each in (loose, coef))
    shift = xp.where(loose.all(axis=1, keepdims=True), by_class.mean(axis=1, keepdims=True), 0)
    return (by_class - shift).reshape(coef.shape)


def _conclude(points: Points, scale: Array, valid: Array, stopping: Stopping) -> Solution:
    """Mark the lambdas beyond the path's end, and give them its last point."""
    xp, (coef, violation, status, saturated, n_iter) = namespace(scale), points
    n_lambdas, position = len(coef), xp.arange(len(coef), dtype=np.int32)
    too_many = xp.zeros(n_lambdas, bool)
    if stopping.max_features:
        too_many = count_in_rows(coef != 0) > stopping.max_features
    flags = xp.stack([too_many & ~xp.isposinf(violation), xp.isnan(violation), saturated])
    cut, diverged, spent = xp.where(flags, position[None], n_lambdas).min(axis=1)
    # The point that saturates is a solution, and the last.
    limit = xp.where(cut <= spent + 1, Status.MAX_FEATURES.value, Status.SATURATED.value)
    cut = xp.minimum(cut, spent + 1)
    ending = xp.where(cut < diverged, limit, Status.DIVERGED.value)
    solved = valid & (position < xp.minimum(cut, diverged))
    if not surely(solved):
        status = xp.where(solved, status, xp.where(valid, ending, Status.INVALID_INPUT.value))
        overshoots = stopping.keep_overshoot & (limit == Status.MAX_FEATURES.value)
        last = xp.where(overshoots, cut, cut - 1)
        repeated = xp.where(last >= 0, coef[xp.clip(last, 0, n_lambdas - 1)], 0)
        beyond = xp.where(valid & (cut < diverged), repeated, np.nan)
        coef = xp.where(solved[:, None], coef, beyond[None])
    return Solution(
        coef=coef,
        converged=status == Status.CONVERGED.value,
        status=status.astype(np.int32),
        kkt_violation=xp.where(solved, violation / xp.where(scale > 0, scale, 1), np.inf),
        n_iter=n_iter,
    )

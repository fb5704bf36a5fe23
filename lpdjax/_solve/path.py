"""A whole path: its problem posed, its refits, and a status for each lambda."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import cast_floats, contiguous, namespace
from lpdjax._running.executor import stage
from lpdjax._running.memory import fits_in_float64
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import fetch, is_eager, surely
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.implicit import differentiated_implicitly
from lpdjax._solve.lasso import Lasso, RelaxedLasso
from lpdjax._solve.loss import Loss
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.phases import run_phases
from lpdjax._solve.status import Status
from lpdjax._solve.working_set import Problem, Progress, priority_of

_BLOCK = 8  # lambdas solved together, which makes a step a matrix product
_FEW_COLUMNS, _WHOLE_PATH = 40, 128  # on so few, the block is so many, and each is solved exactly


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
        n_iter: Shape (L,), the steps of the block of lambdas that held the point.
    """

    coef: Array
    converged: Array
    status: Array
    kkt_violation: Array
    n_iter: Array


def solve_path(
    loss: Loss,
    lambdas: Array,
    penalty: Penalty,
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
    penalty: Penalty,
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
def _follow(
    loss: Loss,
    lambdas: Array,
    penalty: Penalty,
    stopping: Stopping,
    start: Array | None,
) -> Solution:
    posed = loss, lambdas, penalty, stopping, start
    problem, progress, scale, valid = _begin(*posed)
    progress = run_phases(loss, problem, progress, stopping.max_features)
    solution = _conclude(problem, progress, scale, valid, len(lambdas), stopping.keep_overshoot)
    if not (
        stopping.widen
        and lambdas.dtype == np.float32
        and is_eager(posed)
        and fits_in_float64(posed)
    ):
        return solution
    status, n_iter, max_iter = fetch((solution.status, solution.n_iter, stopping.max_iter))
    stalled = (status == Status.MAX_ITER.value) & (n_iter < max_iter)
    if surely(~stalled & (status != Status.UNCERTIFIED.value)):
        return solution
    return cast_floats(fetch(_follow(*cast_floats(fetch(posed), np.float64))), np.float32)


@stage()
def _begin(
    loss: Loss,
    lambdas: Array,
    penalty: Penalty,
    stopping: Stopping,
    start: Array | None,
) -> tuple[Problem, Progress, Array, Array]:
    xp = namespace(lambdas)
    diagonal, rho = loss.diagonal()[None], -loss.gradient_at_zero()
    n_lambdas, p = len(lambdas), rho.shape[1]
    # A concave penalty's answer depends on its start, so each lambda waits for the last.
    small = p <= _FEW_COLUMNS and not stopping.keep_overshoot  # a half-sample's path ends early
    exact = small and loss.is_quadratic and penalty.convex and penalty.piecewise
    width = min(_WHOLE_PATH if exact else _BLOCK, n_lambdas) if penalty.convex else 1
    n_blocks = -(-n_lambdas // width)

    def in_blocks(values: Array) -> Array:
        index = xp.minimum(xp.arange(n_blocks * width), len(values) - 1)
        return values[index].reshape(n_blocks, width, -1)

    finite = xp.all(xp.isfinite(diagonal + rho))
    valid = finite & xp.all(lambdas >= 0) & penalty._valid() & (xp.asarray(stopping.tol) > 0)
    # For the plain lasso both are max |rho|. Factors can put lambda_max anywhere, and the
    # tolerance must stay between rounding error and the size of the gradient.
    largest = xp.max(xp.abs(rho))
    scale = xp.clip(penalty._lambda_max(-rho), 0.05 * largest, largest)
    accuracy = Accuracy.of(diagonal, rho, scale, xp.asarray(stopping.tol, rho.dtype))
    problem = Problem(
        curvature=penalty._curvature(xp.where(diagonal > 0, diagonal, 1)),
        penalty=penalty,
        lambdas=in_blocks(lambdas),
        accuracy=accuracy,
        max_iter=xp.asarray(stopping.max_iter, np.int32),
        max_features=xp.int32(min(p, stopping.max_features or p)),
        exact=exact,
        extrapolate=start is None or len(start) < n_lambdas,
    )
    start = xp.zeros_like(rho) if start is None else xp.where(xp.isfinite(start), start, 0)
    # XLA would fold a start of zeros while compiling, which takes seconds on a wide table.
    coef = in_blocks(contiguous(penalty._clip(start)))
    progress = Progress(
        coef=coef,
        violation=xp.full((n_blocks, width), np.inf, rho.dtype),
        status=xp.full((n_blocks, width), Status.MAX_ITER.value, np.int32),
        saturated=xp.zeros((n_blocks, width), bool),
        n_iter=xp.zeros(n_blocks, np.int32),
        block=xp.int32(0),
        rounds=xp.int32(0),
        priority=priority_of(coef[0], penalty._excess(coef[0], -rho, problem.lambdas[0]), accuracy),
        lipschitz=xp.ones((width, 1), rho.dtype),
        done=~valid,
        paused=xp.asarray(False),
    )
    return problem, progress, scale, valid


@stage("n_lambdas", "keep_overshoot")
def _conclude(
    problem: Problem,
    progress: Progress,
    scale: Array,
    valid: Array,
    n_lambdas: int,
    keep_overshoot: bool,
) -> Solution:
    xp = namespace(scale)
    width = progress.violation.shape[1]
    coef = progress.coef.reshape(-1, progress.coef.shape[2])[:n_lambdas]
    violation = progress.violation.ravel()[:n_lambdas]
    position = xp.arange(n_lambdas)

    def first(flags: Array) -> Array:
        return xp.min(xp.where(flags, position, n_lambdas))

    too_many = xp.sum(coef != 0, axis=1, dtype=np.int32) > problem.max_features
    cut, diverged = first(too_many & ~xp.isposinf(violation)), first(xp.isnan(violation))
    # The point that saturates is a solution, and the last.
    spent = first(progress.saturated.ravel()[:n_lambdas]) + 1
    limit = xp.where(cut <= spent, Status.MAX_FEATURES.value, Status.SATURATED.value)
    cut = xp.minimum(cut, spent)
    status = progress.status.ravel()[:n_lambdas]
    ending = xp.where(cut < diverged, limit, Status.DIVERGED.value)
    solved = valid & (position < xp.minimum(cut, diverged))
    status = xp.where(solved, status, xp.where(valid, ending, Status.INVALID_INPUT.value))
    last = xp.where(keep_overshoot & (limit == Status.MAX_FEATURES.value), cut, cut - 1)
    repeated = xp.where(last >= 0, coef[xp.clip(last, 0, n_lambdas - 1)], 0)
    beyond = xp.where(valid & (cut < diverged), repeated, np.nan)
    coef = xp.where(solved[:, None], coef, beyond[None])
    return Solution(
        coef=xp.where(coef == 0, 0, coef),  # never -0
        converged=status == Status.CONVERGED.value,
        status=status.astype(np.int32),
        kkt_violation=xp.where(solved, violation / xp.where(scale > 0, scale, 1), np.inf),
        n_iter=xp.repeat(progress.n_iter, width)[:n_lambdas],
    )

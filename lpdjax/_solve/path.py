"""A whole path: its problem posed, its refits, and a status for each lambda."""

import jax.numpy as jnp
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._running.executor import stage
from lpdjax._running.record import Record, static
from lpdjax._solve.lasso import Lasso, RelaxedLasso
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.phases import can_widen, run_phases
from lpdjax._solve.status import Status
from lpdjax._solve.working_set import Problem, Progress, priority_of

_BLOCK = 8  # lambdas solved together, which makes a step a matrix product


class Stopping(Record):
    tol: Array | float = 1e-4
    max_iter: Array | int = 20_000
    max_features: int | None = static(default=None)


class Solution(Record):
    """A solved path, one row to a lambda.

    Attributes:
        coef: Shape (L, p).
        converged: Shape (L,), true where `status` is `Status.CONVERGED`.
        status: Shape (L,), the codes of `Status`.
        kkt_violation: Shape (L,), the largest violation of the optimality conditions over all
            p coordinates, as a share of lambda_max. Infinite at a point that was not solved.
        n_iter: Shape (L,), the FISTA steps of the block of lambdas that held the point.
    """

    coef: Array
    converged: Array
    status: Array
    kkt_violation: Array
    n_iter: Array


def solve_path(
    gram: Gram,
    rho: Array,
    lambdas: Array,
    penalty: Penalty,
    stopping: Stopping,
    start: Array | None = None,
) -> tuple[Solution, Solution | None]:
    """Solve for a penalty in the solver's units; also the refit, if the penalty is relaxed.

    `start` is where to begin: shape (1, p) for the first lambda, or (L, p) for each.
    """
    solution = _follow(gram, rho, lambdas, penalty, stopping, start)
    if not isinstance(penalty, RelaxedLasso):
        return solution, None
    return solution, refit(gram, rho, solution.coef, penalty, stopping, solution.coef)


def refit(
    gram: Gram,
    rho: Array,
    supports: Array,
    penalty: Penalty,
    stopping: Stopping,
    start: Array | None = None,
) -> Solution:
    """Minimise with no penalty but its bounds, on the non-zeros of each row of `supports`."""
    lower, upper = penalty._bounds()
    box = Lasso()._replace(lower=lower, upper=upper)
    unlimited = stopping._replace(max_features=None)
    return _follow(gram, rho, _free_on(supports, rho), box, unlimited, start)


@stage()
def blend(lasso: Solution, refitted: Solution, gamma: Array) -> Solution:
    """The relaxed lasso, which has converged where both of its ends have."""
    gamma = jnp.asarray(gamma, lasso.coef.dtype)
    return Solution(
        coef=gamma * lasso.coef + (1 - gamma) * refitted.coef,
        converged=lasso.converged & refitted.converged,
        status=jnp.where(lasso.converged, refitted.status, lasso.status),
        kkt_violation=jnp.maximum(lasso.kkt_violation, refitted.kkt_violation),
        n_iter=lasso.n_iter + refitted.n_iter,
    )


@stage()
def _free_on(supports: Array, rho: Array) -> Array:
    return jnp.where(supports.astype(bool), 0, jnp.inf).astype(rho.dtype)


def _follow(
    gram: Gram,
    rho: Array,
    lambdas: Array,
    penalty: Penalty,
    stopping: Stopping,
    start: Array | None,
) -> Solution:
    posed = gram, rho, lambdas, penalty, stopping, start
    problem, progress, scale, valid = _begin(*posed, can_widen(posed, rho.dtype))
    progress = run_phases(gram, problem, progress, stopping.max_features)
    return _conclude(problem, progress, scale, valid, lambdas.shape[0])


@stage()
def _begin(
    gram: Gram,
    rho: Array,
    lambdas: Array,
    penalty: Penalty,
    stopping: Stopping,
    start: Array | None,
    can_widen: bool,
) -> tuple[Problem, Progress, Array, Array]:
    n_lambdas, p = len(lambdas), len(rho)
    # A concave penalty's answer depends on its start, so each lambda waits for the last.
    width = min(_BLOCK, n_lambdas) if penalty.convex else 1
    n_blocks = -(-n_lambdas // width)

    def in_blocks(values: Array) -> Array:
        index = jnp.minimum(jnp.arange(n_blocks * width), len(values) - 1)
        return values[index].reshape(n_blocks, width, -1)

    diagonal, rho = gram.diagonal()[None], rho[None]
    finite = jnp.all(jnp.isfinite(diagonal + rho))
    valid = finite & jnp.all(lambdas >= 0) & penalty._valid() & (jnp.asarray(stopping.tol) > 0)
    # For the plain lasso both are max |rho|. Factors can put lambda_max anywhere, and the
    # tolerance must stay between rounding error and the size of the gradient.
    largest = jnp.max(jnp.abs(rho))
    scale = jnp.clip(penalty._lambda_max(-rho), 0.05 * largest, largest)
    problem = Problem(
        rho=rho,
        curvature=penalty._curvature(jnp.where(diagonal > 0, diagonal, 1)),
        penalty=penalty,
        lambdas=in_blocks(lambdas),
        tolerance=jnp.asarray(stopping.tol, rho.dtype) * scale,
        max_iter=jnp.asarray(stopping.max_iter, jnp.int32),
        max_features=jnp.int32(min(p, stopping.max_features or p)),
        can_widen=jnp.asarray(can_widen),
        extrapolate=start is None or len(start) < n_lambdas,
    )
    start = jnp.zeros_like(rho) if start is None else jnp.where(jnp.isfinite(start), start, 0)
    coef = in_blocks(penalty._clip(start))
    progress = Progress(
        coef=coef,
        violation=jnp.full((n_blocks, width), jnp.inf, rho.dtype),
        n_iter=jnp.zeros(n_blocks, jnp.int32),
        block=jnp.int32(0),
        rounds=jnp.int32(0),
        priority=priority_of(coef[0], penalty._excess(coef[0], -rho, problem.lambdas[0])),
        lipschitz=jnp.ones((width, 1), rho.dtype),
        done=~valid,
        stalled=jnp.asarray(False),
    )
    return problem, progress, scale, valid


@stage("n_lambdas")
def _conclude(
    problem: Problem, progress: Progress, scale: Array, valid: Array, n_lambdas: int
) -> Solution:
    width = progress.violation.shape[1]
    coef = progress.coef.reshape(-1, progress.coef.shape[2])[:n_lambdas]
    violation = progress.violation.ravel()[:n_lambdas]
    position = jnp.arange(n_lambdas)

    def first(flags: Array) -> Array:
        return jnp.min(jnp.where(flags, position, n_lambdas))

    too_many = jnp.sum(coef != 0, axis=1, dtype=jnp.int32) > problem.max_features
    cut, diverged = first(too_many & ~jnp.isposinf(violation)), first(jnp.isnan(violation))
    status = jnp.where(
        violation <= problem.tolerance, Status.CONVERGED.value, Status.MAX_ITER.value
    )
    ending = jnp.where(cut < diverged, Status.MAX_FEATURES.value, Status.DIVERGED.value)
    solved = valid & (position < jnp.minimum(cut, diverged))
    status = jnp.where(solved, status, jnp.where(valid, ending, Status.INVALID_INPUT.value))
    last_within = jnp.where(cut > 0, coef[jnp.maximum(cut - 1, 0)], 0)
    beyond = jnp.where(valid & (cut < diverged), last_within, jnp.nan)
    return Solution(
        coef=jnp.where(solved[:, None], coef, beyond[None]),
        converged=status == Status.CONVERGED.value,
        status=status.astype(jnp.int32),
        kkt_violation=jnp.where(solved, violation / jnp.where(scale > 0, scale, 1), jnp.inf),
        n_iter=jnp.repeat(progress.n_iter, width)[:n_lambdas],
    )

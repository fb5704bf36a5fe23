"""The derivative of a solved path, from its optimality conditions.

On the free coefficients S, which are at no kink and no bound, the loss's gradient and the
penalty's slope sum to 0. So `H_SS d beta_S` is minus the change in that sum at a fixed beta_S,
where H is the Hessian of the loss and the penalty. Only JAX runs this file.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lpdjax._running.arrays import put, take, true_positions
from lpdjax._running.derivatives import Along, nan_where, refuse_derivatives, with_derivative
from lpdjax._running.linalg import conjugate_gradients, inverse_cholesky, matmul
from lpdjax._running.loops import only_if
from lpdjax._solve.lasso import ElasticNet, Lasso
from lpdjax._solve.likelihood import Likelihood
from lpdjax._solve.loss import Loss, Quadratic
from lpdjax._solve.penalty import ScaledPenalty

R = TypeVar("R")

_CAPACITIES = (128, 512, 1024, 2048)  # a larger support is solved without forming its Hessian
_REFINEMENTS = 4


def differentiated_implicitly(follow: Callable[..., R]) -> Callable[..., R]:
    """For `follow(loss, lambdas, penalty, ...)`, which gives a `Solution`."""
    ruled = with_derivative(_change_of_path)(follow)

    @functools.wraps(follow)
    def call(loss: Loss, lambdas: Array, penalty: ScaledPenalty, *rest: Any) -> R:
        posed = loss, lambdas, penalty
        if type(penalty) in (Lasso, ElasticNet):
            return ruled(*posed, *rest)
        what = f"a fit with {type(penalty).__name__}"
        return follow(*refuse_derivatives((*posed, *rest), what, "Use Lasso or ElasticNet."))

    return call


def _change_of_path(
    solution: Any, along: Along, loss: Loss, lambdas: Array, penalty: ScaledPenalty, *_: Any
) -> Any:
    solved = solution.converged[:, None]
    coef = jnp.where(solved, solution.coef, 0)
    lam = lambdas.reshape(len(coef), -1)
    kink = penalty._slope(jnp.zeros_like(coef), penalty._level(lam))
    at_lower, at_upper = _held_by_bounds(loss, penalty, coef, kink)
    free = ((coef != 0) | (kink == 0)) & ~at_lower & ~at_upper & solved
    free &= loss.diagonal()[None] > 0

    def level(lambdas: Array, penalty: ScaledPenalty) -> Array:
        # A refit shuts columns out with an infinite lambda.
        return penalty._level(jnp.where(jnp.isinf(lam), 0, lambdas.reshape(lam.shape)))

    def conditions(
        loss: Loss, lambdas: Array, penalty: ScaledPenalty, *_: Any
    ) -> tuple[Array, Array]:
        lower, upper = penalty._bounds()
        held = coef
        if lower is not None and upper is not None:
            held = jnp.where(at_lower & solved, lower, jnp.where(at_upper & solved, upper, coef))
        slope = jnp.sign(coef) * penalty._slope(jnp.abs(coef), level(lambdas, penalty))
        return held, loss.gradient(held) + slope

    with_bounds, imbalance = along(conditions)
    bend = penalty._curvature(level(lambdas, penalty))

    def solve(_: Any, sides: Array) -> Array:
        return lax.map(lambda row: _solve_point(loss, *row), (coef, free, bend, sides))

    def bent(moves: Array) -> Array:
        return _hessian_product(loss, coef, free, bend, moves)

    change = with_bounds - lax.custom_linear_solve(bent, imbalance, solve, symmetric=True)
    return solution._replace(coef=nan_where(~solution.converged, change))


def _held_by_bounds(
    loss: Loss, penalty: ScaledPenalty, coef: Array, kink: Array
) -> tuple[Array, Array]:
    lower, upper = penalty._bounds()
    if lower is None or upper is None:
        return jnp.zeros(coef.shape, bool), jnp.zeros(coef.shape, bool)
    # A bound of 0 holds only a coefficient that the penalty would let go.
    gradient, nearly = loss.gradient(coef), 1 - 8 * float(np.finfo(coef.dtype).eps)
    return (
        (coef <= nearly * lower) & ((coef < 0) | (gradient > kink)),
        (coef >= nearly * upper) & ((coef > 0) | (-gradient > kink)),
    )


def _hessian_product(loss: Loss, coef: Array, free: Array, bend: Array, moves: Array) -> Array:
    moves = jnp.where(free, moves, 0)
    return jnp.where(free, jax.jvp(loss.gradient, (coef,), (moves,))[1] + bend * moves, 0)


def _solve_point(loss: Loss, coef: Array, free: Array, bend: Array, side: Array) -> Array:
    """`H_SS^-1 side` at one lambda, in the smallest capacity that holds the support."""
    p, size = len(coef), jnp.sum(free | (coef != 0), dtype=np.int32)
    spoilt = jnp.any(jnp.isnan(side))
    flat = free & (bend == 0)
    side = _without_shifts(loss, flat, jnp.where(free, side, 0))
    # In reverse mode, a lambda that the caller did not use costs nothing.
    wanted, found = jnp.any(side != 0) & ~spoilt, jnp.zeros_like(side)
    capacities = sorted({min(capacity, p) for capacity in _CAPACITIES})
    for least, capacity in zip([0, *capacities], capacities, strict=False):
        work = functools.partial(_by_cholesky, loss, coef, free, bend, side, capacity)
        found = only_if(wanted & (size > least) & (size <= capacity), work, found)
    if capacities[-1] < p:
        work = functools.partial(_by_products, loss, coef, free, bend, side)
        found = only_if(wanted & (size > capacities[-1]), work, found)
    return jnp.where(spoilt, np.nan, _without_shifts(loss, flat, found))


def _without_shifts(loss: Loss, flat: Array, side: Array) -> Array:
    """Adding a number to a column's coefficient in every class changes nothing, so hold the sum."""
    if not isinstance(loss, Likelihood) or (n_outputs := loss.linear.n_outputs) == 1:
        return side
    side, loose = side.reshape(n_outputs, -1), jnp.all(flat.reshape(n_outputs, -1), axis=0)
    return (side - jnp.where(loose, side.mean(axis=0), 0)[None]).ravel()


def _by_cholesky(
    loss: Loss, coef: Array, free: Array, bend: Array, side: Array, capacity: int, _: Array
) -> Array:
    index = true_positions(free | (coef != 0), capacity)  # a family's Hessian depends on them all
    block = loss.restrict(index)
    part, free, bend, side = (take(values, index) for values in (coef, free, bend, side))
    if isinstance(block, Quadratic):
        hessian = block.gram.dense()
    else:  # `hessian_at` may be approximate
        hessian = jax.jacfwd(lambda part: block.gradient(part[None])[0])(part)
    hessian = jnp.where(free[:, None] & free[None], hessian + jnp.diag(bend), 0)
    unit = jnp.where(free, lax.rsqrt(jnp.diagonal(hessian)), 0)
    hessian, side = hessian * unit[:, None] * unit[None], side * unit
    # Copies of a column make it singular. A ridge at the level of rounding then shares the change
    # among them, and the refinement takes its bias out.
    eps = float(np.finfo(coef.dtype).eps)
    ridge = 4 * eps * jnp.sqrt(jnp.sum(free, dtype=coef.dtype))
    root = inverse_cholesky(hessian + jnp.diag(jnp.where(free, ridge, 1)))

    def refined(_: int, found: Array) -> Array:
        return found + matmul(matmul(root, side - matmul(hessian, found)), root)

    found = lax.fori_loop(0, _REFINEMENTS, refined, jnp.zeros_like(side))
    found = _if_solved(found, side - matmul(hessian, found), side)
    return put(jnp.zeros_like(coef), index, found * unit)


def _by_products(loss: Loss, coef: Array, free: Array, bend: Array, side: Array, _: Array) -> Array:
    unit = jnp.where(free, lax.rsqrt(loss.diagonal() + bend), 0)

    def bent(moves: Array) -> Array:
        rows = (values[None] for values in (coef, free, bend, unit * moves))
        return unit * _hessian_product(loss, *rows)[0]

    found = conjugate_gradients(bent, unit * side)
    return unit * _if_solved(found, unit * side - bent(found), unit * side)


def _if_solved(found: Array, residual: Array, side: Array) -> Array:
    """NaN where the system has no solution, as for the coefficient of one of two equal columns."""
    limit = float(np.finfo(side.dtype).eps) ** 0.3 * jnp.max(jnp.abs(side))
    return jnp.where(jnp.max(jnp.abs(residual)) <= limit, found, np.nan)

"""The lassos of some columns on all the others, as one batch with a working set for each."""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._moments.gram import ShrunkGram, StackedGram
from lpdjax._running.arrays import largest_in_rows, namespace, put, submatrices, take
from lpdjax._running.executor import stage
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import map_rows, while_loop
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.path import Stopping
from lpdjax._solve.separate import solve_separately

_CAPACITY = 64
_MOST_ROUNDS = 4
_ROUNDINGS = 256  # the least tolerance that FISTA's running gradient can keep
_DENSE_PRODUCT = 1500  # on more columns, it is quicker to read only the working set's rows


class _Nodewise(NamedTuple):
    coef: Array  # (k, p)
    products: Array  # (k, p): of each direction with the unbiased Gram matrix
    solved: Array  # (k,), on its working set
    lacking: Array  # (k,): a column outside the working set should enter
    number: Array


@stage()
def directions(
    gram: ShrunkGram, columns: Array, lam: Array, stopping: Stopping
) -> tuple[Array, Array, Array]:
    """Each column less its lasso on the others, shape (k, p); that times A; and which converged.

    Any direction gives a valid estimate if its product with A is small off its own column, and
    the caller measures that. So a lasso that outgrows its working set may stay within it.
    """
    matrix = gram.base.dense()
    xp, (k, p) = namespace(matrix), (len(columns), len(matrix))
    own, each = columns[:, None] == xp.arange(p, dtype=np.int32)[None], xp.arange(k)[:, None]
    targets, rounding = take(matrix, columns), _ROUNDINGS * np.finfo(lam.dtype).eps
    tol = xp.maximum(xp.asarray(stopping.tol, lam.dtype), rounding)
    width, max_steps = min(p, _CAPACITY), xp.asarray(stopping.max_iter, np.int32)

    def pulls(coef: Array, products: Array) -> Array:
        return xp.where(own, -1, xp.where(coef != 0, np.inf, gram.alpha * xp.abs(products)))

    def solve(now: _Nodewise) -> _Nodewise:
        index = largest_in_rows(pulls(now.coef, now.products), width)
        blocks = StackedGram(submatrices(matrix, index))
        loss = Quadratic(gram._replace(base=blocks), gram.alpha * targets[each, index])
        levels = xp.where(own[each, index], np.inf, lam)
        part, solved = solve_separately(loss, levels, now.coef[each, index], tol, max_steps)
        coef = put(xp.zeros_like(targets), (each, index), part)
        if p <= _DENSE_PRODUCT:
            products = targets - matmul(coef, matrix)
        else:
            products = targets - map_rows(
                lambda row: matmul(row[0], take(matrix, row[1])), (part, index)
            )
        outside = xp.where(coef != 0, 0, pulls(coef, products))
        lacking = xp.any(outside > lam + tol, axis=1) & xp.any(part == 0, axis=1)
        return _Nodewise(coef, products, solved, lacking, now.number + 1)

    pending = xp.ones(k, bool)
    first = _Nodewise(xp.zeros_like(targets), targets, ~pending, pending, xp.int32(0))
    last = while_loop(lambda now: xp.any(now.lacking) & (now.number < _MOST_ROUNDS), solve, first)
    return own.astype(lam.dtype) - last.coef, last.products, last.solved

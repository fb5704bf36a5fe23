"""The lassos of some columns on all the others."""

import numpy as np
from jax import Array

from lpdjax._moments.gram import DenseGram, ShrunkGram
from lpdjax._running.arrays import namespace, take
from lpdjax._running.executor import stage
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.path import Stopping
from lpdjax._solve.separate import solve_separately

_DENSE_PRODUCT = 1500  # on more columns, it is quicker to read only each support's rows


@stage()
def directions(
    gram: ShrunkGram, columns: Array, lam: Array, stopping: Stopping
) -> tuple[Array, Array, Array]:
    """Each column less its lasso on the others, shape (k, p); that times A; and which converged."""
    unbiased = DenseGram(gram.base.dense())
    xp, targets = namespace(unbiased), take(unbiased.matrix, columns)
    own = columns[:, None] == xp.arange(targets.shape[1], dtype=np.int32)[None]
    loss = Quadratic(gram._replace(base=unbiased), gram.alpha * targets)
    coef, solved = solve_separately(loss, xp.where(own, np.inf, lam), stopping)
    return own.astype(lam.dtype) - coef, targets - _products(unbiased, coef), solved


def _products(gram: DenseGram, coef: Array) -> Array:
    if namespace(coef) is not np or coef.shape[1] <= _DENSE_PRODUCT:
        return gram.apply(coef)
    supports = map(np.flatnonzero, coef)
    return namespace(coef).stack(
        [gram.apply_on(at, row[at]) for at, row in zip(supports, coef, strict=True)]
    )  # type: ignore[arg-type]

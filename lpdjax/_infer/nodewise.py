"""The lassos of some columns on all the others."""

import numpy as np
from jax import Array

from lpdjax._moments.gram import DenseGram, ShrunkGram
from lpdjax._running.arrays import namespace, take
from lpdjax._running.executor import stage
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.path import Stopping
from lpdjax._solve.separate import solve_separately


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
    return own.astype(lam.dtype) - coef, targets - unbiased.apply(coef), solved

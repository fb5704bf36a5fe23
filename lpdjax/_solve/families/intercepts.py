"""The best intercepts of a model for classes, which have no closed form."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace, stop_gradient
from lpdjax._running.loops import while_loop
from lpdjax._running.tracing import is_eager
from lpdjax._solve.families.family import Outcome

_MAX_STEPS = 100

# From `eta` and the outcome: the loss's slopes (k, K, n), and the intercepts' Newton step (k, K).
Newton = Callable[[Array, Outcome], tuple[Array, Array]]


def best_intercepts(newton: Newton, eta: Array, outcome: Outcome, start: Array) -> Array:
    """Shape (k, K). Only the last step is differentiated, which at a solution is exact."""
    if is_eager((eta, outcome)) and not eta.any():  # the start is the null model's
        return start
    fixed: tuple[Array, Outcome, Array] = stop_gradient((eta, outcome, start))
    best = refined_intercepts(newton, *fixed, precision=np.finfo(eta.dtype).eps ** 0.5)
    return best if is_eager((eta, outcome)) else _step(newton, eta, outcome, best)[0]


def refined_intercepts(
    newton: Newton, eta: Array, outcome: Outcome, start: Array, precision: Any = 1e-3
) -> Array:
    """Step until the slopes balance to `precision`, and once more, which squares that error."""
    xp = namespace(eta)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        intercepts, slopes = _step(newton, eta, outcome, state[0])
        unbalanced = xp.abs(slopes.sum(axis=2)) > precision * xp.abs(slopes).sum(axis=2)
        return intercepts, unbalanced.any(), state[2] + 1

    first = start, xp.asarray(True), xp.int32(0)
    return while_loop(lambda state: state[1] & (state[2] < _MAX_STEPS), step, first)[0]


def _step(newton: Newton, eta: Array, outcome: Outcome, intercepts: Array) -> tuple[Array, Array]:
    """Better intercepts, and the slopes at the old ones."""
    xp, (slopes, step) = namespace(eta), newton(eta + intercepts[:, :, None], outcome)
    # Curvature changes by at most a factor exp(reach) along a step, so one that is cut to
    # log(1 + reach) always descends (Bach 2010).
    ends = stop_gradient(step)
    reach = xp.maximum(ends.max(axis=1), 0) - xp.minimum(ends.min(axis=1), 0)
    share = xp.where(reach > 0.01, xp.log1p(reach) / xp.maximum(reach, 0.01), 1)
    return intercepts - share[:, None] * step, slopes

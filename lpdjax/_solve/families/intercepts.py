"""The best intercepts of a model for classes, which have no closed form."""

from collections.abc import Callable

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
    xp = namespace(eta)
    # The last step squares this error.
    precision = np.finfo(eta.dtype).eps ** 0.5

    def improved(intercepts: Array, eta: Array, outcome: Outcome) -> tuple[Array, Array]:
        slopes, step = newton(eta + intercepts[:, :, None], outcome)
        # Curvature changes by at most a factor exp(reach) along a step, so one that is cut to
        # log(1 + reach) always descends (Bach 2010).
        ends = stop_gradient(step)
        reach = xp.maximum(ends.max(axis=1), 0) - xp.minimum(ends.min(axis=1), 0)
        share = xp.where(reach > 0.01, xp.log1p(reach) / xp.maximum(reach, 0.01), 1)
        unbalanced = xp.abs(slopes.sum(axis=2)) > precision * xp.abs(slopes).sum(axis=2)
        return intercepts - share[:, None] * step, xp.any(unbalanced)

    fixed = stop_gradient((eta, outcome))
    intercepts, _, _ = while_loop(
        lambda state: state[1] & (state[2] < _MAX_STEPS),
        lambda state: (*improved(state[0], *fixed), state[2] + 1),
        (stop_gradient(start), xp.asarray(True), xp.int32(0)),
    )
    return intercepts if is_eager((eta, outcome)) else improved(intercepts, eta, outcome)[0]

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
_FAR = 200  # the spread of a linear predictor
_SEPARATED = 1e-12  # slopes that sum to less need no balance

# From `eta` and the outcome: the loss's slopes (k, K, n), and the intercepts' Newton step (k, K).
Newton = Callable[[Array, Outcome], tuple[Array, Array]]


def best_intercepts(newton: Newton, eta: Array, outcome: Outcome, start: Array) -> Array:
    """Shape (k, K). Only the last step is differentiated, which at a solution is exact."""
    precision = np.finfo(eta.dtype).eps ** 0.5
    if is_eager((eta, outcome)) and namespace(eta) is np:
        return _row_by_row(newton, eta, outcome, np.array(start), precision)
    fixed: tuple[Array, Outcome, Array] = stop_gradient((eta, outcome, start))
    return _step(newton, eta, outcome, _refined(newton, *fixed, precision))[0]


def _row_by_row(newton: Newton, eta: Any, outcome: Outcome, best: Any, precision: Any) -> Any:
    """On the host, a row that has converged takes no more steps."""
    # Separated classes put the best ones beyond any number of steps. They scale with `eta`.
    spread = np.ptp(eta, axis=2).max(axis=1)
    if (far := np.isfinite(spread) & (spread > _FAR)).any():
        best[far] = 4 * _row_by_row(newton, eta[far] / 4, outcome, best[far] / 4, 0.1)
    rows = np.flatnonzero(eta.any(axis=(1, 2)))  # at 0 the start is the null model's
    for _ in range(_MAX_STEPS):
        if not len(rows):
            break
        best[rows], slopes = _step(newton, eta[rows], outcome, best[rows])
        rows = rows[_is_unbalanced(slopes, precision).any(axis=1)]
    return best


def _is_unbalanced(slopes: Array, precision: Any) -> Array:
    return abs(slopes.sum(axis=2)) > precision * abs(slopes).sum(axis=2) + _SEPARATED


def _refined(newton: Newton, eta: Array, outcome: Outcome, start: Array, precision: Any) -> Array:
    """Step until the slopes balance to `precision`, and once more, which squares that error."""
    xp = namespace(eta)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        intercepts, slopes = _step(newton, eta, outcome, state[0])
        return intercepts, _is_unbalanced(slopes, precision).any(), state[2] + 1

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

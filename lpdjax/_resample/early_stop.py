"""End a costly cross-validation once its curve has clearly turned.

A likelihood's path costs about its rows times the square of its support, so most of the time goes
to lambdas that overfit. The support is capped, and the cap is doubled until the best lambda lies
well inside it.
"""

from typing import Any

import numpy as np

from lpdjax._fit.options import FitOptions
from lpdjax._moments.rows import Rows
from lpdjax._running.executor import on_host
from lpdjax._solve.status import Status

_CHEAP = 1e9  # rows times the square of the support
_MARGIN = 0.1  # of the grid, which must be solved beyond the best lambda
_CLEAR = 2.0  # standard errors of the folds' paired differences


def support_caps(rows: Rows, options: FitOptions) -> list[int]:
    """Those to try in turn, on a default grid. There is none for a path that is cheap anyway."""
    if options.quadratic or options.stopping.max_features is not None or not on_host():
        return []
    (n, p), first = rows.x.shape, int((_CHEAP / len(rows.x)) ** 0.5) + 1
    worthwhile = int(0.6 * min(n, p) * options.family._n_outputs)
    return [first << turn for turn in range((worthwhile // first).bit_length())]


def is_undecided(validated: Any) -> Any:
    """Shape (q,): where the cap ended a curve that had not yet clearly turned."""
    curve, capped = validated.curve, _is_capped(validated)
    undecided = capped.any(axis=1)
    for each in np.flatnonzero(undecided):
        best, last = curve.index_min[each], capped[each].argmax() - 1
        scores = curve.fold_scores[each, validated.folds.weight[each] > 0]
        if last - best >= _MARGIN * capped.shape[1] and len(scores) > 1:
            worse = scores[:, last] - scores[:, best]
            se = worse.std(ddof=1) / np.sqrt(len(worse))
            undecided[each] = not abs(worse.mean()) > _CLEAR * se
    return undecided


def marked(validated: Any) -> Any:
    """With the status `PAST_BEST` on the lambdas that the cap left out."""

    def mark(status: Any) -> Any:
        return np.where(status == Status.MAX_FEATURES, np.int32(Status.PAST_BEST), status)

    path, curve = validated.unscaled, validated.curve
    return validated._replace(
        unscaled=path._replace(solution=path.solution._replace(status=mark(path.solution.status))),
        curve=curve._replace(fold_status=mark(curve.fold_status)),
    )


def _is_capped(validated: Any) -> Any:
    in_folds = (validated.curve.fold_status == Status.MAX_FEATURES).any(axis=1)
    return in_folds | (validated.unscaled.solution.status == Status.MAX_FEATURES)

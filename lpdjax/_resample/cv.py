"""Cross-validation: the folds' scores, glmnet's standard error, and the choice of lambda."""

from typing import Any

import jax
import numpy as np
from jax import Array

from lpdjax._fit.fit import ScaledPath, UnscaledPath, solve_rows, to_user_units
from lpdjax._fit.responses import weights_for
from lpdjax._moments.rows import Rows
from lpdjax._resample.folds import FoldPlan, FoldScore, score_fold
from lpdjax._running.arrays import (
    namespace,
)
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._running.loops import map_rows
from lpdjax._running.record import Record
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status


class Curve(Record):
    """One response's scores for one candidate."""

    score: Array  # (L,)
    se: Array
    fold_scores: Array  # (K, L)
    fold_status: Array  # (K, L)
    index_min: Array
    index_1se: Array
    lowest: Array  # infinite when no lambda converged everywhere
    gamma_index: Array
    always_live: Array  # (p,)


class Validated(Record):
    """The winning candidate of each response, on the leading axis."""

    unscaled: UnscaledPath
    curve: Curve
    choice: Array
    candidate_scores: Array
    gamma: Array | None
    labels: Array  # (n,)


def cross_validate(rows: Rows, plan: FoldPlan, batching: Batching) -> Validated:
    scaled = tuple(solve_rows(rows, options, batching) for options in plan.candidates_)
    # Every fold follows the grid of the fit on all the rows.
    candidates_ = tuple(
        m._replace(lambdas=s.lambdas) for m, s in zip(plan.candidates_, scaled, strict=True)
    )
    shared = rows, plan._replace(candidates_=candidates_)
    scores = run_jobs(score_fold, shared, np.arange(plan.folds.count), batching)
    return _choose(scaled, scores, plan, weights_for(rows, candidates_[0].drop_missing_y))


@stage()
def _choose(
    scaled: tuple[ScaledPath, ...], scores: tuple[FoldScore, ...], plan: FoldPlan, weights: Array
) -> Validated:
    xp = namespace(weights)
    candidates = []
    for full, folds, options in zip(scaled, scores, plan.candidates_, strict=True):
        curve = map_rows(
            lambda each: curve_of(*each),
            (jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), folds), full.solution.converged),
        )
        gamma = None
        if full.refitted is not None:
            gammas = xp.asarray(options.penalty.gamma, full.lambdas.dtype)  # type: ignore[attr-defined]
            gamma = xp.atleast_1d(gammas)[curve.gamma_index]
        unscaled = _each_in_user_units(full, options.penalty, gamma)
        candidates.append((unscaled, curve, gamma))
    lowest = xp.stack([curve.lowest for _, curve, _ in candidates], axis=1)
    choice = xp.argmin(lowest, axis=1)
    unscaled, curve, gamma = candidates[0]
    if len(candidates) > 1:
        responses = xp.arange(len(choice))
        unscaled, curve, gamma = jax.tree.map(
            lambda *each: xp.stack(each)[choice, responses], *candidates
        )
    labels = map_rows(plan.folds.labels_for, weights)
    return Validated(unscaled, curve, choice, lowest, gamma, labels)


def curve_of(folds: FoldScore, converged: Array) -> Curve:
    """Combine one response's folds, which are on the leading axis."""
    xp = namespace(converged)
    scored = folds.weight > 0  # a fold may hold out no response
    shares = (folds.weight / xp.sum(folds.weight))[:, None, None]
    scores = xp.where(scored[:, None, None], folds.score, 0)
    mean = xp.sum(shares * scores, axis=0)
    # Relative to the mean, so that squaring a squared error cannot overflow.
    size = xp.where(mean == 0, 1, xp.abs(mean))
    spread = xp.sum(shares * ((scores - mean[None]) / size[None]) ** 2, axis=0)
    se = size * xp.sqrt(spread / xp.maximum(xp.sum(scored, dtype=mean.dtype) - 1, 1))

    status = xp.where(scored[:, None], folds.status, Status.CONVERGED.value)
    trusted = converged & xp.all(status == Status.CONVERGED.value, axis=0)
    eligible = xp.where((trusted | ~xp.any(trusted))[None] & xp.isfinite(mean), mean, np.inf)
    gamma_index = xp.argmin(xp.min(eligible, axis=1))
    eligible, se = eligible[gamma_index], se[gamma_index]
    index_min = xp.argmin(eligible)
    return Curve(
        score=mean[gamma_index],
        se=se,
        fold_scores=scores[:, gamma_index],
        fold_status=status,
        index_min=index_min,
        index_1se=xp.argmax(eligible <= eligible[index_min] + se[index_min]),
        lowest=xp.where(xp.any(trusted), eligible[index_min], np.inf),
        gamma_index=gamma_index,
        always_live=xp.all(folds.live, axis=0),
    )


def _each_in_user_units(scaled: ScaledPath, penalty: Penalty, gamma: Any) -> UnscaledPath:
    return map_rows(lambda each: to_user_units(each[0], penalty, each[1]), (scaled, gamma))

"""One fold of a cross-validation: fit on the other rows, and score on its own."""

from typing import Any

import jax
from jax import Array

from lpdjax._fill.calibration import calibrate, mean_filler
from lpdjax._fit.fit import ScaledPath, solve
from lpdjax._fit.methods import Calibrated, Mean, Predictors, Repair
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import ResponseSteps, over_responses
from lpdjax._moments.gram import Gram
from lpdjax._moments.observations import Averaging
from lpdjax._moments.rows import Rows
from lpdjax._resample.draws import fold_labels
from lpdjax._running.arrays import (
    namespace,
    true_positions,
)
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import map_rows
from lpdjax._running.record import Record, static
from lpdjax._solve.path import blend
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import unless_repaired


class Folds(Record):
    """Which rows each fold holds out: given labels from 0, or ones drawn from the seed."""

    count: int = static()
    max_size: int = static()
    labels: Any
    seed: Any

    def labels_for(self, weights: Array) -> Array:
        return fold_labels(self.seed, weights, self.count) if self.labels is None else self.labels


class FoldPlan(Record):
    """The candidates to compare on the same folds, each with its own grid."""

    candidates_: tuple[FitOptions, ...]
    folds: Folds
    by_prediction: bool = static()
    fold: Any = None


class FoldScore(Record):
    score: Array  # (gammas, L); one gamma unless the penalty is relaxed
    status: Array  # (L,)
    weight: Array  # of the held-out rows that have a response
    live: Array  # (p,): the columns that vary in the training rows


class _Candidate(Record):
    predictors: Predictors
    held: Rows  # filled, when there is no `held_gram`
    held_gram: Gram | None
    held_converged: Array


def score_fold(shared: tuple[Rows, FoldPlan], fold: Array) -> tuple[FoldScore, ...]:
    """Each candidate's scores, with a leading axis over the responses."""
    rows, plan = shared
    steps = ResponseSteps(
        _prepare, _score, plan._replace(fold=fold), plan.candidates_[0].drop_missing_y
    )
    return over_responses(steps, rows, Batching(chunk_size=1))


def _prepare(rows: Rows, plan: FoldPlan) -> tuple[_Candidate, ...]:
    labels = plan.folds.labels_for(rows.weights)
    weights, held = split_fold(rows, labels, plan.fold, plan.folds.max_size)
    training = rows._replace(weights=weights)
    return _candidates(training, held, plan)


@stage("max_size")
def split_fold(rows: Rows, labels: Array, fold: Array, max_size: int) -> tuple[Array, Rows]:
    xp = namespace(labels)
    is_held = labels == fold
    index = true_positions(is_held, max_size)
    weights = xp.where(xp.arange(max_size) < xp.sum(is_held), rows.weights[index], 0)
    held = rows._replace(x=rows.x[index], y=rows.y[index], weights=weights)
    return xp.where(is_held, 0, rows.weights), held


def _candidates(training: Rows, held: Rows, plan: FoldPlan) -> tuple[_Candidate, ...]:
    calibration, conditional_fill, candidates = None, None, []
    for options in plan.candidates_:
        method = options.method
        if isinstance(method, Repair) and not plan.by_prediction:
            predictors = method._predictors(training, options.averaging)
            gram, shrinkage = method._held_out(held, predictors)
            candidates.append(_Candidate(predictors, held, gram, shrinkage.converged))
            continue
        if isinstance(method, Mean):
            x, converged = mean_filler(training.x, training.weights).fill(held.x)
        else:  # the other methods all fill in one way, so they share the work
            calibration = calibration or calibrate(training.x, training.weights)
            x, converged = conditional_fill = conditional_fill or calibration.filler.fill(held.x)
        if isinstance(method, Calibrated):
            predictors = method._predictors(training, options.averaging, calibration)
        else:
            predictors = method._predictors(training, options.averaging)
        candidates.append(_Candidate(predictors, held._replace(x=x), None, converged))
    return tuple(candidates)


def _score(
    candidates: tuple[_Candidate, ...], plan: FoldPlan, index: Array
) -> tuple[FoldScore, ...]:
    return tuple(
        held_out_score(
            solve(candidate.predictors, options, index),
            options.penalty,
            candidate.predictors.averaging,
            candidate.held,
            candidate.held_gram,
            candidate.held_converged,
            index,
        )
        for candidate, options in zip(candidates, plan.candidates_, strict=True)
    )


@stage()
def held_out_score(
    scaled: ScaledPath,
    penalty: Penalty,
    averaging: Averaging,
    held: Rows,
    gram: Gram | None,
    held_converged: Array,
    index: Array,
) -> FoldScore:
    xp = namespace(held_converged)
    y = held.y[:, index]
    weights = xp.where(xp.isnan(y), 0, held.weights)

    def score(coef: Array) -> Array:
        if gram is None:
            fitted = matmul(coef, scaled.scaling.apply(held.x).T)
            errors = xp.where(weights[None] > 0, y[None] - scaled.response.center - fitted, 0)
            return divide(matmul(errors**2, weights), xp.sum(weights))
        response = held.response(index, averaging, scaled.scaling, scaled.response.center)
        return (
            xp.sum(coef * (gram.apply(coef) - 2 * response.rho[None]), axis=1)
            + response.mean_square
        )

    solutions = jax.tree.map(lambda leaf: leaf[None], scaled.solution)
    if (refitted := scaled.refitted) is not None:
        gammas = xp.atleast_1d(penalty.gamma)  # type: ignore[attr-defined]
        solutions = map_rows(lambda gamma: blend(scaled.solution, refitted, gamma), gammas)
    status = unless_repaired(solutions.status[0], scaled.shrinkage.converged & held_converged)
    scores = score(solutions.coef.reshape(-1, solutions.coef.shape[2])).reshape(
        solutions.status.shape
    )
    return FoldScore(scores, status, xp.sum(weights), scaled.scaling.live)

"""One fold of a cross-validation: fit on the other rows, and score on its own."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from lpdjax._base.jobs import Batching
from lpdjax._base.linalg import divide, matmul
from lpdjax._base.record import Record, static
from lpdjax._base.stage import rehearse, stage
from lpdjax._fit.calibration import calibrate, mean_filler
from lpdjax._fit.fit import Solved, solve
from lpdjax._fit.methods import Calibrated, Design, Mean, Repair
from lpdjax._fit.model import Model
from lpdjax._fit.responses import Task, over_responses
from lpdjax._moments.gram import Gram
from lpdjax._moments.rows import Rows
from lpdjax._moments.source import Estimator
from lpdjax._resample.draws import fold_labels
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

    models: tuple[Model, ...]
    folds: Folds
    by_prediction: bool = static()
    fold: Any = None


class FoldScore(Record):
    score: Array  # (gammas, L); one gamma unless the penalty is relaxed
    status: Array  # (L,)
    weight: Array  # of the held-out rows that have a response
    live: Array  # (p,): the columns that vary in the training rows


class _Candidate(Record):
    design: Design
    held: Rows  # filled, when there is no `held_gram`
    held_gram: Gram | None
    held_converged: Array


def score_fold(shared: tuple[Rows, FoldPlan], fold: Array) -> tuple[FoldScore, ...]:
    """Each candidate's scores, with a leading axis over the responses."""
    rows, plan = shared
    task = Task(_prepare, _score, plan._replace(fold=fold), plan.models[0].drop_missing_y)
    return over_responses(task, rows, Batching(chunk_size=1))


def _prepare(rows: Rows, plan: FoldPlan) -> tuple[_Candidate, ...]:
    labels = plan.folds.labels_for(rows.weights)
    weights, held = split_fold(rows, labels, plan.fold, plan.folds.max_size)
    training = rows._replace(weights=weights)
    rehearse(_fit_and_score, training, held, plan)
    return _candidates(training, held, plan)


def _fit_and_score(training: Rows, held: Rows, plan: FoldPlan) -> tuple[FoldScore, ...]:
    return _score(_candidates(training, held, plan), plan, plan.fold)


@stage("max_size")
def split_fold(rows: Rows, labels: Array, fold: Array, max_size: int) -> tuple[Array, Rows]:
    is_held = labels == fold
    index = jnp.flatnonzero(is_held, size=max_size)
    weights = jnp.where(jnp.arange(max_size) < jnp.sum(is_held), rows.weights[index], 0)
    held = rows._replace(x=rows.x[index], y=rows.y[index], weights=weights)
    return jnp.where(is_held, 0, rows.weights), held


def _candidates(training: Rows, held: Rows, plan: FoldPlan) -> tuple[_Candidate, ...]:
    calibration, conditional_fill, candidates = None, None, []
    for model in plan.models:
        method = model.method
        if isinstance(method, Repair) and not plan.by_prediction:
            design = method._design(training, model.estimator)
            gram, shrinkage = method._held_out(held, design)
            candidates.append(_Candidate(design, held, gram, shrinkage.converged))
            continue
        if isinstance(method, Mean):
            x, converged = mean_filler(training.x, training.weights).fill(held.x)
        else:  # the other methods all fill in one way, so they share the work
            calibration = calibration or calibrate(training.x, training.weights)
            x, converged = conditional_fill = conditional_fill or calibration.filler.fill(held.x)
        if isinstance(method, Calibrated):
            design = method._design(training, model.estimator, calibration)
        else:
            design = method._design(training, model.estimator)
        candidates.append(_Candidate(design, held._replace(x=x), None, converged))
    return tuple(candidates)


def _score(
    candidates: tuple[_Candidate, ...], plan: FoldPlan, index: Array
) -> tuple[FoldScore, ...]:
    return tuple(
        held_out_score(
            solve(candidate.design, model, index),
            model.penalty,
            candidate.design.estimator,
            candidate.held,
            candidate.held_gram,
            candidate.held_converged,
            index,
        )
        for candidate, model in zip(candidates, plan.models, strict=True)
    )


@stage()
def held_out_score(
    solved: Solved,
    penalty: Penalty,
    estimator: Estimator,
    held: Rows,
    gram: Gram | None,
    held_converged: Array,
    index: Array,
) -> FoldScore:
    y = held.y[:, index]
    weights = jnp.where(jnp.isnan(y), 0, held.weights)

    def score(coef: Array) -> Array:
        if gram is None:
            fitted = matmul(coef, solved.scaling.apply(held.x).T)
            errors = jnp.where(weights[None] > 0, y[None] - solved.response.center - fitted, 0)
            return divide(matmul(errors**2, weights), jnp.sum(weights))
        response = held.response(index, estimator, solved.scaling, solved.response.center)
        return (
            jnp.sum(coef * (gram.apply(coef) - 2 * response.rho[None]), axis=1)
            + response.mean_square
        )

    solutions = jax.tree.map(lambda leaf: leaf[None], solved.solution)
    if (refitted := solved.refitted) is not None:
        gammas = jnp.atleast_1d(penalty.gamma)  # type: ignore[attr-defined]
        solutions = jax.vmap(lambda gamma: blend(solved.solution, refitted, gamma))(gammas)
    status = unless_repaired(solutions.status[0], solved.shrinkage.converged & held_converged)
    scores = score(solutions.coef.reshape(-1, solutions.coef.shape[2])).reshape(
        solutions.status.shape
    )
    return FoldScore(scores, status, jnp.sum(weights), solved.scaling.live)

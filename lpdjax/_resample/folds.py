"""One fold of a cross-validation: fit on the other rows, and score on its own."""

from typing import Any

import jax
import numpy as np
from jax import Array

from lpdjax._fit.fit import predictors_of, solve
from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import ResponseSteps, over_responses
from lpdjax._fit.scaled_problem import outcome_of
from lpdjax._fit.units import ScaledPath
from lpdjax._moments.gram import Gram
from lpdjax._moments.observations import Averaging
from lpdjax._moments.rows import Rows
from lpdjax._resample.draws import Draws, classes_of, fold_labels
from lpdjax._resample.scores import held_out_scores
from lpdjax._running.arrays import index_leaves, namespace, stop_gradient, true_positions
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import map_rows
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import fetch
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.status import standing_status, unless_repaired

_MOST_ERROR_ROWS = 2048  # enough for the quantiles of a prediction interval


class Folds(Record):
    """Which rows each fold holds out: drawn ones, given labels from 0, or given splits."""

    count: int = static()  # over all the repeats
    max_size: int = static()
    draws: Draws
    labels: Array | None = None  # (n,)
    splits: Array | None = (
        None  # (count, 2, n): how often each row trains, and whether it is held out
    )
    repeats: int = static(default=1)  # only drawn folds have more than one

    @property
    def per_repeat(self) -> int:
        return self.count // self.repeats

    def labels_for(self, rows: Rows, family: Family, repeat: Array | int = 0) -> Array:
        if self.splits is not None:  # the first fold that holds the row out, or -1
            xp, held = namespace(self.splits), self.splits[:, 1] > 0
            return xp.where(held.any(axis=0), held.argmax(axis=0), -1).astype(np.int32)
        if self.labels is not None:
            return self.labels
        classes = classes_of(rows, family)
        return fold_labels(self.draws, rows.weights, classes, self.per_repeat, repeat)

    def split(self, rows: Rows, family: Family, fold: Array) -> tuple[Array, Array]:
        """The weights of the training rows, and those of the held-out ones."""
        if self.splits is not None:
            training, held = index_leaves(self.splits, fold)
        else:
            repeat, label = (0, fold) if self.repeats == 1 else divmod(fold, self.per_repeat)
            held = fetch(self.labels_for(rows, family, repeat)) == label
            training = ~held
        weights = fetch(rows.weights)
        return weights * training.astype(weights.dtype), weights * held.astype(weights.dtype)


class FoldPlan(Record):
    folds: Folds
    scoring: str = static()  # "corrected", "prediction", or one of the family's
    fold: Any = None  # the index of the one in hand
    keeps_errors: bool = static(default=False)  # for a numeric response's prediction intervals


class FoldErrors(Record):
    """The errors of a fold's m held-out rows, among every `error_stride`-th row of the table."""

    values: Array  # (gammas, L, m), in `error_unit`; (m,) once lambda is chosen
    rows: Array  # (m,): positions among those rows
    weights: Array  # (m,)


class FoldScore(Record):
    score: Array  # (gammas, L); one gamma unless the penalty is relaxed
    deviance: Array  # the same, by which methods are compared
    status: Array  # (L,)
    weight: Array  # of the held-out rows that have a response
    live: Array  # (p,): the columns that vary in the training rows
    errors: FoldErrors | None = None


class HeldOutRows(Record):
    """The rows that a fold is scored on. A likelihood is given all the rows, by their weights."""

    index: Array
    rows: Rows  # filled, when there is no `gram`
    training_weights: Array
    used: Array  # (n,): the rows of any fold
    gram: Gram | None
    converged: Array


def score_folds(
    rows: Rows, options: FitOptions, plan: FoldPlan, which: np.ndarray, batching: Batching
) -> FoldScore:
    """Scores with leading axes over the responses and then the folds."""
    scores = run_jobs(_score_fold, (rows, options, plan), which, batching)
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), scores)


def _score_fold(shared: tuple[Rows, FitOptions, FoldPlan], fold: Array) -> FoldScore:
    rows, options, plan = shared
    steps = ResponseSteps(prepare_fold, _score, options, plan._replace(fold=fold))
    return over_responses(steps, rows, Batching(chunk_size=1))


def prepare_fold(rows: Rows, options: FitOptions, plan: FoldPlan) -> tuple[Predictors, HeldOutRows]:
    method, (weights, held_weights) = (
        options.method,
        plan.folds.split(rows, options.family, plan.fold),
    )
    binary = rows.binary_weights and plan.folds.splits is None
    training = method._resampled(rows._replace(weights=weights, binary_weights=binary))
    predictors = predictors_of(training, options)
    held = hold_out(rows, weights, held_weights, plan.folds.max_size if options.quadratic else None)
    if plan.scoring == "corrected":
        gram, shrinkage = method._held_out(held.rows, predictors)
        return predictors, held._replace(gram=gram, converged=shrinkage.converged)
    x, converged = method._fill_held_out(training, held.rows.x, held.index)
    return predictors, held._replace(rows=held.rows._replace(x=x), converged=converged)


def hold_out(rows: Rows, training: Array, held: Array, max_size: int | None) -> HeldOutRows:
    x, y, held = fetch((rows.x, rows.y, held))
    index: Any = np.arange(len(x), dtype=np.int32)
    if max_size is not None:
        index = true_positions(held > 0, max_size)
        x, y, held = index_leaves((x, y, held), index)
    own = Rows(x, y, held, rows.binary_weights, rows.annotations)
    return HeldOutRows(index, own, training, fetch(rows.weights) > 0, None, np.True_)  # type: ignore[arg-type]


def _score(
    prepared: tuple[Predictors, HeldOutRows], y: Array, options: FitOptions, plan: FoldPlan
) -> FoldScore:
    return score_path(solve(prepared[0], options, y), prepared, y, options, plan)


def score_path(
    path: ScaledPath,
    prepared: tuple[Predictors, HeldOutRows],
    y: Array,
    options: FitOptions,
    plan: FoldPlan,
) -> FoldScore:
    predictors, held = prepared
    gammas = None if path.refitted is None else options.penalty.gamma  # type: ignore[attr-defined]
    return held_out_score(
        path, gammas, predictors.averaging, held, y, options.family, plan.scoring, plan.keeps_errors
    )


def error_unit(y: Array, used: Array) -> Array:
    """Squared errors are in this unit squared: 1, unless they would overflow or vanish."""
    xp = namespace(y, used)
    size = stop_gradient(xp.max(xp.where(used & ~xp.isnan(y), xp.abs(y), 0)))
    limit = float(np.finfo(y.dtype).max) ** 0.3
    return xp.where((size > limit) | ((size > 0) & (size < 1 / limit)), size, 1)


def error_stride(n: int) -> int:
    """Odd, so that rows which alternate between two kinds keep both."""
    return -(-n // _MOST_ERROR_ROWS) | 1


@stage("family", "scoring", "keeps_errors")
def held_out_score(
    path: ScaledPath,
    gammas: Array | None,
    averaging: Averaging,
    held: HeldOutRows,
    y: Array,
    family: Family,
    scoring: str,
    keeps_errors: bool = False,
) -> FoldScore:
    xp = namespace(y)
    unit = error_unit(y[:, 0], held.used) if isinstance(family, Gaussian) else 1
    rows = held.rows._replace(y=y[held.index] / unit)
    weights = xp.where(xp.isnan(rows.y[:, 0]), 0, rows.weights)
    stride = error_stride(len(y))
    is_kept = (held.index % stride == 0) & (weights > 0)
    kept = true_positions(is_kept, min(len(weights), -(-len(y) // stride)))

    def score(gamma: Array | None) -> tuple[Array, Array, Array, Array, Array | None]:
        solution, level = path.relaxed(gamma)
        coef, level, weight = solution.coef / unit, level / unit, xp.sum(weights)
        z = path.scaling.apply(rows.x)
        eta = matmul(coef.reshape(-1, z.shape[1]), z.T).reshape(*level.shape, -1) + level[..., None]
        if not isinstance(family, Gaussian):
            own, deviance, weight = _likelihood_scores(eta, rows, held, weights, family, scoring)
            return own, deviance, solution.status, weight, None
        errors = xp.where(weights[None] > 0, rows.y.T - eta[:, 0], 0)
        if held.gram is None:
            error = divide(matmul(errors**2, weights), weight)
        else:
            response = rows.response(averaging, path.scaling, level[0, 0])
            bent = held.gram.apply(coef) - 2 * response.rho[None]
            error = xp.sum(coef * bent, axis=1) + response.mean_square
        return error, error, solution.status, weight, errors[:, kept] if keeps_errors else None

    if gammas is None:
        scores, deviances, status, weight, values = index_leaves(score(None), None)
    else:
        scores, deviances, status, weight, values = map_rows(score, xp.atleast_1d(gammas))
    status = standing_status(unless_repaired(status[0], path.shrinkage.converged & held.converged))
    errors = None
    if values is not None:
        errors = FoldErrors(values, held.index[kept] // stride, xp.where(is_kept, weights, 0)[kept])
    return FoldScore(scores, deviances, status, weight[0], path.scaling.live, errors)


def _likelihood_scores(
    eta: Array, rows: Rows, held: HeldOutRows, weights: Array, family: Family, scoring: str
) -> tuple[Array, Array, Array]:
    """The scores, the deviances, and the weight that the scores deserve."""
    outcome = outcome_of(rows.y, rows.weights + held.training_weights, rows.annotations)
    eta = eta.swapaxes(1, 2) + (0 if outcome.offset is None else outcome.offset[None])
    split = eta, outcome, held.training_weights, weights
    deviance, weight = held_out_scores(family, "deviance", *split)
    if scoring == "deviance":
        return deviance, deviance, weight
    own, weight = held_out_scores(family, scoring, *split)
    return own, deviance, weight

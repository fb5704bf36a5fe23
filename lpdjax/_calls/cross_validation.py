"""A cross-validation, from checked input to a result and its warnings."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from lpdjax._base.doors import phrase, setting
from lpdjax._base.provenance import contaminant_warning
from lpdjax._base.warning import DataWarning, warn
from lpdjax._calls.learning import learn
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import solve_rows
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import Data, NamesAndOffsets
from lpdjax._input.frames import TooLargeError
from lpdjax._moments.rows import Rows
from lpdjax._options.checks import check_choice
from lpdjax._repair.lpd import is_heavy
from lpdjax._resample.choice import (
    CANDIDATES,
    FAVOURITE,
    NEARLY_COMPLETE,
    Choice,
    choose_method,
    least_observed_share,
    sole_choice,
)
from lpdjax._resample.compiled_choice import choose_in_one_program
from lpdjax._resample.cv import Curve, cross_validate, labels_and_units
from lpdjax._resample.folds import FoldErrors, FoldPlan, Folds, error_stride
from lpdjax._resample.scores import HIGHER_IS_BETTER
from lpdjax._results.assembly import path_of_rows
from lpdjax._results.class_notices import warn_of_rare_classes
from lpdjax._results.cv_path import CVPath, at_lambda
from lpdjax._results.notices import (
    warn_of_data,
    warn_of_heavy_shrink,
    warn_of_status,
)
from lpdjax._results.path import Path
from lpdjax._results.prediction_intervals import HeldOutErrors
from lpdjax._running.arrays import index_leaves, namespace
from lpdjax._running.executor import on_host
from lpdjax._running.jobs import Batching
from lpdjax._running.tracing import fetch, if_concrete, is_eager, is_traced
from lpdjax._solve.status import Status, standing_status

# With fewer, a likelihood's smallest lambdas take most of the time and overfit. The grid is
# still lowered if its end proves the best.
_ROWS_TO_A_COLUMN = 20


class CrossValidation(NamedTuple):
    result: CVPath  # with its axis over the responses
    rows: Rows  # with what the method learned


def is_auto(method: Any) -> bool:
    return isinstance(method, str) and method.lower() == "auto"


def validate(
    data: Data, arguments: Arguments, folds: Folds, scoring: str | None, may_choose: bool
) -> CrossValidation:
    """Without `may_choose`, neither a method nor a relaxed lasso's gamma is chosen."""
    automatic = is_auto(arguments.method)
    named = dataclasses.replace(arguments, method=FAVOURITE) if automatic else arguments
    options = named.options_for(data, chooses_gamma=may_choose)
    if not options.quadratic:
        options = options._replace(grid=options.grid._replace(tall_from=_ROWS_TO_A_COLUMN))
    plan = FoldPlan(
        folds, _read_scoring(scoring, options, automatic), keeps_errors=options.quadratic
    )
    terms = data.terms(options.averaging.center)
    rows = learn(data.rows(terms), terms, options)
    if automatic:
        choice, names, rows = _choose(rows, terms, data, arguments, options, plan, heavy=None)
        return CrossValidation(_result(choice, names, rows, terms, options, plan), rows)

    batching = _batching(arguments, options, data)
    may_switch = may_choose and arguments.method is None and scoring != "corrected"
    full = solve_rows(rows, options, batching) if may_switch and options.quadratic else None
    if full is not None and is_eager(full):
        shrinkage = fetch(full.shrinkage)
        if (heavy := is_heavy(shrinkage)).any():
            auto, lpd = setting("method", "auto"), setting("method", "lpd")
            advice = f"So this call goes on as {auto}. Pass {lpd} to keep the shrink."
            warn_of_heavy_shrink(
                shrinkage, terms.names, "" if data.single else " for some response", advice
            )
            options, plan = (
                options._replace(method=CANDIDATES[FAVOURITE]),
                plan._replace(scoring="prediction"),
            )
            choice, names, rows = _choose(rows, terms, data, arguments, options, plan, heavy)
            return CrossValidation(
                _result(choice, names, rows, terms, options, plan, warned=True), rows
            )
    only = sole_choice(cross_validate(rows, options, plan, batching, full))
    name = arguments.method if isinstance(arguments.method, str) else type(options.method).__name__
    return CrossValidation(_result(only, (name.lower(),), rows, terms, options, plan), rows)


def _read_scoring(scoring: str | None, options: FitOptions, automatic: bool) -> str:
    if not options.quadratic:
        scorings = options.family._scorings
        by_lower = {name.lower(): name for name in scorings}
        scoring = scorings[0] if scoring is None else by_lower.get(str(scoring).lower(), scoring)
        check_choice(f"For the {options.family.name} family, scoring", scoring, scorings)
        return scoring
    check_choice("scoring", scoring, (None, "corrected", "prediction"))
    if automatic and scoring == "corrected":
        raise ValueError(
            'Corrected scores do not compare methods, so method="auto" needs scoring="prediction".'
        )
    # Filled rows leave nothing to correct.
    return (scoring or "corrected") if options.method.corrects_moments else "prediction"


def _batching(arguments: Arguments, options: FitOptions, data: Data) -> Batching:
    batching = arguments.batching(options, data, "fit")
    return dataclasses.replace(
        batching, job_bytes=2 * batching.job_bytes
    )  # with the held-out rows'


def _choose(
    rows: Rows,
    terms: NamesAndOffsets,
    data: Data,
    arguments: Arguments,
    options: FitOptions,
    plan: FoldPlan,
    heavy: Any,
) -> tuple[Choice, tuple[str, ...], Rows]:
    """Among the candidates that serve the family, and fit in memory. They share what they learn."""
    names, batchings = [], []
    for name, method in CANDIDATES.items():
        if options.quadratic or not method.corrects_moments:
            with contextlib.suppress(TooLargeError):
                own = dataclasses.replace(arguments, method=name).options_for(
                    data, chooses_gamma=True
                )
                batchings.append(_batching(arguments, own, data))
                names.append(name)
                rows = learn(rows, terms, own, chosen=False)
    batching = max(batchings, key=lambda each: each.job_bytes)
    given = rows, options, tuple(names), plan
    share = None if is_traced((rows.x, rows.weights)) else least_observed_share(rows)
    # A mesh may span processes, to which only the host's rule can hand its folds.
    if is_eager(given) and (on_host() or batching.mesh is not None or share == 1):
        return choose_method(*given, batching, heavy), tuple(names), rows
    few_gaps = share is not None and bool(share > NEARLY_COMPLETE)
    choice = choose_in_one_program(*given, batching.chunk(), batching.mesh, few_gaps, heavy)
    return choice, tuple(names), rows


def _result(
    choice: Choice,
    names: tuple[str, ...],
    rows: Rows,
    terms: NamesAndOffsets,
    options: FitOptions,
    plan: FoldPlan,
    warned: bool = False,
) -> CVPath:
    choice, (labels, unit) = fetch((choice, labels_and_units(rows, options, plan.folds)))
    unscaled, curve = choice.validated.unscaled, choice.validated.curve
    _check_scored(choice.validated.folds.weight, plan.scoring)
    path, coverage = path_of_rows(
        unscaled, rows, terms, options, curve.index_min, choice.validated.gamma
    )
    in_folds = curve.fold_status.max(axis=1)
    if not is_traced(choice):
        methods = [
            options.method if len(names) == 1 else CANDIDATES[names[i]] for i in choice.index
        ]
        shrinkage = unscaled.shrinkage._replace(lift=unscaled.shrinkage.lift * (not warned))
        live = unscaled.scaling.live
        warn_of_data(
            coverage, live, shrinkage, methods, options.averaging, terms.names, curve.always_live
        )
        warn_of_rare_classes(
            rows, terms.outcome, plan.folds.draws.groups, plan.folds.per_repeat, "fold", labels[0]
        )
        _warn_of_curve(path, curve, in_folds, plan.scoring)
        _warn_of_contaminants(path, curve)

    def in_units(scores: Any) -> Any:
        own = unit.reshape(-1, *[1] * (scores.ndim - 1))
        return scores * own * own

    return CVPath(
        lambdas=path.lambdas,
        score=in_units(curve.score),
        se=in_units(curve.se),
        fold_scores=in_units(curve.fold_scores),
        converged=path.converged
        & (in_folds == Status.CONVERGED.value)
        & (choice.validated.folds.weight > 0).any(axis=1)[:, None],
        lambda_min=at_lambda(path.lambdas, curve.index_min),
        lambda_1se=at_lambda(path.lambdas, curve.index_1se),
        index_min=curve.index_min,
        index_1se=curve.index_1se,
        coef=at_lambda(path.coef, curve.index_min),
        intercept=at_lambda(path.intercept, curve.index_min),
        path=path,
        folds=labels,
        candidate_scores=dict(zip(names, in_units(choice.scores).T, strict=True)),
        gamma=choice.validated.gamma,
        _choice=choice.index,
        _cut_short=choice.cut_short,
        _close=choice.close,
        _interval_basis=_held_out_errors(choice.validated.errors, unit, rows, plan),
        _candidates=names,
        scoring=plan.scoring,
        repeats=plan.folds.repeats,
    )


def _held_out_errors(
    errors: FoldErrors | None, unit: Any, rows: Rows, plan: FoldPlan
) -> HeldOutErrors | None:
    if errors is None:
        return None
    kept = np.s_[None, :: error_stride(len(rows.x))]
    x, groups = index_leaves((rows.x, plan.folds.draws.groups), kept)
    errors = errors._replace(values=errors.values * unit[:, None, None])
    return HeldOutErrors(
        errors, namespace(x).isnan(x), x if plan.scoring == "corrected" else None, groups
    )


@if_concrete
def _check_scored(fold_weights: Any, scoring: str) -> None:
    if scoring in HIGHER_IS_BETTER and not (fold_weights > 0).any(axis=1).all():
        remedy = phrase('Use fewer folds, or scoring="deviance".', command="Use fewer --folds.")
        raise ValueError(
            f'scoring="{scoring}" compares pairs of rows within a fold, and no fold holds a pair '
            f"that can be compared. {remedy}"
        )


def _warn_of_contaminants(path: Path, curve: Curve) -> None:
    if path.recipe is not None and path.names is not None:
        chosen = (at_lambda(path.coef, curve.index_min) != 0).reshape(-1, len(path.names)).any(0)
        if note := contaminant_warning(
            path.recipe, [path.names[j] for j in np.flatnonzero(chosen)]
        ):
            warn(note, DataWarning, "contaminants")


def _warn_of_curve(path: Path, curve: Curve, in_folds: Any, scoring: str) -> None:
    intended = path.status == Status.PAST_BEST
    warn_of_status(np.where(intended, 0, standing_status(path.status)), "lambda")
    # That a path saturates matters only if the best lambda is the last one before it does.
    following = at_lambda(path.status, np.minimum(curve.index_min + 1, path.status.shape[1] - 1))
    if np.any(following == Status.SATURATED):
        warn(
            "The best lambda is the last before the fit explains 99.9% of the deviance, where the "
            "path ends. Check that no column gives the response away.",
            DataWarning,
        )
    failed_in_folds_alone = np.where(path.converged & (in_folds != Status.PAST_BEST), in_folds, 0)
    warn_of_status(
        failed_in_folds_alone, "lambda", " That was in a fold, and such a lambda is not chosen."
    )
    if scoring == "corrected":
        warn_of_negative_score(curve)


def warn_of_negative_score(curve: Curve) -> None:
    best, first = at_lambda(curve.score, curve.index_min), curve.score[:, 0]
    if np.any(best < -1e-4 * first):
        warn(
            "The best corrected score is negative: the noise of the gaps outweighs the model's "
            "error. It ranks the lambdas roughly, but is no error rate. For one, use "
            + phrase(
                'cv_path(method="auto") or scoring="prediction".',
                estimator='method="auto" or scoring="prediction".',
                command="--method auto.",
            ),
            DataWarning,
        )

"""`cv_path`."""

import dataclasses
import numbers
from typing import Any, NamedTuple

import numpy as np

from lpdjax._fit.options import FitOptions
from lpdjax._input.arguments import Arguments, read_seed
from lpdjax._input.data import (
    Data,
    NamesAndOffsets,
    check_enough_responses,
    read_data,
    response_rows,
)
from lpdjax._input.tables import check_same_index
from lpdjax._moments.rows import Rows
from lpdjax._resample.cv import Validated, cross_validate
from lpdjax._resample.folds import FoldPlan, Folds
from lpdjax._results.assembly import basis_of, report
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.cv_path import CVPath, at_lambda
from lpdjax._results.notices import warn_of_status
from lpdjax._results.path import deliver
from lpdjax._running.arrays import index_leaves
from lpdjax._running.checks import check_choice, check_count
from lpdjax._running.tracing import is_traced
from lpdjax._solve.status import Status

_AUTO = ("lpd", "floored", "calibrated")


def cv_path(
    X: Any,
    mask: Any,
    y: Any,
    folds: Any = 5,
    key: Any = None,
    scoring: str | None = None,
    **arguments: Any,
) -> CVPath:
    """Choose lambda by cross-validation, and with `method="auto"` the method too.

    Each fold is centred, scaled, repaired and filled from its training rows alone.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> cv = lpdjax.cv_path(X, rng.random(X.shape) < 0.9, y)
        >>> int(np.argmax(cv.coef))
        3

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: As in `fit_path`.
        folds: The number of random folds, or one label a row.
        key: A JAX key or an integer, for the random folds. None is a fixed seed.
        scoring: "corrected", the default, is the paper's score from the held-out rows' repaired
            moments. "prediction" is the squared error on those rows, filled as `predict`
            fills them; only it compares methods, so it is the default of "auto". Methods that
            fill the gaps are always scored in that way.
        **arguments: Those of `fit_path`. `method="auto"` chooses among "lpd", "floored" and
            "calibrated" on the same folds.
    """
    chosen = Arguments.of("cv_path", arguments)
    data = read_data(X, mask, y, chosen.weights)
    check_same_index(X=X, y=y, folds=folds)
    validation = validate(data, chosen, folds, read_seed(key), scoring, chooses_gamma=True)
    return deliver(validation.result, data.single)


class Validation(NamedTuple):
    result: CVPath  # with its axis over the responses
    rows: Rows
    terms: NamesAndOffsets


def validate(
    data: Data,
    arguments: Arguments,
    folds: Any,
    seed: Any,
    scoring: str | None,
    chooses_gamma: bool,
) -> Validation:
    check_enough_responses(data)
    (n, p), dtype = data.x.values.shape, data.x.dtype
    automatic = isinstance(arguments.method, str) and arguments.method == "auto"
    scoring = ("prediction" if automatic else "corrected") if scoring is None else scoring
    check_choice("scoring", scoring, ("corrected", "prediction"))
    if automatic and scoring == "corrected":
        raise ValueError(
            'Corrected scores do not compare methods, so method="auto" needs scoring="prediction".'
        )
    methods = _AUTO if automatic else [arguments.method]
    candidates_ = tuple(
        dataclasses.replace(arguments, method=m).options(n, p, dtype, chooses_gamma)
        for m in methods
    )
    names = _AUTO if automatic else (_name_of(arguments.method),)
    plan = FoldPlan(
        candidates_, read_folds(folds, seed, data), by_prediction=scoring == "prediction"
    )
    each = [arguments.batching(options, n, p, dtype, "fit") for options in candidates_]
    batching = dataclasses.replace(each[0], job_bytes=2 * sum(one.job_bytes for one in each))
    terms = data.terms(candidates_[0].averaging.center)
    rows = data.rows(terms)
    validated = index_leaves(cross_validate(rows, plan, batching), ...)
    return Validation(_result(validated, rows, terms, candidates_, names, scoring), rows, terms)


def _name_of(method: Any) -> str:
    return (method if isinstance(method, str) else type(method).__name__).lower()


def _result(
    validated: Validated,
    rows: Rows,
    terms: NamesAndOffsets,
    candidates_: tuple[FitOptions, ...],
    names: tuple[str, ...],
    scoring: str,
) -> CVPath:
    curve, options, methods = validated.curve, candidates_[0], None
    if not is_traced(validated):
        methods = [candidates_[choice].method for choice in validated.choice]
    coverage = coverage_of_rows(rows, options.drop_missing_y)
    path = report(
        validated.unscaled,
        terms,
        basis_of(rows, options),
        coverage,
        options,
        methods,
        curve.always_live,
    )
    in_folds = curve.fold_status.max(axis=1)
    if methods is not None:
        failed_in_folds_alone = np.where(path.converged, in_folds, Status.CONVERGED.value)
        warn_of_status(
            failed_in_folds_alone, "lambda", " That was in a fold, and such a lambda is not chosen."
        )
    return CVPath(
        lambdas=path.lambdas,
        score=curve.score,
        se=curve.se,
        fold_scores=curve.fold_scores,
        converged=path.converged & (in_folds == Status.CONVERGED.value),
        lambda_min=at_lambda(path.lambdas, curve.index_min),
        lambda_1se=at_lambda(path.lambdas, curve.index_1se),
        index_min=curve.index_min,
        index_1se=curve.index_1se,
        coef=at_lambda(path.coef, curve.index_min),
        intercept=at_lambda(path.intercept, curve.index_min),
        path=path,
        folds=validated.labels,
        candidate_scores={name: validated.candidate_scores[:, i] for i, name in enumerate(names)},
        gamma=validated.gamma,
        _choice=validated.choice,
        _candidates=names,
        scoring=scoring,
    )


def read_folds(folds: Any, seed: Any, data: Data) -> Folds:
    n = len(data.weights)
    if is_traced(folds):
        raise TypeError("folds sets a shape, so under jit it must be static or closed over.")
    if isinstance(folds, numbers.Number):
        check_count("folds", folds, minimum=2)
        count = int(folds)  # type: ignore[call-overload]
        check_enough_responses(
            data, max(count, 3 + (count == 2)), f"Cross-validation in {count} folds"
        )
        return Folds(count, -(-n // count), None, seed)
    given = np.asarray(folds)
    if given.shape != (n,):
        raise ValueError(
            f"folds must be a count, or one label for each of the {n} rows; "
            f"got shape {given.shape}."
        )
    if any(
        label is None or (str(label) in ("nan", "<NA>", "NaT") and not isinstance(label, str))
        for label in given.tolist()
    ):
        raise ValueError("folds has a missing label.")
    distinct, labels, sizes = np.unique(given, return_inverse=True, return_counts=True)
    if len(distinct) < 2:
        raise ValueError("folds must have at least 2 different labels.")
    if response_rows(data) is not None:
        for fold, label in enumerate(distinct.tolist()):
            training = data._replace(weights=np.where(labels == fold, 0, data.weights))
            check_enough_responses(training, 2, f"The fit without fold {label!r}")
    return Folds(len(distinct), int(sizes.max()), labels.astype(np.int32), seed)

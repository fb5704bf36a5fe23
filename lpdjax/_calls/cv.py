"""`cv_path`."""

import dataclasses
import numbers
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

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
from lpdjax._results.notices import warn_of_status
from lpdjax._results.path import Path, deliver
from lpdjax._results.summaries import entry_order, path_summary, span, summary_of, with_values
from lpdjax._running.checks import check_choice, check_count
from lpdjax._running.executor import is_traced
from lpdjax._running.jobs import index_leaves
from lpdjax._running.record import Record, static
from lpdjax._solve.status import Status

_AUTO = ("lpd", "floored", "calibrated")


class CVPath(Record):
    """A cross-validated path. Many responses add a leading axis to each array.

    Attributes:
        lambdas: Shape (L,).
        score: Shape (L,), the estimated mean squared error on held-out rows.
        se: Shape (L,), its standard error over the folds.
        fold_scores: Shape (K, L).
        converged: Shape (L,), whether the fit and every fold converged. Only such a lambda
            is chosen, if there is one.
        lambda_min: The lambda with the lowest score.
        lambda_1se: The largest lambda within one standard error of that.
        index_min: The position of `lambda_min` in the grid.
        index_1se: That of `lambda_1se`.
        coef: Shape (p,), at `lambda_min`.
        intercept: At `lambda_min`.
        path: The fit on all the rows.
        folds: Shape (n,), each row's fold, numbered from 0.
        candidate_scores: Each method's lowest score, by name.
        gamma: The relaxed lasso's chosen gamma, and None for any other penalty.
        scoring: "corrected" or "prediction".
    """

    lambdas: Array
    score: Array
    se: Array
    fold_scores: Array
    converged: Array
    lambda_min: Array
    lambda_1se: Array
    index_min: Array
    index_1se: Array
    coef: Array
    intercept: Array
    path: Path
    folds: Array
    candidate_scores: dict[str, Array]
    gamma: Array | None
    _choice: Array
    _candidates: tuple[str, ...] = static()
    scoring: str = static()

    @property
    def method(self) -> Any:
        """The chosen method's name, a key of `candidate_scores`; a list for many responses.

        After "auto", any function takes this name as its `method`.
        """
        return np.array(self._candidates)[np.asarray(self._choice)].tolist()

    def predict(self, X_new: Any, mask_new: Any = None, *, rule: str = "min") -> Array:
        """Predict as `Path.predict` does, at one lambda; shape (m,).

        Args:
            X_new: Shape (m, p). A data frame's columns are matched by name.
            mask_new: True where observed. None reads the gaps from NaN.
            rule: "min" for `lambda_min`, or "1se" for `lambda_1se`.
        """
        return predict_by_rule(self.path, X_new, mask_new, rule, self.index_min, self.index_1se)

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def predict_by_rule(
    path: Path, X_new: Any, mask_new: Any, rule: str, index_min: Array, index_1se: Array
) -> Array:
    check_choice("rule", rule, ("min", "1se"))
    coef = at_lambda(path.coef, index_min if rule == "min" else index_1se)
    return path._predict(X_new, mask_new, coef[..., None, :])[..., 0]


def at_lambda(values: Any, index: Any) -> Any:
    """Each response's values at its own lambda."""
    xp: Any = jnp if is_traced((values, index)) else np
    values, axis = xp.asarray(values), np.ndim(index)
    index = xp.asarray(index).reshape(*np.shape(index), *[1] * (values.ndim - axis))
    return xp.take_along_axis(values, index, axis).squeeze(axis)


def _summary(cv: CVPath) -> list[str]:
    batch = cv.lambdas.shape[:-1]
    size, shrink, *_, convergence = path_summary(cv.path)
    lines = [f"{size}; {cv.fold_scores.shape[-2]} folds, {cv.scoring} score", shrink]
    if len(cv._candidates) > 1:
        scores = ", ".join(
            f"{name} {span(cv.candidate_scores[name], '.4g')}" for name in cv._candidates
        )
        lines.append(f"method:    {', '.join(sorted(set(np.ravel(cv.method))))} (scores: {scores})")
    for rule, index in (("min", cv.index_min), ("1se", cv.index_1se)):
        support = np.count_nonzero(at_lambda(cv.path.coef, index), axis=-1)
        lines.append(
            f"lambda_{rule}: {span(at_lambda(cv.lambdas, index))}, "
            f"score {span(at_lambda(cv.score, index), '.4g')} "
            f"(se {span(at_lambda(cv.se, index), '.2g')}), support {span(support, 'd')}"
        )
    if cv.lambdas.shape[-1] > 1 and np.any(cv.index_min == cv.lambdas.shape[-1] - 1):
        lines.append("note:      lambda_min ends the grid; try a lower lambda_min_ratio")
    if not batch:
        entered = entry_order(np.asarray(cv.path.coef))
        chosen = entered[np.asarray(cv.coef)[entered] != 0]
        lines.append(f"chosen:    {with_values(cv.coef, chosen, cv.path.names, '.3g')}")
    return [*lines, convergence]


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

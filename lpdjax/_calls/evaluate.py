"""`evaluate`."""

from __future__ import annotations

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lpdjax._base.aliases import GroupsLike, MaskLike, NumbersLike, ResponseLike, TableLike
from lpdjax._base.doors import term
from lpdjax._base.warning import ConvergenceWarning, warn
from lpdjax._base.wording import listing
from lpdjax._calls.judging import Point, beside_outcomes, forecast, judged
from lpdjax._input.cohort import (
    CohortOutcomes,
    check_concrete,
    check_level,
    read_cohort,
    read_times,
)
from lpdjax._input.data import one_response_of, read_data
from lpdjax._input.frames import as_frame, column_names, index_of, is_frame_or_series
from lpdjax._input.labels import read_labels
from lpdjax._input.outcomes import OutcomeTerms
from lpdjax._input.tables import as_array, check_same_index, read_cells
from lpdjax._measures.predictions import Predictions
from lpdjax._options.checks import check_choice
from lpdjax._results.cv_path import CVPath, index_by_rule
from lpdjax._results.evaluation import Evaluation
from lpdjax._results.ncl_path import NCLPath
from lpdjax._results.panel import Panel
from lpdjax._results.path import Path


class Estimator(Protocol):
    """A fitted estimator of `lpdjax.sklearn`."""

    result_: Path | CVPath
    _index: int


Model: TypeAlias = Path | CVPath | NCLPath | Panel | Estimator


def evaluate(
    model: Model,
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    *,
    baseline: Model | None = None,
    weights: NumbersLike | None = None,
    groups: GroupsLike | None = None,
    offset: NumbersLike | None = None,
    times: ArrayLike | None = None,
    rule: str | int = "min",
    level: float = 0.95,
    clip: bool = False,
) -> Evaluation:
    """Measure a fitted model's discrimination, overall error and calibration on new rows.

    The intervals come from leaving out each row or group in turn, so they need no key. They say
    how well these rows pin down this model's performance. Rows without a response are skipped.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(300, 8))
        >>> y = 2 * X[:, 3] + rng.logistic(size=300) > 0
        >>> cv = lpdjax.cv_path(X[:200], None, y[:200], family="binomial")
        >>> auc = lpdjax.evaluate(cv, X[200:], None, y[200:]).measures["auc"]
        >>> 0.5 < auc.lower < auc.value < auc.upper < 1
        True

    Args:
        model: A result of `cv_path`, `fit_path`, `cv_ncl` or `fit_panel` for one response, fitted
            or loaded; or a fitted estimator.
        X: Shape (m, p). A data frame's columns are matched by name, and it may have others.
        mask: True where observed. None reads the gaps from NaN.
        y: As the model's family takes it. Survival is compared within its strata.
        baseline: Another model of the same response, such as `fit_panel(keep=..., markers=[])`.
            The gain over it is paired, row by row.
        weights: One a row. A row counts as one observation whatever its weight.
        groups: One label a row. Rows with one label, such as a patient's, count as one observation.
        offset: The rows' offsets, for whichever of the two models had one.
        times: For survival, when to take the AUC, the Brier score and the calibration intercept.
            By default, the events' median time.
        rule: Which lambda: "min" or "1se" after a cross-validation, or a position on the path.
            A baseline that chose its own lambda keeps it.
        level: That of the intervals.
        clip: Hold each new value to its column's training range, as in `predict`.

    Returns:
        The measures with their intervals, and the predictions that the plots draw.

    Raises:
        ValueError: For fewer than 10 rows or 4 groups, fewer than 2 of either class, fewer than
            2 events, or a constant response.

    References:
        Van Calster et al. (2024), Performance evaluation of predictive AI models to support
        medical decisions. Uno et al. (2007), Evaluating prediction rules for t-year survivors with
        censored regression models. Graf et al. (1999), Assessment and comparison of prognostic
        classification schemes for survival data.
    """
    check_concrete("evaluate", model, X, mask, y, baseline, weights, groups, offset, times, level)
    check_level(level)
    models, points = [model], [_point_of(model, rule, "model")]
    if baseline is not None:
        models.append(baseline)
        points.append(_point_of(baseline, rule if type(baseline) is Path else "min", "baseline"))
    terms = [point.path._outcome for point in points]
    _check_comparable(terms, offset)
    X, mask = as_frame(X), as_frame(mask)
    if column_names(X) is None:  # a frame's columns are left for each model to pick from
        X, mask = read_cells(X, mask, "X")[1:3]
    elif mask is not None and np.shape(mask)[:1] != np.shape(X)[:1]:
        raise ValueError(f"mask must have the shape of X, {np.shape(X)}; got {np.shape(mask)}.")
    cohort = _read_rows(terms[0], X, y, weights, groups, offset)
    horizons = read_times(times, cohort)
    held, *other = (
        _predictions(own, point, X, mask, cohort, horizons, clip)
        for own, point in zip(models, points, strict=True)
    )
    return judged("validation", cohort, held, other[0] if other else None, horizons, level)


def _point_of(model: Model, rule: str | int, what: str) -> Point:
    fit = model._fit if isinstance(model, Panel) else getattr(model, "result_", model)
    if not isinstance(fit, Path | CVPath | NCLPath):
        hint = " For covariates, pass fit_panel(keep=..., markers=[]) of the training rows."
        raise TypeError(
            f"{what} must be a result of cv_path, fit_path, cv_ncl or fit_panel, or a fitted "
            f"estimator of lpdjax.sklearn; got {type(model).__name__}.{hint * (what == 'baseline')}"
        )
    path = fit if isinstance(fit, Path) else fit.path if isinstance(fit, CVPath) else fit._path
    if path.lambdas.ndim > 1:
        raise ValueError(f"evaluate takes one response, but {what} has many. Fit each by itself.")
    length = len(path.lambdas)
    if isinstance(rule, int | np.integer) and not isinstance(rule, bool):
        if not -length <= rule < length:
            raise ValueError(f"rule is {rule}, but {what} has {length} lambdas.")
        position = int(rule) % length
    else:
        check_choice("rule", rule, ("min", "1se"))
        if hasattr(model, "_index") and (rule == "min" or isinstance(fit, Path)):
            position = int(model._index) % length
        elif not isinstance(fit, Path):
            position = int(index_by_rule(fit, str(rule)))
        elif length == 1:
            position = 0
        else:
            raise ValueError(
                f"{what} is a path of {length} lambdas, and has not chosen one. Use cv_path, or "
                "give a position on it, as in rule=-1."
            )
    if not np.asarray(path.converged)[position]:
        warn(f"The {what}'s fit did not converge at this lambda.", ConvergenceWarning)
    return Point(path, position)


def _check_comparable(terms: list[OutcomeTerms], offset: NumbersLike | None) -> None:
    own, other = terms[0], terms[-1]
    if own.family.name != other.family.name:
        raise ValueError(
            f"The model is of the {own.family.name} family, and the baseline of the "
            f"{other.family.name}. A gain needs two models of one response."
        )
    if own.classes != other.classes:
        raise ValueError(
            f"The model has the classes {listing(own.classes or ())}, and the baseline "
            f"{listing(other.classes or ())}. A gain needs two models of one response."
        )
    if (offset is not None) != (own.has_offset or other.has_offset):
        raise ValueError("Pass offset=, one number for each row, exactly when the fit had one.")


def _predictions(
    model: Model,
    point: Point,
    X: TableLike,
    mask: MaskLike,
    cohort: CohortOutcomes,
    times: tuple[float, ...],
    clip: bool,
) -> Predictions:
    rows, terms, p = cohort.used, point.path._outcome, point.path.coef.shape[-1]
    if terms.strata is not None and cohort.terms.strata is None:
        raise ValueError("The model was fitted with strata, so y must be (time, event, strata).")
    X, mask = model._own_columns(X, mask) if isinstance(model, Panel) else (X, mask)
    if (point.path.names is None or column_names(X) is None) and np.shape(X)[1] != p:
        raise ValueError(
            f"X has {np.shape(X)[1]} columns, and a model was fitted on {p}. Models of different "
            "columns need data frames, or fit_panel."
        )
    if len(rows) < len(cohort.y):
        X, mask = _only(X, rows), None if mask is None else _only(mask, rows)
    found = forecast(point, X, mask, cohort, rows, times, clip)
    return beside_outcomes(found, cohort, rows, 0, terms.has_offset)


def _only(table: Any, rows: np.ndarray) -> TableLike:
    """A frame stays one, since it knows how it was read."""
    if is_frame_or_series(table):
        return getattr(table, "iloc", table)[rows]
    return as_array(table, "X")[rows]


def _read_rows(
    terms: OutcomeTerms,
    X: TableLike,
    y: ResponseLike,
    weights: NumbersLike | None,
    groups: GroupsLike | None,
    offset: NumbersLike | None,
) -> CohortOutcomes:
    """Each model reads its own columns, so here X gives only the number and labels of the rows."""
    y = as_frame(y)
    index = index_of(X)
    if index is None and index_of(y) is not None and len(index_of(y)) == np.shape(X)[0]:
        index = index_of(y)
    rows = np.zeros((np.shape(X)[0], 1)) if index is None else index.to_frame()[[]].assign(x=0.0)
    if terms.classes is None:
        data = one_response_of(read_data(rows, None, y, weights, terms.family), "evaluate")
        return read_cohort(data, terms._replace(strata=data.outcome.strata), offset, groups)
    # The classes are the model's, whichever of them these rows have.
    check_same_index(X=X, y=y)
    labels, codes = read_labels(y, "y")
    positions = [
        terms.classes.index(own) if own in terms.classes else -1 for own in labels.tolist()
    ]
    data = one_response_of(
        read_data(rows, None, np.r_[positions, np.nan][codes], weights), "evaluate"
    )
    if (unknown := codes.ravel()[(data.y.values[:, 0] == -1) & (data.weights > 0)]).size:
        theirs, ours = labels[np.unique(unknown)].tolist(), terms.classes
        raise ValueError(
            f"{term('y', True)} has the class {listing([*map(repr, theirs)])}, but the model "
            f"knows only {listing([*map(repr, ours)])}."
        )
    return read_cohort(data, terms, offset, groups)

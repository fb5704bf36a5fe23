"""The held-out predictions behind a cross-validation that has been run, for a report."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpdjax._base.aliases import ColumnsLike, MaskLike, ResponseLike, TableLike
from lpdjax._calls.fit import fit_path
from lpdjax._calls.judging import Point
from lpdjax._calls.outer_folds import FoldFit, Split, over_splits
from lpdjax._calls.panel import Tuning, flagged, ridge_on
from lpdjax._input.arguments import Arguments, read_penalty
from lpdjax._input.cohort import read_cohort, read_times
from lpdjax._input.data import Data, one_response_of
from lpdjax._results.cv_path import CVPath
from lpdjax._results.evaluation import Evaluation
from lpdjax._solve.families.multinomial import Multinomial

# The result has settled the grid that these shape.
_OF_THE_GRID = ("n_lambdas", "lambda_min_ratio", "max_features")
_MOST_BASELINE_FOLDS = 5


def reproduces(
    cv: CVPath, X: TableLike, mask: MaskLike, y: ResponseLike, arguments: Mapping[str, Any]
) -> bool:
    """Whether these data, with `cv_path`'s `arguments`, give the chosen model again."""
    own, again = (
        np.asarray(model.predict(X, mask, "link", arguments.get("offset")), float)
        for model in (cv, fit_path(X, mask, y, **_as_chosen(cv, arguments)))
    )
    allowed = 0.01 * np.linalg.norm(own - own.mean(axis=0)) + 1e-5 * np.linalg.norm(own)
    return again.shape[:-1] == own.shape and bool(np.linalg.norm(again[..., -1] - own) <= allowed)


def _as_chosen(cv: CVPath, arguments: Mapping[str, Any]) -> dict[str, Any]:
    known = inspect.signature(fit_path).parameters.keys() - _OF_THE_GRID
    own = {name: value for name, value in arguments.items() if name in known}
    if isinstance(own.get("method") or "", str):
        own["method"] = cv.method
    if cv.gamma is not None:
        p = cv.coef.shape[-1]
        relaxed = read_penalty(own.get("penalty", "relaxedlasso"), cv.path.names, p, True)
        own["penalty"] = relaxed._replace(gamma=float(cv.gamma))
    own["lambdas"] = np.asarray(cv.lambdas)[: int(cv.index_min) + 1]
    # The other folds may lack a class.
    return own | {
        "family": cv.family._replace(n_classes=None)
        if isinstance(cv.family, Multinomial)
        else cv.family
    }


def at_chosen_lambda(
    cv: CVPath,
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    arguments: Mapping[str, Any],
    baseline: ColumnsLike | None = None,
    times: ArrayLike | None = None,
    level: float = 0.95,
) -> Evaluation:
    """Each of the first repeat's folds, from the fit to the others at the chosen lambda.

    That choice has seen every fold, so the figures are a little hopeful. `arguments` are those
    that `cv_path` was given, and `baseline` is as in `nested_cv`.
    """
    options, groups = _as_chosen(cv, {**arguments, "progress": False}), arguments.get("groups")
    fields = {field.name for field in dataclasses.fields(Arguments)}
    chosen = Arguments(**{name: value for name, value in options.items() if name in fields})
    data = chosen.read(X, mask, y)
    data = one_response_of(data, "A held-out score")
    cohort, labels = read_cohort(data, data.outcome, chosen.offset, groups), np.asarray(cv.folds)
    if len(labels) != len(cohort.y):
        raise ValueError(f"The model was fitted on {len(labels)} rows, and X has {len(cohort.y)}.")
    scored = (cohort.weights > 0) & (labels >= 0)
    splits = [
        Split(data.weights * ~held, np.flatnonzero(held))
        for held in scored & (labels == np.unique(labels[scored])[:, None])
    ]
    covariates = None if baseline is None else flagged(baseline, data, "baseline")
    tuning = Tuning(
        min(_MOST_BASELINE_FOLDS, cohort.n_groups() // 2), arguments.get("key"), groups, 1
    )

    def fit(training: Data) -> list[FoldFit]:
        path = fit_path(X, mask, y, **(options | {"weights": training.weights}))
        fits = [FoldFit(Point(path, len(path.lambdas) - 1), cv.method)]
        if covariates is None:
            return fits
        return [*fits, FoldFit.of(ridge_on(training, chosen, tuning, covariates), covariates)]

    horizons = read_times(times, cohort)
    return over_splits("cross-validated", fit, splits, data, chosen, cohort, horizons, level)

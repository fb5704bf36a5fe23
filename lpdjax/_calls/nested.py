"""`nested_cv`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from lpdjax._base.aliases import (
    ColumnsLike,
    FoldsLike,
    GroupsLike,
    MaskLike,
    NumbersLike,
    ResponseLike,
    TableLike,
)
from lpdjax._base.wording import listing
from lpdjax._calls.cross_validation import is_auto
from lpdjax._calls.outer_folds import FoldFit, outer_splits, over_splits
from lpdjax._calls.panel import Tuning, flagged, panel_of, ridge_on
from lpdjax._calls.stability import Control
from lpdjax._fit.methods import Method
from lpdjax._input.arguments import Arguments
from lpdjax._input.cohort import check_concrete, check_level, read_cohort, read_times
from lpdjax._input.data import Data, one_response_of
from lpdjax._options.checks import check_choice, check_count
from lpdjax._results.evaluation import Evaluation
from lpdjax._solve.families.family import Family
from lpdjax._solve.penalty import Penalty

_DEFAULT_CONTROL = Control(None, None, None, 50, "none")


def nested_cv(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    *,
    baseline: ColumnsLike | None = None,
    panel: bool | Mapping[str, float | str | None] = False,
    folds: FoldsLike = 5,
    repeats: int = 1,
    inner_folds: int = 5,
    inner_repeats: int = 1,
    key: int | Array | None = None,
    scoring: str | None = None,
    groups: GroupsLike | None = None,
    times: ArrayLike | None = None,
    level: float = 0.95,
    clip: bool = False,
    lambdas: ArrayLike | None = None,
    n_lambdas: int = 100,
    lambda_min_ratio: float | None = None,
    max_features: int | None = None,
    tol: float = 1e-4,
    max_iter: int = 20_000,
    standardize: bool = True,
    fit_intercept: bool = True,
    missing_y: str = "drop",
    weights: NumbersLike | None = None,
    probabilities: NumbersLike | str | None = None,
    method: Method | str | None = None,
    penalty: Penalty | str = "lasso",
    family: Family | str = "gaussian",
    offset: NumbersLike | None = None,
    compile: bool | None = None,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> Evaluation:
    """Estimate from one cohort how well `cv_path`, or `fit_panel`, will predict new rows.

    Each outer fold is predicted by a model that made every choice without it: the fill, the
    method, lambda and the panel. Rows are ranked only against those of their own fold. The folds
    share training rows, so the intervals are half as wide again as `evaluate`'s would be. The
    options that are not listed here are those of `cv_path`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = X[:, 0] + 2 * X[:, 3] + rng.normal(size=100)
        >>> lpdjax.nested_cv(X, None, y, baseline=[0], n_lambdas=20).gains["r2"].lower > 0
        True

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: One response.
        baseline: The covariates to beat, by name or position. Each fold fits them alone, with a
            cross-validated ridge that leaves free what `penalty` does. To ask what the other
            columns add, keep them in the model too, as with `penalty=Lasso({"age": 0})`.
        panel: Whether to score `fit_panel(keep=baseline)` in place of `cv_path`. A dict sets its
            `q`, `cutoff`, `pfer`, `n_pairs` or `assumption`.
        folds: The outer folds, in any form that `cv_path` takes.
        repeats: How many times to draw the outer folds. The measures pool them all.
        inner_folds: The number of folds of the model that is scored. It is lowered if an
            outer fold leaves fewer groups or rows.
        inner_repeats: Its `repeats`.
        groups: One label a row. Rows with one label stay in one fold, outer and inner, and count
            as one observation.
        times: As in `evaluate`.
        level: That of the intervals.
        clip: Hold each held-out value to the range of its fold's training rows.

    Returns:
        What `evaluate` does, with how often the folds used each column.

    References:
        Varma and Simon (2006), Bias in error estimation when using cross-validation for model
        selection. Nadeau and Bengio (2003), Inference for the generalization error. Bates, Hastie
        and Tibshirani (2023), Cross-validation: what does it estimate and how well does it do it?
    """
    check_concrete("nested_cv", X, mask, y, key, groups, weights, method, penalty, offset, lambdas)
    arguments = Arguments(
        lambdas=lambdas,
        n_lambdas=n_lambdas,
        lambda_min_ratio=lambda_min_ratio,
        max_features=max_features,
        tol=tol,
        max_iter=max_iter,
        standardize=standardize,
        fit_intercept=fit_intercept,
        missing_y=missing_y,
        weights=weights,
        probabilities=probabilities,
        method=method,
        penalty=penalty,
        family=family,
        offset=offset,
        compile=compile,
        chunk_size=chunk_size,
        mesh=mesh,
        progress=progress,
    )
    if hasattr(baseline, "predict"):
        raise TypeError(
            "Here baseline names columns, which each fold fits anew. It is evaluate that takes a "
            "fitted model."
        )
    check_level(level)
    check_choice("clip", clip, (True, False))
    check_count("inner_folds", inner_folds, minimum=2)
    check_count("inner_repeats", inner_repeats)
    control = _read_control(panel)
    data = one_response_of(arguments.read(X, mask, y), "nested_cv")
    # Faults in the options are the caller's, and no fold's.
    dataclasses.replace(arguments, method="calibrated" if is_auto(method) else method).options_for(
        data, True
    )
    cohort = read_cohort(data, data.outcome, offset, groups)
    horizons = read_times(times, cohort)
    covariates = None if baseline is None else flagged(baseline, data, "baseline")
    splits = outer_splits(folds, repeats, key, groups, data, cohort)
    fewest = min(cohort.n_groups(split.training > 0) for split in splits)
    tuning = Tuning(max(min(inner_folds, fewest), 2), key, groups, inner_repeats)
    quiet = dataclasses.replace(arguments, progress=False)

    def tuned(training: Data) -> list[FoldFit]:
        cv = tuning.run(training, quiet, scoring)
        if covariates is None:
            return [FoldFit.of(cv)]
        own = quiet if isinstance(method, Method) else dataclasses.replace(quiet, method=cv.method)
        return [FoldFit.of(cv), FoldFit.of(ridge_on(training, own, tuning, covariates), covariates)]

    def panels(training: Data) -> list[FoldFit]:
        assert control is not None
        kept = flagged(None, data, "baseline") if covariates is None else covariates
        found, own = panel_of(training, quiet, tuning, kept, control)
        fits = [FoldFit.of(found._fit, found._flags)._replace(method=_method_name(own))]
        if covariates is None:
            return fits
        same = np.array_equal(found._flags, covariates)
        return [
            *fits,
            fits[0]
            if same
            else FoldFit.of(ridge_on(training, own, tuning, covariates), covariates),
        ]

    fit = tuned if control is None else panels
    return over_splits("nested", fit, splits, data, arguments, cohort, horizons, level, clip)


def _method_name(arguments: Arguments) -> str:
    method = arguments.method
    return (method if isinstance(method, str) else type(method).__name__).lower()


def _read_control(panel: bool | Mapping[str, Any]) -> Control | None:
    if isinstance(panel, bool | np.bool_):
        return _DEFAULT_CONTROL if panel else None
    if not isinstance(panel, Mapping) or not set(panel) <= set(Control._fields):
        raise TypeError(
            f"panel must be True, False, or a dict of {listing(Control._fields)}; got {panel!r}."
        )
    return _DEFAULT_CONTROL._replace(**panel)

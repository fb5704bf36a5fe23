"""`cv_path`."""

from __future__ import annotations

import dataclasses
from typing import Literal

from jax import Array
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from lpdjax._base.aliases import (
    FoldsLike,
    GroupsLike,
    MaskLike,
    NumbersLike,
    ResponseLike,
    TableLike,
)
from lpdjax._calls.cross_validation import is_auto, validate
from lpdjax._fit.methods import Method
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import Data, check_enough_responses
from lpdjax._input.resampling import read_folds
from lpdjax._results.cv_path import CVPath
from lpdjax._running.delivery import deliver
from lpdjax._running.derivatives import not_differentiable
from lpdjax._solve.families.family import Family
from lpdjax._solve.penalty import Penalty


@not_differentiable
def cv_path(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    folds: FoldsLike = 5,
    key: int | Array | None = None,
    scoring: str | None = None,
    *,
    groups: GroupsLike | None = None,
    repeats: int = 1,
    lambdas: ArrayLike | None = None,
    n_lambdas: int = 100,
    lambda_min_ratio: ArrayLike | None = None,
    max_features: int | None = None,
    tol: ArrayLike = 1e-4,
    max_iter: int | Array = 20_000,
    standardize: bool = True,
    fit_intercept: bool = True,
    missing_y: Literal["drop", "ipw"] = "drop",
    weights: NumbersLike | None = None,
    probabilities: NumbersLike | Literal["independent"] | None = None,
    method: Method | str | None = None,
    penalty: Penalty | str = "lasso",
    family: Family | str = "gaussian",
    offset: NumbersLike | None = None,
    compile: bool | None = None,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> CVPath:
    """Choose lambda by cross-validation, and with `method="auto"` the method too.

    Each fold is centred, scaled and repaired from its training rows alone. A method that fills
    learns its fill once, from all of X and none of y, unless it has `refill=True`. Where the last
    lambda of a default grid is the best, the grid is lowered; for a family other than the
    Gaussian it starts by ending at 0.01, unless there are 20 rows to a column, and on a large table
    it stops once the curve has clearly turned (`Status.PAST_BEST`). The options that are not
    listed here are those of `fit_path`.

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
        folds: The number of random folds, which keep classes and events in proportion. Or one
            label a row, a scikit-learn splitter, or a list of (train, test) positions.
        key: A JAX key or an integer, for the random folds. None is a fixed seed.
        scoring: For a numeric response, "prediction" is the squared error on the held-out rows,
            once filled. "corrected", the default of LPD, CoCo and HM, is the paper's score from
            those rows' repaired moments. The other families have "deviance", the default, and
            where they apply "auc", "class" (the share misclassified) and "C" (Harrell's).
        groups: One label a row. Rows with one label, such as a patient's, stay in one fold.
            So do small Cox strata, such as matched sets, when no groups are given.
        repeats: How often to draw the folds. The scores are averaged, which steadies the choice of
            lambda and of the method, at that many times the cost.
        method: As in `fit_path`, or "auto", which chooses among "calibrated", "censored" and
            "censored2", and for a numeric response "lpd" and "floored", on the same folds. With
            none named, an eager call whose shrink is heavy goes on as "auto", and warns.

    Returns:
        A `CVPath`: the scores, the chosen lambda and method, and the fit on all the rows.

    References:
        Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models
        via coordinate descent. Journal of Statistical Software 33(1).

        Datta and Zou (2017). CoCoLasso for high-dimensional error-in-variables regression. Annals
        of Statistics 45(6), for the corrected score.
    """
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
    data = arguments.read(X, mask, y)
    return cross_validated(data, arguments, folds, key, groups, scoring, repeats)


def cross_validated(
    data: Data,
    arguments: Arguments,
    folds: FoldsLike,
    key: int | Array | None,
    groups: GroupsLike | None,
    scoring: str | None,
    repeats: int = 1,
) -> CVPath:
    """`cv_path` on data that are already read."""
    check_enough_responses(data)
    plan = read_folds(folds, key, groups, data, repeats)
    # Besides the favourite's folds, `auto` takes about as many again.
    n_fits = (plan.count + 1) * (2 if is_auto(arguments.method) else 1)
    arguments = dataclasses.replace(arguments, n_fits=n_fits)
    with arguments.executing(data.x.values.shape, data.y.values.shape[1]):
        result = validate(data, arguments, plan, scoring, may_choose=True).result
    return deliver(result, data.x.dtype, data.single)

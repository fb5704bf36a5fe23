"""`cv_path`."""

from typing import Any

from lpdjax._calls.validation import validate
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import check_enough_responses
from lpdjax._input.resampling import read_folds
from lpdjax._results.cv_path import CVPath
from lpdjax._running.delivery import deliver
from lpdjax._running.derivatives import not_differentiable


@not_differentiable
def cv_path(
    X: Any,
    mask: Any,
    y: Any,
    folds: Any = 5,
    key: Any = None,
    scoring: str | None = None,
    *,
    groups: Any = None,
    lambdas: Any = None,
    n_lambdas: int = 100,
    lambda_min_ratio: Any = None,
    max_features: int | None = None,
    tol: Any = 1e-4,
    max_iter: Any = 20_000,
    standardize: bool = True,
    fit_intercept: bool = True,
    missing_y: str = "drop",
    weights: Any = None,
    probabilities: Any = None,
    method: Any = None,
    penalty: Any = "lasso",
    family: Any = "gaussian",
    offset: Any = None,
    compile: bool | None = None,
    chunk_size: int | None = None,
    mesh: Any = None,
    progress: bool = True,
) -> CVPath:
    """Choose lambda by cross-validation, and with `method="auto"` the method too.

    Each fold is centred, scaled and repaired from its training rows alone. A method that fills
    learns its fill once, from all of X and none of y, unless it has `refill=True`. Where the last
    lambda of a default grid is the best, the grid is lowered; for a family other than the
    Gaussian it starts by ending at 0.01, unless there are 20 rows to a column. The options that are
    not listed here are those of `fit_path`.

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
        method: As in `fit_path`, or "auto", which chooses among "calibrated", "censored" and
            "censored2", and for a numeric response "lpd" and "floored", on the same folds. With
            none named, an eager call whose shrink is heavy goes on as "auto", and warns.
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
    check_enough_responses(data)
    plan = read_folds(folds, key, groups, data)
    with arguments.executing(data.given, data.x.values.shape):
        result = validate(data, arguments, plan, scoring, may_choose=True).result
    return deliver(result, data.x.dtype, data.single)

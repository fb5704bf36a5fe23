"""`cv_ncl`."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from lpdjax._base.extras import require
from lpdjax._calls.cv import read_folds
from lpdjax._input.arguments import Arguments, read_seed
from lpdjax._input.data import check_enough_responses, read_data
from lpdjax._input.tables import as_array, check_same_index
from lpdjax._resample.ncl import validate_ncl
from lpdjax._results.assembly import basis_of
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.cv_path import at_lambda
from lpdjax._results.ncl_path import NCLPath
from lpdjax._results.notices import warn_of_data, warn_of_status
from lpdjax._results.path import deliver, make_path
from lpdjax._running.arrays import index_leaves
from lpdjax._running.checks import check_count, check_range
from lpdjax._running.tracing import is_traced
from lpdjax._solve.status import Status

_LASSO_ONLY = ("lambdas", "n_lambdas", "lambda_min_ratio", "max_features", "method", "penalty")


def cv_ncl(
    X: Any,
    mask: Any,
    y: Any,
    folds: Any = 5,
    key: Any = None,
    *,
    radii: Any = None,
    n_radii: int = 100,
    **arguments: Any,
) -> NCLPath:
    """The non-convex lasso (Loh and Wainwright 2012), with its radius chosen by cross-validation.

    It minimises `beta' A beta / 2 - rho' beta` subject to `|beta|_1 <= radius`, with the Gram
    matrix A left unrepaired. Where A is indefinite the answer is a stationary point, which need
    not be the lowest. It needs the extra `ncl`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> int(np.argmax(lpdjax.cv_ncl(X, rng.random(X.shape) < 0.9, y).coef))
        3

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: Shape (n,).
        folds: As in `cv_path`.
        key: As in `cv_path`.
        radii: The grid, which is sorted to increase. By default it is log-spaced from R / 10,000
            to R, which is twice the l1 norm of the cross-validated naive lasso.
        n_radii: The length of the default grid.
        **arguments: Those of `fit_path`, but for the ones that set the method, the penalty, the
            lambdas and `max_features`.
    """
    require("optax", "ncl", "cv_ncl")
    chosen = Arguments.of("cv_ncl", arguments, refused=_LASSO_ONLY)
    check_count("n_radii", n_radii)
    data = read_data(X, mask, y, chosen.weights)
    if not data.single:
        raise ValueError("cv_ncl takes one response, of shape (n,). Use vmap or a loop for more.")
    check_same_index(X=X, y=y, folds=folds)
    check_enough_responses(data)
    (n, p), dtype = data.x.values.shape, data.x.dtype
    options = chosen.options(n, p, dtype)
    terms = data.terms(options.averaging.center)
    rows = data.rows(terms)
    unscaled, curve = validate_ncl(
        rows,
        options._replace(lambdas=None if radii is None else _read_radii(radii, dtype)),
        n_radii,
        read_folds(folds, read_seed(key), data),
        chosen.batching(options, n, p, dtype, "fit"),
    )
    coverage = coverage_of_rows(rows, options.drop_missing_y)
    path = make_path(unscaled, terms, basis_of(rows, options), coverage)
    curve = index_leaves(curve, None)
    worst = (jnp if is_traced((path, curve)) else np).maximum(path.status, curve.fold_status.max(1))
    if not is_traced(worst):
        live, in_folds = np.asarray(unscaled.scaling.live), curve.always_live
        warn_of_data(
            coverage,
            live,
            path.shrinkage,
            [options.method],
            options.averaging,
            terms.names,
            in_folds,
        )
        warn_of_status(worst, "point", " That counts the folds, and such a radius is not chosen.")
    result = NCLPath(
        radii=path.lambdas,
        path_coef=path.coef,
        path_intercept=path.intercept,
        status=path.status,
        converged=worst == Status.CONVERGED.value,
        score=curve.score,
        se=curve.se,
        index_min=curve.index_min,
        index_1se=curve.index_1se,
        coef=at_lambda(path.coef, curve.index_min),
        intercept=at_lambda(path.intercept, curve.index_min),
        _path=path,
    )
    return deliver(result, single=True)


def _read_radii(value: Any, dtype: Any) -> Any:
    xp: Any = jnp if is_traced(value) else np
    radii = xp.atleast_1d(as_array(value, "radii"))
    if radii.ndim != 1 or radii.size == 0:
        raise ValueError(f"radii must be a vector of at least one number, got shape {radii.shape}.")
    check_range("radii", radii, lambda v: (v > 0) & np.isfinite(v), "positive and finite", 1)
    return xp.sort(radii.astype(dtype))

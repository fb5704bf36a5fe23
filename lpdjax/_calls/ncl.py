"""`cv_ncl`."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._base.extras import require
from lpdjax._calls.cv import at_lambda, predict_by_rule, read_folds
from lpdjax._input.arguments import Arguments, read_seed
from lpdjax._input.data import check_enough_responses, read_data
from lpdjax._input.tables import as_array, check_same_index
from lpdjax._resample.ncl import validate_ncl
from lpdjax._results.assembly import basis_of
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.notices import warn_of_data, warn_of_status
from lpdjax._results.path import Path, deliver, make_path
from lpdjax._results.summaries import span, summary_of
from lpdjax._running.checks import check_count, check_range
from lpdjax._running.executor import is_traced
from lpdjax._running.jobs import index_leaves
from lpdjax._running.record import Record
from lpdjax._solve.status import Status

_LASSO_ONLY = ("lambdas", "n_lambdas", "lambda_min_ratio", "max_features", "method", "penalty")


class NCLPath(Record):
    """The non-convex lasso at L radii, cross-validated.

    Attributes:
        radii: Shape (L,), increasing: the bounds on the l1 norm of the coefficients, which
            are those of the scaled columns if `standardize` is on.
        path_coef: Shape (L, p), in the user's units.
        path_intercept: Shape (L,).
        status: Shape (L,), the codes of `Status` for the fit on all the rows.
        converged: Shape (L,), whether that fit and every fold reached a stationary point.
            Only such a radius is chosen, if there is one.
        score: Shape (L,), the corrected estimate of the squared error on held-out rows.
        se: Shape (L,), its standard error over the folds.
        index_min: The position of the radius with the lowest score.
        index_1se: That of the smallest radius within one standard error of it.
        coef: Shape (p,), at `index_min`.
        intercept: At `index_min`.
    """

    radii: Array
    path_coef: Array
    path_intercept: Array
    status: Array
    converged: Array
    score: Array
    se: Array
    index_min: Array
    index_1se: Array
    coef: Array
    intercept: Array
    _path: Path

    def predict(self, X_new: Any, mask_new: Any = None, *, rule: str = "min") -> Array:
        """Predict as `CVPath.predict` does; shape (m,)."""
        return predict_by_rule(self._path, X_new, mask_new, rule, self.index_min, self.index_1se)

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def _summary(fit: NCLPath) -> list[str]:
    return [
        f"radii from {span(fit.radii)}; {np.sum(fit.converged)} of {fit.converged.size} converged",
        f"chosen: radius {span(at_lambda(fit.radii, fit.index_min))}, "
        f"score {span(at_lambda(fit.score, fit.index_min), '.4g')}, "
        f"support {span(np.count_nonzero(fit.coef, axis=-1), 'd')}",
    ]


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

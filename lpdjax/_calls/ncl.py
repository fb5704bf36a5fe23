"""`cv_ncl`."""

from __future__ import annotations

import dataclasses
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import ArrayLike, DTypeLike

from lpdjax._base.aliases import (
    FoldsLike,
    GroupsLike,
    MaskLike,
    NumbersLike,
    ResponseLike,
    TableLike,
)
from lpdjax._calls.cross_validation import warn_of_negative_score
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import check_enough_responses, one_response_of
from lpdjax._input.resampling import read_folds
from lpdjax._input.tables import as_array
from lpdjax._options.checks import check_count, check_range
from lpdjax._resample.cv import labels_and_units
from lpdjax._resample.ncl import validate_ncl
from lpdjax._results.assembly import path_of_rows
from lpdjax._results.ncl_path import NCLPath, ncl_path_of
from lpdjax._results.notices import warn_of_data, warn_of_status
from lpdjax._running.arrays import namespace
from lpdjax._running.delivery import deliver
from lpdjax._running.derivatives import not_differentiable
from lpdjax._running.tracing import fetch, is_traced
from lpdjax._solve.status import Status


@not_differentiable
def cv_ncl(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    folds: FoldsLike = 5,
    key: int | Array | None = None,
    *,
    radii: ArrayLike | None = None,
    n_radii: int = 100,
    groups: GroupsLike | None = None,
    tol: ArrayLike = 1e-4,
    max_iter: int | Array = 20_000,
    standardize: bool = True,
    fit_intercept: bool = True,
    missing_y: Literal["drop", "ipw"] = "drop",
    weights: NumbersLike | None = None,
    probabilities: NumbersLike | Literal["independent"] | None = None,
    compile: bool | None = None,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> NCLPath:
    """The non-convex lasso, with its radius chosen by cross-validation.

    It minimises `beta' A beta / 2 - rho' beta` subject to `|beta|_1 <= radius`, with the Gram
    matrix A left unrepaired. Where A is indefinite the answer is a stationary point, which need
    not be the lowest. The options that are not listed here are those of `fit_path`.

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
        groups: As in `cv_path`.

    Returns:
        The fit at each radius, the scores and the chosen radius.

    References:
        Loh and Wainwright (2012). High-dimensional regression with noisy and missing data: provable
        guarantees with nonconvexity. Annals of Statistics 40(3).
    """
    arguments = Arguments(
        tol=tol,
        max_iter=max_iter,
        standardize=standardize,
        fit_intercept=fit_intercept,
        missing_y=missing_y,
        weights=weights,
        probabilities=probabilities,
        compile=compile,
        chunk_size=chunk_size,
        mesh=mesh,
        progress=progress,
    )
    check_count("n_radii", n_radii)
    data = one_response_of(arguments.read(X, mask, y), "cv_ncl")
    check_enough_responses(data)
    options, plan = arguments.options_for(data), read_folds(folds, key, groups, data)
    if radii is not None:
        options = options.on_lambdas(_read_radii(radii, data.dtype))
    with dataclasses.replace(arguments, n_fits=plan.count + 1).executing(data.x.values.shape):
        terms = data.terms(options.averaging.center)
        rows, batching = data.rows(terms), arguments.batching(options, data, "fit")
        unscaled, curve = fetch(validate_ncl(rows, options, n_radii, plan, batching))
        path, coverage = path_of_rows(unscaled, rows, terms, options)
        unit = fetch(labels_and_units(rows, options, plan))[1][0]
    worst = namespace(path, curve).maximum(path.status, curve.fold_status.max(1))
    if not is_traced(worst):
        live, methods = unscaled.scaling.live, [options.method]
        warn_of_data(
            coverage,
            live,
            path.shrinkage,
            methods,
            options.averaging,
            terms.names,
            curve.always_live,
        )
        warn_of_status(worst, "point", " That counts the folds, and such a radius is not chosen.")
        warn_of_negative_score(curve)
    score, se = curve.score * unit * unit, curve.se * unit * unit
    result = ncl_path_of(
        path, worst == Status.CONVERGED.value, score, se, curve.index_min, curve.index_1se
    )
    return deliver(result, data.x.dtype, single=True)


def _read_radii(value: ArrayLike, dtype: DTypeLike) -> Array:
    xp: Any = jnp if is_traced(value) else np
    radii = xp.atleast_1d(as_array(value, "radii"))
    if radii.ndim != 1 or radii.size == 0:
        raise ValueError(f"radii must be a vector of at least one number, got shape {radii.shape}.")
    check_range("radii", radii, lambda v: (v > 0) & np.isfinite(v), "positive and finite", 1)
    return xp.sort(radii.astype(dtype))

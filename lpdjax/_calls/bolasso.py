"""`bolasso`."""

from __future__ import annotations

import math
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from lpdjax._base.aliases import (
    GroupsLike,
    MaskLike,
    NumbersLike,
    ResponseLike,
    TableLike,
)
from lpdjax._base.wording import Names
from lpdjax._calls.cross_validation import validate
from lpdjax._calls.learning import learn
from lpdjax._calls.replicates import each_response, read_replicated, response_names
from lpdjax._fit.methods import Method
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import fit_rows
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import Data
from lpdjax._input.resampling import read_folds
from lpdjax._moments.rows import Rows
from lpdjax._options.checks import check_choice, check_count, check_range
from lpdjax._resample.draws import Draws
from lpdjax._resample.replicates import Resampling, pairs_replicate
from lpdjax._resample.residuals import prepare_residuals, residual_replicate
from lpdjax._results.assembly import warn_of_fit
from lpdjax._results.class_notices import warn_of_rare_classes
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.notices import warn_of_status
from lpdjax._results.selection import Bolasso, reaches
from lpdjax._results.separation_notices import warn_of_separation
from lpdjax._running.arrays import index_leaves, namespace, stack_leaves
from lpdjax._running.delivery import deliver
from lpdjax._running.derivatives import not_differentiable
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._running.tracing import fetch, is_traced
from lpdjax._solve.families.family import Family
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status


@not_differentiable
def bolasso(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    key: int | Array | None = None,
    n_boot: int = 128,
    *,
    cutoff: float | Array = 0.9,
    lam: float | Array | None = None,
    bootstrap: Literal["pairs", "residual"] = "pairs",
    threshold: float | Array | None = None,
    groups: GroupsLike | None = None,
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
) -> Bolasso:
    """Keep the columns that the lasso selects on nearly every bootstrap replicate.

    The options that are not listed here are those of `fit_path`.

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: Shape (n,), or (n, q) for many responses, which share the fill.
        key: A JAX key or an integer. None is a fixed seed.
        n_boot: The number of replicates.
        cutoff: The share of them that must select a column; 1 is Bach's strict rule.
        lam: The lambda to select at, which takes the place of the grid's nearest. By default,
            `lambda_min` of a 5-fold `cv_path`.
        bootstrap: "pairs" resamples rows. "residual" is the modified residual bootstrap of
            Chatterjee and Lahiri (2011) on the filled rows, whose replicates share one Gram
            matrix.
        threshold: For "residual": standardised coefficients of this size or less are set to 0
            before the residuals are taken. By default, about one standard error.
        groups: One label a row. Rows with one label, such as a patient's, are drawn together.

    Returns:
        The selected columns, each column's frequency, and each replicate's coefficients.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> lpdjax.bolasso(X, rng.random(X.shape) < 0.9, y, n_boot=32, lam=0.5).columns
        [3]

    References:
        Bach (2008). Bolasso: model consistent lasso estimation through the bootstrap. International
        Conference on Machine Learning.

        Chatterjee and Lahiri (2011). Bootstrapping lasso estimators. Journal of the American
        Statistical Association 106(494).
    """
    check_count("n_boot", n_boot)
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
        n_fits=n_boot,
    )
    check_range("cutoff", cutoff, lambda v: (v > 0) & (v <= 1), "above 0 and at most 1")
    for name, value in (("lam", lam), ("threshold", threshold)):
        check_range(name, value, lambda v: (v >= 0) & np.isfinite(v), "finite and not negative")
    check_choice("bootstrap", bootstrap, ("pairs", "residual"))
    if threshold is not None and bootstrap == "pairs":
        raise ValueError('threshold applies only to bootstrap="residual".')
    data, draws = read_replicated("bolasso", arguments, X, mask, y, key, groups)
    options = arguments.options_for(data)
    if bootstrap == "residual" and (groups is not None or not options.quadratic):
        raise ValueError(
            'bootstrap="residual" needs a numeric response and independent rows. With groups or '
            'another family, use "pairs".'
        )
    batching, indices = arguments.batching(options, data, "replicate"), np.arange(n_boot)
    with arguments.executing(data.x.values.shape, data.y.values.shape[1]):
        rows, grids, chosen = _full_fit(data, arguments, options, draws, lam)
        if bootstrap == "pairs":
            # A replicate lacks all of k rows with a chance of about exp(-k).
            warn_of_rare_classes(
                rows, data.outcome, draws.groups, math.ceil(math.log(20 * n_boot)), "replicate"
            )
        results = []
        for used, grid, index in zip(each_response(rows, options), grids, chosen, strict=True):
            plan = Resampling(used, options.on_lambdas(grid), draws, index)
            if bootstrap == "pairs":
                replicates = run_jobs(pairs_replicate, plan, indices, batching)
            else:
                coef = index_leaves(fit_rows(used, plan.options, batching).solution.coef, 0)
                residuals = prepare_residuals(plan, index_leaves(coef, index)[0], threshold)
                replicates = run_jobs(residual_replicate, residuals, indices, batching)
            results.append(_result(replicates, grid, index, cutoff, data.x.names))
    result = stack_leaves(results)._replace(response_names=response_names(data))
    warn_of_status(result.status, "replicate", " They are left out of the frequencies.")
    return deliver(result, data.x.dtype, data.single)


def _full_fit(
    data: Data, arguments: Arguments, options: FitOptions, draws: Draws, lam: float | Array | None
) -> tuple[Rows, Array, Array]:
    """The rows; and for each response the replicates' grid, and the chosen lambda's position."""
    if lam is None and options.grid.length > 1:
        folds = read_folds(5, draws.seed, draws.groups, data)
        cv, rows = validate(data, arguments, folds, None, may_choose=False)
        return rows, cv.lambdas, cv.index_min
    terms = data.terms(options.averaging.center)
    rows = learn(data.rows(terms), terms, options)
    unscaled = fetch(fit_rows(rows, options, Batching()))
    warn_of_fit(unscaled, coverage_of_rows(rows, options.drop_missing_y), options, terms.names)
    warn_of_separation(rows, options, terms.names, unscaled)
    lambdas, lam = unscaled.lambdas, fetch(lam)
    xp = namespace(lambdas, lam)
    lam = lambdas[:, :1] if lam is None else xp.asarray(lam, lambdas.dtype)
    index = xp.argmin(xp.abs(lambdas - lam), axis=1).astype(np.int32)
    is_chosen = xp.arange(lambdas.shape[1], dtype=np.int32)[None] == index[:, None]
    return rows, xp.where(is_chosen, lam, lambdas), index


def _result(
    replicates: Any, lambdas: Array, index: Array, cutoff: float | Array, names: Names
) -> Bolasso:
    xp: Any = jnp if is_traced((replicates, cutoff)) else np
    dtype = replicates.coef.dtype
    frequencies = (
        replicates.selected.astype(dtype)
        / xp.maximum(replicates.converged, 1).astype(dtype)[:, None]
    )
    frequency, cutoff = xp.asarray(frequencies)[index], xp.asarray(cutoff, dtype)
    return Bolasso(
        frequency=frequency,
        selected=reaches(frequency, cutoff),
        cutoff=cutoff,
        lam=xp.asarray(lambdas)[index],
        lambdas=lambdas,
        path_frequency=frequencies,
        coefs=replicates.coef if replicates.coef.shape[1] > 1 else replicates.coef[:, 0],
        status=replicates.status,
        n_failed=xp.sum(replicates.status != Status.CONVERGED.value, dtype=np.int32),
        names=names,
    )

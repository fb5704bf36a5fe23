"""`bolasso`."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from lpdjax._base.wording import Names
from lpdjax._calls.cv import validate
from lpdjax._calls.replicates import read_one_response, resampling
from lpdjax._fit.fit import fit_rows
from lpdjax._fit.options import FitOptions
from lpdjax._input.arguments import Arguments, read_seed
from lpdjax._input.data import Data
from lpdjax._moments.rows import Rows
from lpdjax._resample.replicates import pairs_replicate, prepare_residuals, residual_replicate
from lpdjax._results.assembly import basis_of, report
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.notices import warn_of_status
from lpdjax._results.path import Path, deliver
from lpdjax._results.selection import Bolasso, reaches
from lpdjax._running.arrays import index_leaves
from lpdjax._running.checks import check_choice, check_count, check_range
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._running.tracing import is_traced
from lpdjax._solve.status import Status


def bolasso(
    X: Any,
    mask: Any,
    y: Any,
    key: Any = None,
    n_boot: int = 128,
    *,
    cutoff: Any = 0.9,
    lam: Any = None,
    bootstrap: str = "pairs",
    threshold: Any = None,
    **arguments: Any,
) -> Bolasso:
    """Keep the columns that the lasso selects on nearly every bootstrap replicate (Bach 2008).

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: Shape (n,).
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
        **arguments: Those of `fit_path`.
    """
    chosen = Arguments.of("bolasso", arguments)
    check_count("n_boot", n_boot)
    check_range("cutoff", cutoff, lambda v: (v > 0) & (v <= 1), "above 0 and at most 1")
    for name, value in (("lam", lam), ("threshold", threshold)):
        check_range(name, value, lambda v: (v >= 0) & np.isfinite(v), "finite and not negative")
    check_choice("bootstrap", bootstrap, ("pairs", "residual"))
    if threshold is not None and bootstrap == "pairs":
        raise ValueError('threshold applies only to bootstrap="residual".')
    data, seed = read_one_response("bolasso", X, mask, y, chosen.weights), read_seed(key)
    (n, p), dtype = data.x.values.shape, data.x.dtype
    options = chosen.options(n, p, dtype)
    rows, path, lambdas, index = _full_fit(data, chosen, options, seed, lam)

    plan = resampling(rows, options._replace(lambdas=lambdas, lambda_min_ratio=None), seed, index)
    batching, indices = chosen.batching(options, n, p, dtype, "replicate"), np.arange(n_boot)
    if bootstrap == "pairs":
        replicates = run_jobs(pairs_replicate, plan, indices, batching)
    else:
        if lam is not None:
            path = fit_rows(rows, plan.options, batching).solution
        residuals = prepare_residuals(plan, index_leaves(path.coef, ...)[0][index], threshold)
        replicates = run_jobs(residual_replicate, residuals, indices, batching)
    return deliver(_result(replicates, lambdas, index, cutoff, data.x.names), single=False)


def _full_fit(
    data: Data, arguments: Arguments, options: FitOptions, seed: Any, lam: Any
) -> tuple[Rows, Any, Any, Any]:
    """The rows, their path, the replicates' grid, and the position of the chosen lambda in it."""
    if lam is None and options.n_lambdas > 1:
        cv, rows, _ = validate(data, arguments, 5, seed, None, chooses_gamma=False)
        return rows, cv.path, cv.lambdas[0], cv.index_min[0]
    terms = data.terms(options.averaging.center)
    rows = data.rows(terms)
    unscaled = fit_rows(rows, options, Batching())
    path: Path = report(
        unscaled,
        terms,
        basis_of(rows, options),
        coverage_of_rows(rows, options.drop_missing_y),
        options,
    )
    xp: Any = jnp if is_traced((path, lam)) else np
    lambdas = path.lambdas[0]
    lam = lambdas[0] if lam is None else xp.asarray(lam, lambdas.dtype)
    index = xp.argmin(xp.abs(lambdas - lam)).astype(np.int32)
    return (
        rows,
        path,
        xp.where(xp.arange(len(lambdas), dtype=np.int32) == index, lam, lambdas),
        index,
    )


def _result(replicates: Any, lambdas: Any, index: Any, cutoff: Any, names: Names) -> Bolasso:
    xp: Any = jnp if is_traced((replicates, cutoff)) else np
    if xp is np:
        warn_of_status(replicates.status, "replicate", " They are left out of the frequencies.")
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
        coefs=replicates.coef,
        status=replicates.status,
        n_failed=xp.sum(replicates.status != Status.CONVERGED.value, dtype=np.int32),
        names=names,
    )

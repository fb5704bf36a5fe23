"""From the kernels' output to a `Path`, with the warnings that go with it."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._base.wording import Names
from lpdjax._fit.fill_basis import FillBasis
from lpdjax._fit.hazard import baseline_of
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import weights_for
from lpdjax._fit.units import UnscaledPath
from lpdjax._input.data import NamesAndOffsets
from lpdjax._input.values import offset_value
from lpdjax._moments.rows import Rows
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.notices import Coverage, warn_of_data, warn_of_status
from lpdjax._results.path import Path
from lpdjax._results.prediction import PredictionRule
from lpdjax._results.separation_notices import warn_of_separation
from lpdjax._running.arrays import namespace
from lpdjax._running.delivery import Unrounded, narrowed
from lpdjax._running.linalg import matmul
from lpdjax._running.record import fields_of
from lpdjax._running.tracing import fetch, is_traced
from lpdjax._solve.families.baseline import Baseline
from lpdjax._solve.families.cox import Cox


def path_of_rows(
    unscaled: UnscaledPath,
    rows: Rows,
    terms: NamesAndOffsets,
    options: FitOptions,
    chosen: Array | None = None,
    gamma: Array | None = None,
) -> tuple[Path, Coverage]:
    """`chosen` and `gamma` are what cross-validation chose for each response."""
    coverage, family = coverage_of_rows(rows, options.drop_missing_y), options.family
    baseline = None
    if isinstance(family, Cox):
        baseline = baseline_of(rows, unscaled, options, family)
        baseline = baseline._replace(times=terms.real_times(baseline.times))
    basis = options.method._basis(rows, weights_for(rows, options.drop_missing_y))
    path = make_path(unscaled, terms, basis, coverage, baseline)
    warn_of_separation(rows, options, terms.names, unscaled, chosen, gamma)
    return path, coverage


def warn_of_fit(
    unscaled: UnscaledPath, coverage: Coverage, options: FitOptions, names: Names
) -> None:
    if not is_traced((unscaled, coverage[:2])):
        live, shrinkage = fetch((unscaled.scaling.live, unscaled.shrinkage))
        warn_of_data(
            coverage, live, shrinkage, [options.method] * len(live), options.averaging, names
        )
        warn_of_status(unscaled.solution.status, "lambda")


def make_path(
    unscaled: UnscaledPath,
    terms: NamesAndOffsets,
    basis: FillBasis,
    coverage: Coverage,
    baseline: Baseline | None = None,
) -> Path:
    """Assemble the result, on the host if concrete, with its axis over the responses."""
    unscaled, dtype = fetch(unscaled), unscaled.lambdas.dtype
    xp = namespace(unscaled, terms.offset, terms.y_offset, coverage[:2])
    offset, y_offset = xp.asarray(terms.offset), xp.asarray(terms.y_offset)
    center, level = unscaled.scaling.center, unscaled.level
    if center.dtype != offset.dtype and not is_traced((center, level)):
        # The centre will be rounded, which large opposed coefficients would turn into a bias.
        rounded = narrowed(center).astype(center.dtype)
        level = level + matmul(unscaled.solution.coef, (rounded - center)[:, None, :, None])[..., 0]
    n_rows = xp.maximum(coverage.n_rows, 1).astype(dtype)
    missing = xp.maximum(1 - coverage.counts.astype(dtype) / n_rows[:, None], 0)
    rule = PredictionRule(
        center, offset[None], y_offset.T[:, :, None], unscaled.lowering, missing, basis
    )
    family, solution = terms.outcome.family, unscaled.solution
    intercept = _intercept(unscaled, offset, y_offset) if family._has_intercept else 0 * level
    if family._n_outputs == 1:
        solution, intercept = solution._replace(coef=solution.coef[:, :, 0]), intercept[:, :, 0]
    else:  # only their differences matter
        intercept = intercept - intercept.mean(axis=2, keepdims=True)
    cells = n_rows * offset.shape[1]
    return Path(
        lambdas=unscaled.lambdas,
        intercept=intercept,
        shrinkage=unscaled.shrinkage,
        n_rows=coverage.n_rows,
        missing=xp.maximum(1 - coverage.counts.astype(dtype).sum(axis=1) / cells, 0),
        _rule=rule,
        _level=level,
        _baseline=baseline,
        names=terms.names,
        response_names=terms.response_names,
        _outcome=terms.outcome,
        recipe=terms.recipe,
        **fields_of(solution),
    )


def _intercept(unscaled: UnscaledPath, offset: Any, y_offset: Any) -> Any:
    coef = unscaled.solution.coef
    if not is_traced((offset, y_offset)) and not (offset.any() or y_offset.any()):
        return unscaled.intercept
    coef = coef if offset.dtype == coef.dtype else narrowed(coef)  # as the caller will have them
    moved = offset_value(y_offset)[:, None, None] - matmul(coef, offset_value(offset))
    exact = unscaled.intercept + moved
    if is_traced(exact):
        return exact
    with np.errstate(all="ignore"):
        error = np.abs(exact.astype(offset.dtype) - exact)
    lossy = error > 1e-5 * np.sqrt(unscaled.y_variance)[:, None, None]
    return exact.view(Unrounded) if lossy.any() else exact

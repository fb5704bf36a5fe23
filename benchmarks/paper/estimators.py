"""Each row of the tables, as a call to lpdjax on one simulated data set."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

import lpdjax
from lpdjax._moments.gram import ShrunkGram
from lpdjax._running.record import Record, static
from lpdjax.simulate import Sample

# The paper's theory takes the data as centred, and keeps the rows that have no response.
AS_IN_PAPER = {"standardize": False, "fit_intercept": False, "missing_y": "ipw"}
COCO_EPS = 1e-4  # that of BDcocolasso, which the paper used


class Call(Record):
    """Arguments to `cv_path`. Rows that differ only in numbers share one compiled program."""

    X: Array
    y: Array
    method: Any  # None calls `cv_ncl`
    as_in_paper: bool = static(default=True)
    lambdas: Array | None = None
    lambda_min_ratio: float | None = None
    steps_past_min: int = 0  # along the grid, from the point with the lowest score


def with_gaps(sample: Sample) -> Array:
    return jnp.where(sample.mask, sample.X, jnp.nan)


def _corrected(method: Any) -> Callable[[Sample], Call]:
    return lambda sample: Call(with_gaps(sample), sample.y, method)


def _ours(method: Any) -> Callable[[Sample], Call]:
    return lambda sample: Call(with_gaps(sample), sample.y, method, as_in_paper=False)


def _true_lasso(sample: Sample) -> Call:
    return Call(sample.X, sample.complete_y, lpdjax.Mean(), as_in_paper=False)


def _naive_lasso(sample: Sample) -> Call:
    """The whole table is imputed first, the response too."""

    def imputed(values: Array) -> Array:
        return jnp.where(jnp.isnan(values), jnp.nanmean(values, axis=0, keepdims=True), values)

    return Call(imputed(with_gaps(sample)), imputed(sample.y), lpdjax.Mean(), as_in_paper=False)


def printed_frobenius_mu(gram: Array) -> Array:
    values = jnp.linalg.eigvalsh(gram)
    return jnp.sum((values - values.mean()) ** 2) / jnp.sum((values - values[0]) ** 2)


def printed_inf_mu(gram: Array) -> Array:
    diagonal = jnp.diagonal(gram)
    others = jnp.sum(jnp.abs(gram), axis=1) - diagonal
    return (jnp.max(others + diagonal) - jnp.max(others - diagonal)) / 2


def _with_mu(formula: Callable[[Array], Array]) -> Callable[[Sample], Call]:
    def call(sample: Sample) -> Call:
        gram = lpdjax.ipw_moments(sample.X, sample.mask, sample.y, **AS_IN_PAPER).gram
        return Call(with_gaps(sample), sample.y, lpdjax.LPD(mu=formula(gram)))

    return call


def _on_printed_grid(sample: Sample) -> Call:
    naive = _naive_lasso(sample)
    top = 2 * jnp.max(jnp.abs(lpdjax.cv_path(naive.X, None, naive.y, method=naive.method).coef))
    lambdas = top * jnp.logspace(0, -4, 100)
    return Call(with_gaps(sample), sample.y, lpdjax.LPD("inf"), lambdas=lambdas)


class _PrintedScore(lpdjax.LPD):
    """Scores the held-out rows on `mu alpha A + (1 - alpha) I`."""

    def _held_out(self, rows: Any, training: Any) -> Any:
        gram, shrink = super()._held_out(rows, training)
        return ShrunkGram(gram.base, shrink.mu * shrink.alpha, 1 - shrink.alpha), shrink


def _without_missing_y(sample: Sample) -> Call:
    """Blank rows enter no sum and no count, which is what `missing_y="drop"` does."""
    X = jnp.where(jnp.isnan(sample.y)[:, None], jnp.nan, with_gaps(sample))
    return Call(X, sample.y, lpdjax.LPD("inf"))


def _smaller_lambda(sample: Sample) -> Call:
    """Six steps of the default grid are a factor of 0.76."""
    return Call(with_gaps(sample), sample.y, lpdjax.LPD("inf"), steps_past_min=6)


ESTIMATORS: dict[str, Callable[[Sample], Call]] = {
    # The published rows. The main tables' LPD is the supplement's LPD-L-1.
    "TL": _true_lasso,
    "NL": _naive_lasso,
    "LPD-L-1": _corrected(lpdjax.LPD("inf")),
    "LPD-L-3": _corrected(lpdjax.LPD("inf", mu_factor=3.0)),
    "LPD-L-5": _corrected(lpdjax.LPD("inf", mu_factor=5.0)),
    "LPD-S-1": _corrected(lpdjax.LPD("spectral")),
    "LPD-S-3": _corrected(lpdjax.LPD("spectral", mu_factor=3.0)),
    "LPD-S-5": _corrected(lpdjax.LPD("spectral", mu_factor=5.0)),
    "LPD-E-1": _corrected(lpdjax.LPD("max")),
    "LPD-F-1": _with_mu(printed_frobenius_mu),
    "CoCo": _corrected(lpdjax.CoCo(COCO_EPS)),
    "NCL": _corrected(None),
    # The rows that we add.
    "fair NL": _ours(lpdjax.Mean()),
    "default": _ours(lpdjax.LPD()),
    "calibrated": _ours(lpdjax.Calibrated()),
    # One departure from the paper's text each, for docs/departures.md.
    "rows without y left out": _without_missing_y,
    "printed inf mu": _with_mu(printed_inf_mu),
    "true Frobenius mu": _corrected(lpdjax.LPD("frobenius")),
    "printed score": _corrected(_PrintedScore("inf")),
    "printed grid": _on_printed_grid,
    "lambda a quarter smaller": _smaller_lambda,
    "grid down to 0.001": lambda sample: _true_lasso(sample)._replace(lambda_min_ratio=1e-3),
    "eps 1e-4": _corrected(lpdjax.LPD("inf", eps=1e-4)),
    "CoCo, tol 0.02": _corrected(lpdjax.CoCo(COCO_EPS, tol=0.02)),
}


def assess(call: Call, beta: Array) -> dict[str, Array]:
    """Cross-validate, and measure the chosen coefficients."""
    options: dict[str, Any] = dict(AS_IN_PAPER) if call.as_in_paper else {}
    if call.method is None:
        fit = lpdjax.cv_ncl(call.X, None, call.y, **options)
        path = fit.path_coef
    else:
        options |= {"lambdas": call.lambdas, "lambda_min_ratio": call.lambda_min_ratio}
        # The densest fits are the slowest, and far from the chosen one: `at_edge` checks that.
        options["max_features"] = len(beta) // 2
        fit = lpdjax.cv_path(call.X, None, call.y, method=call.method, **options)
        path = fit.path.coef
    converged = jnp.append(fit.converged, False)
    index = jnp.minimum(fit.index_min + call.steps_past_min, len(path) - 1)
    return vars(lpdjax.simulate.metrics(path[index], path, beta)) | {
        "converged": converged[index],
        "at_edge": ~converged[index + 1],
    }

"""From a filled table and a response to the problem that the chains sample."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._fill.calibration import Calibration
from lpdjax._fit.imputation import ConditionalFill
from lpdjax._fit.scaled_problem import outcome_of
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import describe
from lpdjax._running.arrays import by_segment, namespace, take
from lpdjax._running.executor import one_by_one_on_cpu, stage
from lpdjax._running.linalg import divide, inverse_cholesky, matmul
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import surely
from lpdjax._sets.posterior import Posterior, posterior_of
from lpdjax._sets.problem import SetProblem
from lpdjax._solve.families.family import Family, Outcome

_LEAST_HIDDEN = 0.1  # of a column's variance, however well its gaps seem to be filled
_LEANING, _SHIFT_IF_LOW = 3.0, 1.5  # standard errors; and sds
_LOST = 1e-5  # of a column's sum of squares, below which the covariates have explained it
_FEWEST_SEEN = 3
_NOISIER = 1.5  # times the variance of the response; less could be chance
# A fill is only an estimate of a gap's expected value, so rows count for less as gaps grow. Without
# this, sets for weak signals covered 0.93 with a third of the table missing.
_DOUBT = 0.6


class Standardised(NamedTuple):
    z: Array  # (n, p)
    low: Array | None  # 1 in the gaps that may be below a limit, if the shift is to be learned
    hidden: Array
    scale: Array
    shift: Array  # as given, or as the gaps alone suggest


class SharedRows(Record):
    """What the responses share."""

    rows: Rows
    filled: Standardised
    always: Array  # positions
    groups: Array | None
    seed: Array
    level: Array
    family: Family = static()
    n_draws: int = static()  # of each chain


def filled_table(rows: Rows, method: ConditionalFill, learns_shift: bool) -> Standardised:
    """For rows that hold the method's fill."""
    fill = method._fill(rows)
    filler = fill.filler._replace(covariance=None)
    lowers = not surely(filler.lowering == 0)
    shift: Any = getattr(method, "shift", 0.0) * lowers
    return _standardised(
        rows.x, rows.weights, fill._replace(filler=filler), shift, learns_shift and lowers
    )


@stage("learns_shift")
def _standardised(
    x: Array, weights: Array, fill: Calibration, shift: Array, learns_shift: bool
) -> Standardised:
    xp, scaling, used = namespace(x, fill), fill.filler.scaling, weights > 0
    gaps, z = xp.isnan(x) & used[:, None], scaling.apply(fill.x, used)
    flags, share = gaps.astype(z.dtype), weights / weights.sum()
    missing = matmul(share, flags)
    means = divide(matmul(share, z * flags), missing)
    spread = divide(matmul(share, z * z * flags), missing) - means**2
    hidden = flags * xp.maximum(1 - spread, _LEAST_HIDDEN)[None]
    low = -scaling.apply(fill.filler.lower(gaps, fill.x), used) + z
    if not learns_shift:
        return Standardised(z - low, None, hidden, scaling.scale, xp.asarray(shift, z.dtype))
    # Under a limit, the other columns expect less in a column's gaps than where it was seen.
    lean = matmul(share, z * low) - matmul(share, z) * matmul(share, low)
    leans = -lean.sum() > _LEANING * xp.sqrt(xp.sum(lean**2))
    shift = xp.where(leans, _SHIFT_IF_LOW, 0).astype(z.dtype)
    return Standardised(z, low, hidden, scaling.scale, shift)


@stage()
def posterior_for(table: SharedRows, response: Array) -> tuple[Posterior, Array, Array]:
    """With each column's count of rows seen, and the count of rows."""
    xp, rows = namespace(table, response), table.rows
    outcome = outcome_of(
        take(rows.y, response[None], axis=1), rows.weights, rows.annotations
    ).cleaned()
    used = outcome.weights > 0
    n_seen = xp.sum(~xp.isnan(rows.x) & used[:, None], axis=0, dtype=np.int32)
    live, n_rows = n_seen >= _FEWEST_SEEN, xp.sum(used, dtype=np.int32)
    gaps = divide(
        *(
            xp.sum(xp.where(live, each, 0), dtype=table.filled.z.dtype)
            for each in (n_rows - n_seen, n_rows)
        )
    )
    weights = _independent(outcome.weights, table.groups) / (1 + _DOUBT * gaps)
    problem, unit = _problem(table, outcome._replace(weights=weights), live)
    found = _sampled(problem, table.seed, table.level, xp.zeros(table.n_draws, bool))
    found = found._replace(effect=found.effect * (unit / table.filled.scale))
    return found, n_seen, n_rows


_sampled = one_by_one_on_cpu(
    lambda problem, seed, level, draws: posterior_of(problem, seed, level, len(draws))
)


def _independent(weights: Array, groups: Array | None) -> Array:
    """Scaled to add up to Kish's number of independent rows, with each group counted as one."""
    xp = namespace(weights, groups)
    totals = weights = weights / xp.max(weights)
    if groups is not None:
        sizes = by_segment("sum", (weights > 0).astype(weights.dtype), groups, len(groups))
        weights = divide(weights, sizes[groups])
        totals = by_segment("sum", weights, groups, len(groups))
    return weights * (totals.sum() / matmul(totals, totals))


def _problem(table: SharedRows, outcome: Outcome, seen: Array) -> tuple[SetProblem, Array]:
    """And the unit of the response."""
    xp, share = namespace(table, outcome), outcome.weights / outcome.weights.sum()
    covariates = take(table.filled.z, table.always, axis=1)
    covariates = covariates - matmul(share, covariates)[None]
    covariates = xp.concatenate([xp.ones_like(share)[:, None], covariates], axis=1)
    gram = matmul(covariates.T * share[None], covariates)
    jitter = 64 * np.finfo(share.dtype).eps * xp.eye(len(gram), dtype=share.dtype)
    covariates = matmul(covariates, inverse_cholesky(gram + jitter).T)

    def residuals(columns: Array) -> Array:
        return columns - matmul(covariates, matmul(covariates.T * share[None], columns))

    z, unit = residuals(table.filled.z), xp.ones((), share.dtype)
    live, noisiness = seen & (matmul(share, z * z) > _LOST), xp.ones_like(z[0])
    if table.family.name == "gaussian":
        y = describe(outcome.y[:, None], outcome.weights)
        left = residuals(divide(outcome.y[:, None] - y.mean[None], y.sd[None]))[:, 0]
        spread = xp.sqrt(matmul(share, left**2))
        explained = ~y.varies[0] | (spread**2 < _LOST)
        left = xp.where(explained, 0, divide(left, spread))
        outcome, unit, live = outcome._replace(y=left), y.sd[0] * spread, live & ~explained
        noisiness = _noisiness(left, share, table.filled.hidden == 0)
    low = None if table.filled.low is None else residuals(table.filled.low)
    return SetProblem(
        z,
        low,
        table.filled.hidden,
        live,
        noisiness,
        covariates,
        outcome,
        table.filled.shift,
        table.family,
    ), unit


def _noisiness(y: Array, share: Array, seen: Array) -> Array:
    """The variance of a standardised y where each column was seen, if that is well above 1.

    A panel may have been run on the noisiest rows alone, as on the blood lines of a drug screen.
    Judged against the noise of all the rows, its columns would explain their outliers.
    """
    xp = namespace(y, share, seen)
    count, first, second = matmul(xp.stack([share, share * y, share * y * y]), seen.astype(y.dtype))
    variance = divide(second, count) - divide(first, count) ** 2
    return xp.where(variance > _NOISIER, variance, 1)

"""The first estimate: a lasso at the level of the noise, refitted on its support."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._infer.sample import Grams, StandardisedSample, influence
from lpdjax._running.arrays import largest_positions, namespace, put, take
from lpdjax._running.executor import on_host, stage
from lpdjax._running.linalg import eigh, matmul
from lpdjax._running.loops import fori_loop
from lpdjax._running.record import Record
from lpdjax._running.tracing import is_eager
from lpdjax._solve.lasso import Lasso
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.path import Stopping, solve_path
from lpdjax._solve.status import Status, unless_repaired

_ROUNDS = 4  # of the lasso and its noise, which settle by then
_LARGEST_SUPPORT = 256
_ROWS_PER_COLUMN = 5  # with so many, and few gaps, no column need be left out
_EIGENVALUE_FLOOR = 0.4  # of the gaps' noise
_NULL = 1e-5  # an eigenvalue below it is none
_LEAST_LAMBDA = 1e-3  # where y is fitted exactly, the noise is no guide


class Pilot(Record):
    """The support is padded to a fixed length s, with columns that are not `kept`."""

    support: Array  # (s,)
    kept: Array  # (s,)
    tied: Array  # (s,): a combination of others in the support
    coef: Array  # (s,)
    gram_rows: Array  # (s, p)
    inverse: Array  # (s, s): of the support's block, and 0 on the padding
    influence: Array  # (n, p), with the rows' weights
    lasso: Array  # (1, p)
    status: Array


def fit_pilot(
    sample: StandardisedSample, grams: Grams, stopping: Stopping, always: np.ndarray
) -> Pilot:
    """The columns at `always` are unpenalised, and in the support."""
    n, p = sample.z.shape
    loss, everything = Quadratic(grams.definite, sample.rho[None]), _affords_all(sample, grams)
    forced, penalty = np.isin(np.arange(p), always), Lasso()
    if len(always):
        penalty = Lasso(np.where(forced, 0, 1))._scaled(np.ones(p, sample.z.dtype))  # type: ignore[arg-type]

    def refitted(lasso: Any, status: Any) -> Pilot:
        capacity = p if n >= _ROWS_PER_COLUMN * p else min(p, _LARGEST_SUPPORT + len(always))
        if is_eager((lasso, everything)) and on_host() and not everything:
            wanted = int(np.count_nonzero((lasso[0] != 0) | forced))
            capacity = min(capacity, max(16, 1 << wanted.bit_length()))
        return _refit(sample, grams, lasso, status, everything, forced, capacity)

    def again(_: int, pilot: Pilot) -> Pilot:
        lam = _noise_level(sample, pilot.influence)
        solution = solve_path(loss, lam, penalty, stopping, pilot.lasso)[0]
        return refitted(solution.coef, solution.status[0])

    first = refitted(np.zeros((1, p), sample.z.dtype), np.int32(0))
    return fori_loop(0, namespace(everything).where(everything, 0, _ROUNDS), again, first)


@stage()
def _affords_all(sample: StandardisedSample, grams: Grams) -> Array:
    """Whether A is known well enough to invert, so that no sparsity need be assumed."""
    xp, live = namespace(sample.z), sample.scaling.live
    rows = sample.n_effective * xp.min(xp.where(live, sample.shares, 1))
    plenty = _ROWS_PER_COLUMN * xp.sum(live, dtype=rows.dtype) < rows + 0.5
    steady = grams.shrinkage.min_eigenvalue >= 3 * sample.gap_noise(live)
    return plenty & steady & (len(sample.y) >= _ROWS_PER_COLUMN * len(live))


@stage()
def _noise_level(sample: StandardisedSample, influence: Array) -> Array:
    """Shape (1,): the lambda that the noise in a typical column's slope seldom reaches."""
    xp, live = namespace(influence), sample.scaling.live
    sizes = xp.sqrt(xp.sum(sample.by_group(influence) ** 2, axis=0))
    count = xp.sum(live, dtype=np.int32)
    median = xp.sort(xp.where(live, sizes, np.inf))[count // 2]
    lam = xp.sqrt(2 * xp.log(xp.maximum(count, 2).astype(sizes.dtype))) * median
    return xp.maximum(xp.where(count > 0, lam, 1), _LEAST_LAMBDA)[None]


@stage("capacity")
def _refit(
    sample: StandardisedSample,
    grams: Grams,
    lasso: Array,
    status: Array,
    everything: Array,
    forced: np.ndarray,
    capacity: int,
) -> Pilot:
    xp, live = namespace(sample.z), sample.scaling.live
    sizes = xp.where(everything, live.astype(lasso.dtype), xp.abs(lasso[0]))
    sizes = xp.where(forced & live, np.inf, sizes)
    support = largest_positions(sizes, capacity)
    room = xp.arange(capacity, dtype=sizes.dtype) < sample.n_effective / 2
    kept = (take(sizes, support) > 0) & room
    gram_rows, both = grams.unbiased.rows(support), kept[:, None] & kept[None]
    identity = xp.eye(capacity, dtype=sizes.dtype)
    block = xp.where(both, take(gram_rows, support, axis=1), identity)
    inverse, tied = _steady_inverse(
        block, sample.gap_noise(put(xp.zeros_like(live), support, kept))
    )
    inverse = xp.where(both, inverse, 0)
    coef = matmul(inverse, take(sample.rho, support))
    parts = influence(sample, support, coef, gram_rows) * sample.weights[:, None]
    status = unless_repaired(status, grams.shrinkage.converged)
    valid = xp.all(xp.isfinite(sample.rho + sample.scaling.scale)) & xp.isfinite(sample.y_scale)
    status = xp.where(valid, status, Status.INVALID_INPUT.value).astype(np.int32)
    return Pilot(support, kept, tied & kept, coef, gram_rows, inverse, parts, lasso, status)


def _steady_inverse(block: Array, gap_noise: Array) -> tuple[Array, Array]:
    """A pseudo-inverse, and the columns that are combinations of each other.

    An eigenvalue that the gaps' noise could have made is not believed: it would blow up the
    refit, and every standard error with it.
    """
    xp = namespace(block)
    values, vectors = eigh(block)
    null = xp.abs(values) < xp.maximum(10 * np.finfo(values.dtype).eps * values[-1], _NULL)
    reciprocals = xp.where(null, 0, 1 / xp.maximum(xp.abs(values), _EIGENVALUE_FLOOR * gap_noise))
    tied = matmul(vectors**2, null.astype(values.dtype)) > 10 * _NULL
    return matmul(vectors * reciprocals[None], vectors.T), tied

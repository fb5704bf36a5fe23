"""Each column's coefficient, freed of the pilot's bias, with its standard error."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._infer.clusters import (
    CR2,
    Clusters,
    clusters_of,
    cr2_of,
    effective_rows,
    orthonormal_basis,
)
from lpdjax._infer.flags import Estimates, Flag
from lpdjax._infer.moment_flags import flags_of
from lpdjax._infer.nodewise import directions
from lpdjax._infer.pilot import Pilot
from lpdjax._infer.sample import Grams, StandardisedSample
from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import add_at, index_leaves, namespace, take
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record
from lpdjax._solve.path import Stopping
from lpdjax._solve.status import Status

_BATCH = 128  # columns, whose working sets then stay in cache
_MOST_CELLS = 200_000  # in a batch's columns, unless they are a small part of the table
_ROUNDINGS = 30  # the least error, so that an exact fit's rounding makes no discovery


class _Grouped(Record):
    cr2: CR2
    restored: Array  # (n,): what the pilot took from each residual, times the row's weight


class _Shared(Record):
    sample: StandardisedSample
    grams: Grams
    pilot: Pilot
    grouped: _Grouped | None
    lam: Array
    stopping: Stopping
    batches: Array


def debias(
    sample: StandardisedSample,
    grams: Grams,
    pilot: Pilot,
    columns: np.ndarray,
    stopping: Stopping,
    batching: Batching,
) -> Estimates:
    n, p = sample.z.shape
    n_batches = -(-len(columns) // min(_BATCH, max(_MOST_CELLS // n, p // 16, 1)))
    padded = np.pad(columns, (0, -len(columns) % n_batches), mode="edge")
    batches: Any = padded.reshape(n_batches, -1).astype(np.int32)
    if sample.groups is None:
        pilot, grouped = pilot._replace(influence=_leveraged(sample, pilot)), None
    else:
        grouped = _grouped(sample, pilot, clusters_of(sample.groups))
    shared = _Shared(sample, grams, pilot, grouped, _nodewise_lambda(sample), stopping, batches)
    found = run_jobs(_batch, shared, np.arange(n_batches), batching)
    return Estimates(
        **{name: part.reshape(-1)[: len(columns)] for name, part in vars(found).items()}
    )


def _batch(shared: _Shared, index: Array) -> Estimates:
    columns = index_leaves(shared.batches, index)
    found = directions(shared.grams.definite, columns, shared.lam, shared.stopping)  # type: ignore[arg-type]
    return _estimates(
        shared.sample, shared.grams.unbiased, shared.pilot, shared.grouped, columns, *found
    )


@stage()
def _nodewise_lambda(sample: StandardisedSample) -> Array:
    xp, live = namespace(sample.z), sample.scaling.live
    count = xp.maximum(xp.sum(live, dtype=sample.z.dtype), 2)
    share = xp.sum(xp.where(live, sample.shares, 0)) / count
    return xp.sqrt(xp.log(count) / xp.maximum(share**2 * sample.n_effective, 1))


@stage()
def _leveraged(sample: StandardisedSample, pilot: Pilot) -> Array:
    """The influence, enlarged by what the pilot took from each residual, as in HC2."""
    xp, z = namespace(sample.z), take(sample.z, pilot.support, axis=1)
    z = divide(z, xp.sqrt(take(sample.shares, pilot.support))[None])
    leverage = sample.weights * (1 + xp.sum(matmul(z, pilot.inverse) * z, axis=1))
    return pilot.influence / xp.sqrt(xp.maximum(1 - leverage, 0.05))[:, None]


@stage()
def _grouped(sample: StandardisedSample, pilot: Pilot, clusters: Clusters) -> _Grouped:
    """The leverage is that of least squares on the support, with zeros in its gaps."""
    xp, roots = namespace(sample.z), namespace(sample.z).sqrt(sample.weights)[:, None]
    z = xp.where(pilot.kept[None], take(sample.z, pilot.support, axis=1), 0)
    basis = orthonormal_basis(xp.concatenate([roots, roots * z], axis=1))
    y = roots * sample.y[:, None]
    cr2 = cr2_of(clusters, basis)
    return _Grouped(cr2, (roots * cr2.restored(y - matmul(basis, matmul(basis.T, y))))[:, 0])


def _errors(
    sample: StandardisedSample, pilot: Pilot, grouped: _Grouped | None, direction: Array
) -> tuple[Array, Array]:
    """The standard error of each direction's slope, and its degrees of freedom."""
    xp, parts = namespace(sample.z), matmul(pilot.influence, direction.T)
    if grouped is None:
        df = effective_rows((matmul(sample.z, direction.T) * sample.weights[:, None]) ** 2)
    else:
        along = matmul(sample.z, divide(direction, sample.shares[None]).T)
        parts = grouped.cr2.clusters.sums(parts + along * grouped.restored[:, None])
        df = grouped.cr2.degrees(along * xp.sqrt(sample.weights)[:, None])
    return xp.sqrt(xp.sum(parts**2, axis=0)), df


@stage()
def _estimates(
    sample: StandardisedSample,
    gram: Gram,
    pilot: Pilot,
    grouped: _Grouped | None,
    columns: Array,
    direction: Array,
    products: Array,
    solved: Array,
) -> Estimates:
    xp, each = namespace(sample.z), np.arange(len(columns))
    in_support = ((columns[:, None] == pilot.support[None]) & pilot.kept[None]).astype(
        sample.z.dtype
    )
    step = _orthogonal_step(pilot, in_support, take(products, pilot.support, axis=1))
    direction = add_at(direction, np.s_[:, pilot.support], step)
    products = products + matmul(step, pilot.gram_rows)
    own_variance = products[each, columns]

    slopes = sample.rho - matmul(pilot.coef, pilot.gram_rows)
    first = matmul(in_support, pilot.coef)
    coef = first + matmul(direction, slopes) / own_variance
    se, df = _errors(sample, pilot, grouped, direction)
    se = xp.maximum(se, _ROUNDINGS * np.finfo(se.dtype).eps) / own_variance

    flag = flags_of(sample, gram, pilot, columns, direction, products, df)
    unit, sound = sample.y_scale / take(sample.scaling.scale, columns), flag == Flag.NONE.value
    status = xp.where(solved, Status.CONVERGED.value, Status.MAX_ITER.value).astype(np.int32)
    status = xp.where(pilot.status == Status.CONVERGED.value, status, pilot.status)
    invalid = status == Status.INVALID_INPUT.value
    return Estimates(
        coef=xp.where(invalid, np.nan, xp.where(sound, coef, first) * unit),
        se=xp.where(invalid, np.nan, xp.where(sound, se * unit, np.inf)),
        df=xp.maximum(df, 1),
        flag=xp.where(invalid, Flag.NONE.value, flag).astype(np.int32),
        status=status,
    )


def _orthogonal_step(pilot: Pilot, in_support: Array, products: Array) -> Array:
    """What to add on the support, the column itself apart, to zero a direction's products there."""
    xp = namespace(products)
    step, own = matmul(products, pilot.inverse), matmul(in_support, pilot.inverse)
    share = divide(xp.sum(step * in_support, axis=1), xp.sum(own * in_support, axis=1))
    return share[:, None] * own - step

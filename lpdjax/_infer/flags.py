"""Which coefficients the data cannot bound."""

import enum

import numpy as np
from jax import Array

from lpdjax._infer.pilot import Pilot
from lpdjax._infer.sample import FEWEST_ROWS, Sample
from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import add_at, largest_in_rows, namespace, put, take
from lpdjax._running.linalg import divide, matmul

_FEWEST_DEGREES = 2
_FEWEST_SHARED_ROWS = 3  # with a column that matters, to adjust for it
_PARTNERS = (1, 3, 8)  # a copy is sought as a combination of so many columns
_LEAST_VARIANCE = 0.01  # rows in which a column varies less tell nothing of its copies
_COPY, _NEAR_COPY = 0.9999, 0.95  # shares of a column's variance
_MOST_LEAK = 0.8  # of another column's coefficient, that may show in a near copy's estimate


class Flag(enum.IntEnum):
    """Why a column's interval is infinite."""

    NONE = 0
    UNSEEN = 1
    FEW_ROWS = 2
    COLLINEAR = 3


def flags_of(
    sample: Sample,
    gram: Gram,
    pilot: Pilot,
    columns: Array,
    direction: Array,
    products: Array,
    df: Array,
) -> Array:
    """`products` are those of each column's `direction` with the unbiased Gram matrix."""
    xp, own = namespace(products), (np.arange(len(columns)), columns)
    spread, own_variance = take(sample.spread, columns), products[own]
    leak = xp.max(xp.abs(add_at(products, own, -own_variance)), axis=1) * spread
    explained = _explained(sample, gram, columns, direction)
    collinear = (own_variance <= (1 - _COPY) * spread**2) | (explained > _COPY)
    collinear |= (explained > _NEAR_COPY) & (leak > _MOST_LEAK * own_variance)
    collinear |= xp.any((columns[:, None] == pilot.support[None]) & pilot.tied[None], axis=1)

    seen, support_seen = (take(sample.observed, at, axis=1) for at in (columns, pilot.support))
    apart = (matmul(seen.T, support_seen) < _FEWEST_SHARED_ROWS) & pilot.kept[None]
    few = (df < _FEWEST_DEGREES) | xp.any(apart, axis=1)
    flag = xp.where(collinear, Flag.COLLINEAR.value, xp.where(few, Flag.FEW_ROWS.value, 0))
    return xp.where(take(sample.scaling.live, columns), flag, Flag.UNSEEN.value).astype(np.int32)


def _explained(sample: Sample, gram: Gram, columns: Array, direction: Array) -> Array:
    """The most of each column's variance that its first few partners explain."""
    xp = namespace(direction)
    if direction.shape[1] == 1:
        return xp.zeros_like(direction[:, 0])
    index = xp.concatenate([columns[:, None], _partners(gram, columns, direction)], axis=1)
    z, seen = sample.z.T[index], sample.observed.T[index]
    shares = [_r_squared(z[:, : 1 + count], seen[:, : 1 + count]) for count in _PARTNERS]
    return xp.max(xp.stack(shares), axis=0)


def _partners(gram: Gram, columns: Array, direction: Array) -> Array:
    """The column most like each, the one that adds most to that, and the rest of its direction.

    A lasso alone would miss the second where a column is a total less another part.
    """
    xp, each = namespace(direction), np.arange(len(columns))
    own, variances = gram.rows(columns), gram.diagonal()[None]
    first = xp.argmax(put(divide(own**2, variances), (each, columns), -1), axis=1)
    beside = gram.rows(first)
    slopes = divide(beside, beside[each, first][:, None])
    left = xp.maximum(variances - slopes * beside, 0.1 * variances)
    gains = divide((own - own[each, first][:, None] * slopes) ** 2, left)
    second = xp.argmax(put(gains, (each, columns), -1), axis=1)
    sizes = xp.minimum(xp.abs(direction), 1)
    for index, rank in ((second, 2), (first, 3), (columns, -1)):
        sizes = put(sizes, (each, index), rank)
    partners = largest_in_rows(sizes, min(_PARTNERS[-1], sizes.shape[1] - 1))
    return partners[each[:, None], xp.argsort(-sizes[each[:, None], partners], axis=1)]


def _r_squared(z: Array, seen: Array) -> Array:
    """Of the first of each set of columns on the rest; z has shape (k, set, n).

    It is measured on the rows that have them all, where a copy shows whatever the gaps.
    """
    xp, size = namespace(z), z.shape[1]
    shared = xp.min(seen, axis=1, keepdims=True)
    count = xp.sum(shared, axis=2, keepdims=True)
    z = shared * (z - divide(xp.sum(shared * z, axis=2, keepdims=True), count))
    left = matmul(z, z.transpose(0, 2, 1))
    squares = xp.diagonal(left, axis1=1, axis2=2)
    for j in range(1, size):  # sweep out each partner that is not itself a copy of those before
        pivot = xp.where(left[:, j, j] > (1 - _COPY) * squares[:, j], left[:, j, j], 0)
        left = left - left[:, j, :, None] * divide(left[:, j], pivot[:, None])[:, None]
    count = count[:, 0, 0]
    telling = (count >= FEWEST_ROWS + size) & (squares[:, 0] > _LEAST_VARIANCE * count)
    return xp.where(telling, 1 - left[:, 0, 0] / squares[:, 0] * (count - 1) / (count - size), 0)

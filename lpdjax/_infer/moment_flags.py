"""Which coefficients the moments cannot bound."""

import numpy as np
from jax import Array

from lpdjax._infer.flags import COPY, FEWEST_DEGREES, PARTNERS, Flag, explained_by_partners
from lpdjax._infer.pilot import Pilot
from lpdjax._infer.sample import StandardisedSample
from lpdjax._moments.gram import Gram
from lpdjax._running.arrays import add_at, largest_in_rows, namespace, put, take
from lpdjax._running.linalg import divide, matmul

_FEWEST_SHARED_ROWS = 3  # with a column that matters, to adjust for it
_NEAR_COPY = 0.95  # of a column's variance
_MOST_LEAK = 0.8  # of another column's coefficient, that may show in a near copy's estimate


def flags_of(
    sample: StandardisedSample,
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
    collinear = (own_variance <= (1 - COPY) * spread**2) | (explained > COPY)
    collinear |= (explained > _NEAR_COPY) & (leak > _MOST_LEAK * own_variance)
    collinear |= xp.any((columns[:, None] == pilot.support[None]) & pilot.tied[None], axis=1)

    seen, support_seen = (take(sample.observed, at, axis=1) for at in (columns, pilot.support))
    apart = (matmul(seen.T, support_seen) < _FEWEST_SHARED_ROWS) & pilot.kept[None]
    few = (df < FEWEST_DEGREES) | xp.any(apart, axis=1)
    flag = xp.where(collinear, Flag.COLLINEAR.value, xp.where(few, Flag.FEW_ROWS.value, 0))
    return xp.where(take(sample.scaling.live, columns), flag, Flag.UNSEEN.value).astype(np.int32)


def _explained(sample: StandardisedSample, gram: Gram, columns: Array, direction: Array) -> Array:
    """The most of each column's variance that its first few partners explain."""
    xp = namespace(direction)
    if direction.shape[1] == 1:
        return xp.zeros_like(direction[:, 0])
    index = xp.concatenate([columns[:, None], _partners(gram, columns, direction)], axis=1)
    return explained_by_partners(sample.z.T[index], sample.observed.T[index])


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
    partners = largest_in_rows(sizes, min(PARTNERS[-1], sizes.shape[1] - 1))
    return partners[each[:, None], xp.argsort(-sizes[each[:, None], partners], axis=1)]

"""Which coefficients the data cannot bound."""

import enum

import numpy as np
from jax import Array

from lpdjax._infer.pilot import Pilot
from lpdjax._infer.sample import FEWEST_ROWS, Sample
from lpdjax._running.arrays import add_at, largest_in_rows, namespace, put, take
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import scan

_FEWEST_DEGREES = 2
_FEWEST_SHARED_ROWS = 3  # with a column that matters, to adjust for it
_PARTNERS = 8  # the most columns of which a copy is sought as a combination
_COPY, _NEAR_COPY = 0.9999, 0.95  # shares of a column's variance
_MOST_LEAK = 0.8  # of another column's coefficient, that may show in a near copy's estimate


class Flag(enum.IntEnum):
    """Why a column's interval is infinite."""

    NONE = 0
    UNSEEN = 1
    FEW_ROWS = 2
    COLLINEAR = 3


def flags_of(
    sample: Sample, pilot: Pilot, columns: Array, direction: Array, products: Array, df: Array
) -> Array:
    """`products` are those of each column's `direction` with the unbiased Gram matrix."""
    xp, own = namespace(products), (np.arange(len(columns)), columns)
    spread, own_variance = take(sample.spread, columns), products[own]
    leak = xp.max(xp.abs(add_at(products, own, -own_variance)), axis=1) * spread
    explained = _explained(sample, columns, put(direction, own, 0))
    collinear = (own_variance <= (1 - _COPY) * spread**2) | (explained > _COPY)
    collinear |= (explained > _NEAR_COPY) & (leak > _MOST_LEAK * own_variance)

    seen, support_seen = (take(sample.observed, at, axis=1) for at in (columns, pilot.support))
    apart = (matmul(seen.T, support_seen) < _FEWEST_SHARED_ROWS) & pilot.kept[None]
    few = (df < _FEWEST_DEGREES) | xp.any(apart, axis=1)
    flag = xp.where(collinear, Flag.COLLINEAR.value, xp.where(few, Flag.FEW_ROWS.value, 0))
    return xp.where(take(sample.scaling.live, columns), flag, Flag.UNSEEN.value).astype(np.int32)


def _explained(sample: Sample, columns: Array, others: Array) -> Array:
    """The most of each column's variance that its first one, two or more partners explain.

    It is measured on the rows that have them all, where a copy shows whatever the gaps.
    """
    xp, each = namespace(others), np.arange(len(columns))[:, None]
    partners = largest_in_rows(xp.abs(others), min(_PARTNERS, others.shape[1]))
    partners = partners[each, xp.argsort(-xp.abs(others[each, partners]), axis=1)]
    target, ones = take(sample.z, columns, axis=1), xp.ones_like(sample.y)

    def add(state: tuple[Array, Array], partner: tuple[Array, Array]) -> tuple[tuple, Array]:
        index, coef = partner
        fitted = state[0] + take(sample.z, index, axis=1) * coef[None]
        shared = state[1] * take(sample.observed, index, axis=1)
        count = matmul(ones, shared)
        a, b = (
            shared * (v - divide(matmul(ones, shared * v), count)[None]) for v in (target, fitted)
        )
        squares = matmul(ones, a * a)
        share = divide(matmul(ones, a * b) ** 2, squares * matmul(ones, b * b))
        # Where the column barely varies in the rows that are left, they tell nothing.
        telling = (count >= FEWEST_ROWS) & (
            squares > 0.1 * count * take(sample.spread, columns) ** 2
        )
        return (fitted, shared), xp.where(telling, share, 0)

    start = xp.zeros_like(target), take(sample.observed, columns, axis=1)
    return xp.max(scan(add, start, (partners.T, others[each, partners].T))[1], axis=0)

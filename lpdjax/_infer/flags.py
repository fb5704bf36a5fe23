"""What both constructions give for each column, and why the data may not bound a coefficient."""

import enum

from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record

FEWEST_ROWS = 10  # a column seen in fewer is left out, since it would mislead the rest
FEWEST_DEGREES = 2
COPY = 0.9999  # of a column's variance
PARTNERS = (1, 3, 8)  # a copy is sought as a combination of so many columns
_LEAST_VARIANCE = 0.01  # rows in which a column varies less tell nothing of its copies


class Flag(enum.IntEnum):
    """Why a column's interval is infinite."""

    NONE = 0
    UNSEEN = 1
    FEW_ROWS = 2
    COLLINEAR = 3
    FEW_EVENTS = 4
    SEPARATED = 5
    ONE_CLASS = 6


class Estimates(Record):
    """One entry a column, in the user's units."""

    coef: Array
    se: Array
    df: Array
    flag: Array
    status: Array


def explained_by_partners(z: Array, seen: Array) -> Array:
    """The most of the first of each set of columns, (k, set, n), that the next few explain."""
    xp = namespace(z)
    shares = [_r_squared(z[:, : 1 + count], seen[:, : 1 + count]) for count in PARTNERS]
    return xp.max(xp.stack(shares), axis=0)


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
        pivot = xp.where(left[:, j, j] > (1 - COPY) * squares[:, j], left[:, j, j], 0)
        left = left - left[:, j, :, None] * divide(left[:, j], pivot[:, None])[:, None]
    count = count[:, 0, 0]
    telling = (count >= FEWEST_ROWS + size) & (squares[:, 0] > _LEAST_VARIANCE * count)
    return xp.where(telling, 1 - left[:, 0, 0] / squares[:, 0] * (count - 1) / (count - size), 0)

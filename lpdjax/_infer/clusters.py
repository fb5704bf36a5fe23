"""Errors for rows that come in groups: CR2, and its degrees of freedom (Bell and McCaffrey 2002).

Rows are weighted so that a fit is least squares, with hat matrix H. A fit draws each group's
residuals toward 0, and A = (I - H_gg)^(-1/2) gives back what it took.
"""

import numpy as np
from jax import Array

from lpdjax._running.arrays import by_segment, namespace, take
from lpdjax._running.linalg import divide, eigh, matmul
from lpdjax._running.loops import map_rows
from lpdjax._running.record import Record
from lpdjax._running.tracing import is_traced

_FITTED_EXACTLY = 1e-3  # of a group's variation in some direction; less than this is not restored
NULL = 1e-5  # of the largest eigenvalue
_LEAST_VISIBLE = 0.5  # of an estimate's variance, that must show in the residuals


class Clusters(Record):
    """The rows of each group, in a few arrays of groups of like size. Row n is padding."""

    codes: Array  # (n,), each below n
    members: tuple[Array, ...] | None  # (groups, size); None if the codes are traced
    position: Array | None  # of each row, among all the members

    def blocks(self, values: Array) -> list[Array]:
        """From (n, k) to arrays (groups, size, k). Traced groups make one block of all rows."""
        if self.members is None:
            return [values[None]]
        xp = namespace(values, self)
        padded = xp.concatenate([values, xp.zeros_like(values[:1])])
        return [take(padded, rows) for rows in self.members]

    def rows(self, blocks: list[Array]) -> Array:
        """The inverse of `blocks`."""
        flat = namespace(blocks).concatenate([each.reshape(-1, each.shape[2]) for each in blocks])
        return flat if self.position is None else take(flat, self.position)

    def products(self, left: Array, right: Array) -> Array:
        """Shape (groups, k, s): `left.T @ right` within each group."""
        if self.members is None:
            return by_segment("sum", left[:, :, None] * right[:, None], self.codes, len(left))
        pairs = zip(self.blocks(left), self.blocks(right), strict=True)
        return namespace(left, right).concatenate([matmul(a.mT, b) for a, b in pairs])

    def sums(self, values: Array) -> Array:
        """Shape (groups, k)."""
        return self.products(values, namespace(values).ones_like(values[:, :1]))[:, :, 0]


def clusters_of(codes: Array) -> Clusters:
    if is_traced(codes):
        return Clusters(codes, None, None)
    n, order = len(codes), np.append(np.argsort(codes, kind="stable"), len(codes))
    sizes = np.unique(codes, return_counts=True)[1]
    starts, bins = np.cumsum(sizes) - sizes, np.ceil(np.log2(sizes))
    members = []
    for own in (bins == each for each in np.unique(bins)):
        rank = np.arange(sizes[own].max())
        places = np.where(rank < sizes[own, None], starts[own, None] + rank, n)
        members.append(order[places].astype(np.int32))
    position = np.argsort(np.concatenate([rows.ravel() for rows in members]))[:n]
    return Clusters(codes, tuple(members), position.astype(np.int32))  # type: ignore[arg-type]


class CR2(Record):
    clusters: Clusters
    basis: Array  # (n, s), with H = basis @ basis.T
    factors: list[Array]  # for each block, U with A = I + U U'

    def restored(self, values: Array) -> Array:
        """`(A - I) @ values`, for values of shape (n, k)."""
        pairs = zip(self.factors, self.clusters.blocks(values), strict=True)
        return self.clusters.rows([matmul(u, matmul(u.mT, block)) for u, block in pairs])

    def degrees(self, directions: Array) -> Array:
        """Satterthwaite's, for the estimates `directions.T @ y`, were the errors independent.

        The variance is a quadratic form in the errors, whose matrix over the groups is
        `diag(own) - fitted @ fitted.T`.
        """
        xp = namespace(directions, self)
        directions = divide(directions, xp.sqrt(xp.sum(directions**2, axis=0, keepdims=True)))
        adjusted = directions + self.restored(directions)
        own = self.clusters.sums(adjusted**2)
        fitted = self.clusters.products(adjusted, self.basis).transpose(1, 0, 2)
        taken = xp.sum(fitted**2, axis=2).T
        tall = fitted.shape[1] > fitted.shape[2]
        overlap = matmul(fitted.mT, fitted) if tall else matmul(fitted, fitted.mT)
        trace = xp.sum(own - taken, axis=0)
        squares = xp.sum(own * (own - 2 * taken), axis=0) + xp.sum(overlap**2, axis=(1, 2))
        # A column that marks one group is fitted exactly, and leaves its error no residual.
        return xp.where(trace > _LEAST_VISIBLE, divide(trace**2, squares), 1)


def cr2_of(clusters: Clusters, basis: Array) -> CR2:
    xp, factors = namespace(clusters, basis), []
    for block in clusters.blocks(basis):
        if clusters.members is not None and block.shape[1] > block.shape[2]:
            leverages, vectors = _eigh_each(matmul(block.mT, block))
            vectors = divide(matmul(block, vectors), xp.sqrt(xp.maximum(leverages, 0))[:, None])
        else:
            hat = matmul(block, block.mT)
            if clusters.members is None:
                hat = xp.where(clusters.codes[None, :, None] == clusters.codes[None, None], hat, 0)
            leverages, vectors = _eigh_each(hat)
        left = xp.where(1 - leverages > _FITTED_EXACTLY, xp.minimum(1 - leverages, 1), 1)
        factors.append(vectors * xp.sqrt(1 / xp.sqrt(left) - 1)[:, None])
    return CR2(clusters, basis, factors)


def orthonormal_basis(columns: Array) -> Array:
    """Of the span of (n, s) columns of like size, padded with zeros."""
    xp = namespace(columns)
    values, vectors = eigh(matmul(columns.T, columns))
    roots = xp.sqrt(xp.where(values > NULL * values[-1], values, 0))
    return divide(matmul(columns, vectors), roots[None])


def effective_rows(loads: Array) -> Array:
    """The degrees of freedom without groups: how many rows carry each column of `loads`, less 1."""
    xp = namespace(loads)
    shares = divide(loads, xp.sum(loads, axis=0, keepdims=True))
    return divide(xp.ones_like(loads[0]), xp.sum(shares**2, axis=0)) - 1


def _eigh_each(matrices: Array) -> tuple[Array, Array]:
    if namespace(matrices) is not np:
        return map_rows(eigh, matrices)
    values, vectors = eigh(np.nan_to_num(matrices))  # type: ignore[arg-type]
    return values, vectors

"""How small a violation of the optimality conditions must be, coordinate by coordinate."""

from typing import Self

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import row_products
from lpdjax._running.record import Record
from lpdjax._solve.penalty import ScaledPenalty, take_columns
from lpdjax._solve.status import Status

_ROUNDINGS = 16  # of a slope: the least that steps are asked for


class Accuracy(Record):
    """What `tol` asks. At scale s, a slope's unit is size * s, a coefficient's size / s."""

    column_scale: Array  # (1, p): the root of the Hessian's diagonal at 0
    size: Array  # the largest slope at 0, were every scale 1
    limit: Array  # (1, p): no violation may be larger
    share: Array  # of a coordinate's own lambda, or of the coefficients: the root of `tol`

    @classmethod
    def of(cls, diagonal: Array, rho: Array, lambda_max: Array, tol: Array) -> Self:
        xp = namespace(rho)
        root = xp.sqrt(xp.maximum(diagonal, 0))
        size = xp.max(xp.where(root > 0, xp.abs(rho) / root, 0))
        size = xp.where(size > 0, size, 1)
        own = xp.where(root > 0, xp.minimum(size * root, lambda_max), lambda_max)
        return cls(root, size, tol * own, xp.sqrt(tol))

    @property
    def unit(self) -> Array:
        """The scales, safe to divide by."""
        return namespace(self.column_scale).where(self.column_scale > 0, self.column_scale, 1)

    def take(self, index: Array) -> Self:
        root, limit = take_columns(self.column_scale, index), take_columns(self.limit, index)
        return self._replace(column_scale=root, limit=limit)

    def allowance(self, penalty: ScaledPenalty, lam: Array) -> Array:
        """A violation within this is harmless, however collinear the columns are.

        The point is then the exact solution for lambdas that differ by `share` at most.
        """
        return self.share * penalty._hold(self.size / self.unit, lam)

    def target(self, allowance: Array) -> Array:
        """What first-order steps can be asked for."""
        xp = namespace(allowance)
        rounding = _ROUNDINGS * np.finfo(allowance.dtype).eps * self.size * self.column_scale
        within_reach = xp.maximum(allowance, xp.maximum(0.01 * self.limit, rounding))
        return xp.where(allowance > 0, xp.minimum(within_reach, self.limit), self.limit)

    def noise(self, coef: Array) -> Array:
        """Shape (k, 1): the rounding error of the slopes at `coef`, in their measure."""
        xp = namespace(coef)
        scaled = coef * (self.column_scale / self.size)
        length = xp.sqrt(row_products(scaled, scaled))
        return np.finfo(coef.dtype).eps * (1 + length)

    def in_doubt(self, coef: Array, excess: Array, allowance: Array) -> Array:
        """The coordinates whose violation may exceed their allowance."""
        return excess + self.noise(coef) * (self.size * self.column_scale) > allowance

    def status_unaided(self, coef: Array, excess: Array, allowance: Array) -> Array:
        """Shape (k,): the verdict on a block too wide to factorise.

        Only a ridge keeps so many more columns than rows, and it bounds their conditioning.
        """
        xp, held = namespace(coef), allowance > 0
        unsure = (self.in_doubt(coef, excess, allowance) & held).any(axis=1) | ~held.any(axis=1)
        unsure &= (excess <= self.limit).all(axis=1)
        return xp.where(unsure, Status.UNCERTIFIED.value, xp.zeros(len(coef), np.int32))

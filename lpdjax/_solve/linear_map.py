"""Filled rows, as a linear map from flat coefficients to each output's linear predictor."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace, take
from lpdjax._running.linalg import matmul
from lpdjax._running.record import Record, static


class LinearMap(Record):
    """Coefficients have shape (k, width), and linear predictors (k, K, n)."""

    z: Array  # (n, p)
    n_outputs: int = static()
    # Shape (p,): the one output that each column feeds. Without it, every column feeds them all.
    outputs: Array | None = None

    @property
    def width(self) -> int:
        return self.z.shape[1] * (self.n_outputs if self.outputs is None else 1)

    def apply(self, coef: Array) -> Array:
        n, p = self.z.shape
        if self.outputs is not None:
            coef = coef[:, None] * self.membership()[None]
        return matmul(coef.reshape(-1, p), self.z.T).reshape(-1, self.n_outputs, n)

    def transpose(self, slopes: Array) -> Array:
        products = matmul(slopes.reshape(-1, len(self.z)), self.z)
        products = products.reshape(len(slopes), self.n_outputs, -1)
        if self.outputs is None:
            return products.reshape(len(slopes), -1)
        return (products * self.membership()[None]).sum(axis=1)

    def squared(self) -> "LinearMap":
        return self._replace(z=self.z * self.z)

    def membership(self) -> Array:
        """Shape (K, width): 1 where a coefficient feeds an output."""
        xp = namespace(self.z)
        fed = self.outputs_of(xp.arange(self.width, dtype=np.int32))
        return (xp.arange(self.n_outputs, dtype=np.int32)[:, None] == fed[None]).astype(
            self.z.dtype
        )

    def outputs_of(self, index: Array) -> Array:
        return index // self.z.shape[1] if self.outputs is None else take(self.outputs, index)

    def restrict(self, index: Array) -> "LinearMap":
        """The map for the coefficients `index`, with a column for each."""
        z = take(self.z, index % self.z.shape[1], axis=1)
        return LinearMap(z, self.n_outputs, self.outputs_of(index) if self.n_outputs > 1 else None)

"""Gram matrices, known only by what the eigensolver and the lasso need from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from lpdjax._native.layout import SymmetricProduct
from lpdjax._native.loading import is_available, run
from lpdjax._running.arrays import add_at, namespace, take
from lpdjax._running.linalg import (
    matmul,
    repeated_product,
    row_products,
    sum_of_squares,
    symmetric_product,
)
from lpdjax._running.record import Record

Product = Callable[[Array], Array]
MAX_CACHED = 2000  # past this size, a matrix is read from memory


class Gram(Record, ABC):
    """A symmetric p x p matrix. Vectors are rows, so that several make a matrix product."""

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """`vectors @ matrix`, for vectors of shape (k, p)."""

    def for_loop(self) -> Product:
        """`apply`, with what preparation a loop of many products repays."""
        return self.apply

    def apply_to_few(self, vectors: Array) -> Array:
        """`apply`, for an eigensolver's one to four vectors."""
        return self.apply(vectors)

    def diagonal(self) -> Array:
        raise NotImplementedError

    def rows(self, index: Array) -> Array:
        raise NotImplementedError

    def restrict(self, index: Array) -> "Gram":
        """The block on `index`."""
        return DenseGram(take(self.rows(index), index, axis=1))

    def apply_on(self, index: Array, vectors: Array) -> Array:
        """`apply`, for vectors that hold only their entries at `index`."""
        return matmul(vectors, self.rows(index))

    def sum_of_squares(self, unit: Array) -> Array:
        """The squared Frobenius norm of `matrix / unit`; the unit averts overflow."""
        raise NotImplementedError

    def dense(self) -> Array:
        xp = namespace(self)
        return self.rows(xp.arange(self.diagonal().shape[0], dtype=np.int32))

    def low_rank_part(self) -> Array | None:
        """R, of shape (n, p), with R'R near the matrix; None unless `is_wide(n, p)`."""
        return None


def is_wide(n: int, p: int) -> bool:
    """Whether a product with n rows of data costs much less than one with their Gram matrix."""
    return p > max(2 * n, MAX_CACHED)


class DenseGram(Gram):
    matrix: Array
    low_rank: Array | None = None

    def apply(self, vectors: Array) -> Array:
        return symmetric_product(vectors, self.matrix)

    def for_loop(self) -> Product:
        return repeated_product(self.matrix)

    def apply_to_few(self, vectors: Any) -> Array:
        matrix: Any = self.matrix
        if namespace(matrix, vectors) is not np or not is_available(matrix.dtype, SymmetricProduct):
            return self.apply(vectors)
        products: Any = np.empty(vectors.shape, vectors.dtype)
        rows = matrix.T if matrix.flags.f_contiguous else np.ascontiguousarray(matrix)
        run(SymmetricProduct(rows, np.ascontiguousarray(vectors), products))
        return products

    def diagonal(self) -> Array:
        index = namespace(self.matrix).arange(len(self.matrix))
        return self.matrix[index, index]

    def rows(self, index: Array) -> Array:
        return take(self.matrix, index)

    def sum_of_squares(self, unit: Array) -> Array:
        return sum_of_squares(self.matrix, unit)

    def dense(self) -> Array:
        return self.matrix

    def low_rank_part(self) -> Array | None:
        return self.low_rank


class FactoredGram(Gram):
    """`factor @ factor.T + diag(extra)`, never formed. The factor has shape (p, n)."""

    factor: Array
    extra: Array

    def apply(self, vectors: Array) -> Array:
        return matmul(matmul(vectors, self.factor), self.factor.T) + vectors * self.extra[None]

    def diagonal(self) -> Array:
        return row_products(self.factor, self.factor)[:, 0] + self.extra

    def rows(self, index: Array) -> Array:
        xp = namespace(self)
        products = matmul(take(self.factor, index), self.factor.T)
        return add_at(products, (xp.arange(len(index)), index), take(self.extra, index))

    def restrict(self, index: Array) -> Gram:
        part = FactoredGram(take(self.factor, index), take(self.extra, index))
        return DenseGram(part.dense()) if len(index) <= 2 * self.factor.shape[1] else part

    def apply_on(self, index: Array, vectors: Array) -> Array:
        products = matmul(matmul(vectors, take(self.factor, index)), self.factor.T)
        return add_at(products, np.s_[:, index], vectors * take(self.extra, index)[None])

    def sum_of_squares(self, unit: Array) -> Array:
        xp = namespace(unit)
        inner, extra = matmul(self.factor.T, self.factor) / unit, self.extra / unit
        return xp.sum(inner**2) + xp.sum(extra * (2 * self.diagonal() / unit - extra))

    def low_rank_part(self) -> Array | None:
        return self.factor.T if is_wide(*self.factor.shape[::-1]) else None


class StackedGram(Gram):
    """A matrix of its own for each row of vectors. It has only their products."""

    matrices: Array  # (k, w, w)

    def apply(self, vectors: Array) -> Array:
        return matmul(self.matrices, vectors[:, :, None])[:, :, 0]


class ShrunkGram(Gram):
    """`alpha * base + ridge * I`, which spares a second p x p matrix."""

    base: Gram
    alpha: Array
    ridge: Array

    def apply(self, vectors: Array) -> Array:
        return self.alpha * self.base.apply(vectors) + self.ridge * vectors

    def for_loop(self) -> Product:
        base = self.base.for_loop()
        return lambda vectors: self.alpha * base(vectors) + self.ridge * vectors

    def diagonal(self) -> Array:
        return self.alpha * self.base.diagonal() + self.ridge

    def rows(self, index: Array) -> Array:
        xp = namespace(self)
        rows = self.alpha * self.base.rows(index)
        return add_at(rows, (xp.arange(len(index)), index), self.ridge)

    def restrict(self, index: Array) -> Gram:
        return ShrunkGram(self.base.restrict(index), self.alpha, self.ridge)

    def apply_on(self, index: Array, vectors: Array) -> Array:
        products = self.alpha * self.base.apply_on(index, vectors)
        return add_at(products, np.s_[:, index], self.ridge * vectors)

    def dense(self) -> Array:
        xp = namespace(self)
        base = self.base.dense()
        return self.alpha * base + self.ridge * xp.eye(len(base), dtype=base.dtype)

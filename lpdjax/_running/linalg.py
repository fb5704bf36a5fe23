"""Linear algebra with the same accuracy on every back end. Bad input gives NaN, never an error."""

from collections.abc import Callable
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lpdjax._running.arrays import contiguous, namespace
from lpdjax._running.loops import cond, fori_loop, map_rows, while_loop
from lpdjax._running.threads import blas_has_one_thread

_UNPACKED = 900_000  # multiplications, up to which OpenBLAS reads its operands where they lie
_FEW_VECTORS, _LEAST_STRIP = 16, 16
_STREAMED = 640  # from this size, a matrix is read from beyond the fast caches
_ALIGNED = 16  # float32 numbers to a cache line
_SMALL_TRIANGLE = 48
_LARGE_FACTOR = 1024  # from this size, a Cholesky factor repays starting a second BLAS
_MOST_PRODUCTS = 5000
MOST_BATCHED = 512  # columns; wider systems are solved in turn, which bounds their memory


def matmul(a: Array, b: Array) -> Array:
    """The only product in the package: a GPU's default rounds float32 to 10 bits."""
    if namespace(a, b) is jnp:
        return jnp.matmul(a, b, precision="highest")
    return _by_strips(a, b.T) if _suits_strips(a, b) else a @ b


def _suits_strips(vectors: Any, matrix: Any) -> bool:
    if vectors.ndim != 2 or matrix.ndim != 2 or not 1 < len(vectors) <= _FEW_VECTORS:
        return False
    narrow = vectors.size * _LEAST_STRIP <= _UNPACKED < len(vectors) * matrix.size
    return narrow and matrix.flags.f_contiguous and blas_has_one_thread()


def _by_strips(vectors: Any, rows: Any) -> Any:
    """`vectors @ rows.T`. For a few vectors, repacking the rows costs more than the product."""
    size, columns = _UNPACKED // vectors.size, np.ascontiguousarray(vectors.T)
    whole = len(rows) // size * size
    strips = rows[:whole].reshape(-1, size, rows.shape[1]) @ columns
    return np.concatenate([strips.reshape(whole, -1), rows[whole:] @ columns]).T.copy()


def row_products(a: Array, b: Array) -> Array:
    """Shape (k, 1): the inner product of each row of one matrix with that of another."""
    if type(a) is np.ndarray and type(b) is np.ndarray:
        return np.vecdot(a, b)[:, None]
    return matmul(a * b, jnp.ones((a.shape[1], 1), a.dtype))  # on a CPU, XLA's sums are slower


def symmetric_product(vectors: Array, matrix: Array) -> Array:
    """`vectors @ matrix`, for a few vectors and a symmetric matrix."""
    xp = namespace(vectors, matrix)
    if xp is np and _suits_strips(vectors, matrix.T):
        return _by_strips(vectors, matrix)
    if len(matrix) < _STREAMED:
        return matmul(vectors, matrix)
    if xp is jnp:
        # A CPU product repacks its right operand. These copies keep the matrix on the left.
        return contiguous(matmul(matrix, contiguous(vectors.T))).T
    if len(vectors) > 2:
        return vectors @ matrix
    # BLAS repacks both for a matrix product, which costs as much as three reads.
    return xp.stack([matrix @ vector for vector in vectors])


def repeated_product(matrix: Array) -> Callable[[Array], Array]:
    """`symmetric_product` with this matrix, for a loop of many."""
    size = len(matrix)
    if namespace(matrix) is np and _FEW_VECTORS * size * size <= _UNPACKED:
        return matrix.__rmatmul__
    if namespace(matrix) is np or size >= _STREAMED or size % _ALIGNED == 0:
        return lambda vectors: symmetric_product(vectors, matrix)
    # XLA's CPU product is up to twice as quick on rows that start at a cache line.
    padded = jnp.pad(matrix, ((0, 0), (0, -size % _ALIGNED)))
    return lambda vectors: matmul(vectors, padded)[:, :size]


def sum_of_squares(matrix: Array, unit: Array) -> Array:
    """That of `matrix / unit`, by rows, which keeps float32's digits. The unit averts overflow."""
    xp = namespace(matrix, unit)
    if xp is np and 1e-6 < unit < 1e6:  # a scaled copy would cost ten times the sum
        return xp.vecdot(matrix, matrix).sum() / (unit * unit)
    scaled = matrix * (1 / unit)
    return matrix_sum(scaled * scaled)


@overload
def divide(numerator: Array, denominator: Array) -> Array: ...
@overload
def divide(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray: ...
def divide(numerator: Any, denominator: Any) -> Any:
    """The quotient, or 0 where the denominator is 0."""
    xp = namespace(numerator, denominator)
    if xp is np and np.count_nonzero(denominator) == np.size(denominator):
        return numerator / denominator
    empty = denominator == 0
    return xp.where(empty, 0, numerator / xp.where(empty, 1, denominator))


def square_root(values: Array) -> Array:
    """With a derivative of 0 at 0, where an infinite one would turn its neighbours to NaN."""
    if (xp := namespace(values)) is np:
        return xp.sqrt(values)
    return xp.where(values == 0, 0, xp.sqrt(xp.where(values == 0, 1, values)))


def conjugate_gradients(product: Callable[[Array], Array], side: Array) -> Array:
    """Solve a definite system from its products, for a derivative. JAX can transpose it."""
    from jax.scipy.sparse.linalg import cg

    def solve(product: Callable[[Array], Array], side: Array) -> Array:
        size = jnp.max(jnp.abs(side))
        tolerance = float(np.finfo(side.dtype).eps) ** 0.75
        return size * cg(product, divide(side, size), tol=tolerance, maxiter=_MOST_PRODUCTS)[0]

    return lax.custom_linear_solve(product, side, solve, symmetric=True)


def _unbatched_on_cpu(function: Callable[[Array], Any], matrix: Array) -> Any:
    # Batched LAPACK can corrupt the heap on hosts with many cores (jax#39292).
    one_by_one = jax.custom_batching.sequential_vmap(function)
    return lax.platform_dependent(matrix, cpu=one_by_one, default=function)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as columns. Reads the lower triangle."""

    def decompose(matrix: Array) -> tuple[Array, Array]:
        vectors, values = lax.linalg.eigh(matrix, lower=True, symmetrize_input=False)
        return values, vectors

    if (xp := namespace(matrix)) is jnp:
        return _unbatched_on_cpu(decompose, matrix)
    if not np.isfinite(matrix).all():
        return xp.full_like(matrix[0], np.nan), xp.full_like(matrix, np.nan)
    return tuple(xp.linalg.eigh(matrix))


def inverse_cholesky(matrix: Array) -> Array:
    """The lower triangular W with `W.T @ W` the inverse of a positive definite matrix."""

    def invert(matrix: Array) -> Array:
        root = lax.linalg.cholesky(matrix, symmetrize_input=False)
        identity = jnp.eye(len(root), dtype=root.dtype)
        return lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)

    if (xp := namespace(matrix)) is jnp:
        return _unbatched_on_cpu(invert, matrix)
    if len(matrix) > _LARGE_FACTOR and matrix.dtype == np.float32:  # NumPy would work in float64
        from scipy.linalg import lapack

        upper, failed = lapack.spotrf(matrix.T)
        return xp.full_like(matrix, np.nan) if failed else lapack.strtri(upper, overwrite_c=1)[0].T
    try:
        return _inverse_triangle(xp.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        return xp.full_like(matrix, np.nan)


def _inverse_triangle(lower: Any) -> Any:
    """By halves. NumPy has no triangular solve, and SciPy's would start a second BLAS."""
    if len(lower) <= _SMALL_TRIANGLE:
        return np.tril(np.linalg.inv(lower))
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    first = inverse[:half, :half] = _inverse_triangle(lower[:half, :half])
    second = inverse[half:, half:] = _inverse_triangle(lower[half:, half:])
    inverse[half:, :half] = -(second @ (lower[half:, :half] @ first))
    return inverse


def solve_on(
    matrix: Array, active: Array, shift: Array, sides: Array, ties: Any, wanted: Array
) -> Array:
    """Solve the `wanted` ones of k definite systems, each on the columns that its row flags.

    Row i's matrix is `matrix + diag(shift[i])`. With `ties`, a pair of vectors (k, w) and labels
    (w,), `outer(vectors[i], vectors[i])` is taken off it wherever two labels agree. The `sides`
    have shape (k, r, w), like the solutions, and both are 0 off the active columns.
    """
    xp, (vectors, labels) = namespace(matrix, active, sides), ties or (None, None)

    def solve(shared: Any, row: Any) -> Array:
        (block, labels), (active, shift, vector, sides, _) = shared, row
        if vector is not None:
            block = block - xp.where(labels[:, None] == labels[None], xp.outer(vector, vector), 0)
        if xp is np:  # which needs no fixed shapes
            block, found = block[np.ix_(active, active)] + np.diag(shift[active]), sides.copy()
            root = inverse_cholesky(block)
            found[:, active] = sides[:, active] @ root.T @ root
            return found
        block = jnp.where(active[:, None] & active[None], block, 0)
        block += jnp.eye(len(block), dtype=block.dtype) * jnp.where(active, shift, 1)[None]
        root = lax.linalg.cholesky(block, symmetrize_input=False)
        half = lax.linalg.triangular_solve(root, sides, lower=True, transpose_a=True)
        return lax.linalg.triangular_solve(root, half, lower=True)

    def in_turn(shared: Any, rows: Any) -> Array:
        return map_rows(lambda row: cond(row[4], lambda: solve(shared, row), lambda: row[3]), rows)

    given = (matrix, labels), (active, xp.broadcast_to(shift, active.shape), vectors, sides, wanted)
    if xp is np:
        return in_turn(*given)
    together = jax.vmap(solve, in_axes=(None, 0)) if len(matrix) <= MOST_BATCHED else in_turn
    one_by_one = jax.custom_batching.sequential_vmap(in_turn)  # as in `_unbatched_on_cpu`
    return lax.platform_dependent(*given, cpu=one_by_one, default=together)


def orthonormal_beside(basis: Array, rows: Array) -> Array:
    """A few rows, made orthonormal to each other and to those of `basis`."""

    def project_out(_: int, rows: Array) -> Array:
        return _orthonormal(rows - matmul(matmul(basis, rows.T).T, basis))

    # Once is not enough for rows that lie nearly in the basis; twice is (Kahan and Parlett).
    return fori_loop(0, 2, project_out, rows)


def _orthonormal(rows: Array) -> Array:
    xp = namespace(rows)
    if rows.shape[0] == 1:
        return rows * (1 / xp.sqrt(matmul(rows, rows.T)))
    if xp is np:
        return contiguous(xp.linalg.qr(rows.T)[0].T)
    columns = _unbatched_on_cpu(lambda tall: lax.linalg.qr(tall, full_matrices=False)[0], rows.T)
    # Folded into the next product, this transpose would cost it the CPU's fast kernel.
    return contiguous(columns.T)


def matrix_sum(matrix: Array) -> Array:
    """The sum in two passes, which keeps float32's digits and a CPU's vector units."""
    return matrix.sum(axis=0).sum()


def l1_threshold(sizes: Array, radius: Array) -> Array:
    """What to take off a matrix's sizes to project it on an l1 ball (Michelot 1986; no sort)."""
    xp = namespace(sizes)

    def raised(levels: tuple[Array, Array]) -> tuple[Array, Array]:
        level = levels[1]
        count = matrix_sum((sizes > level).astype(sizes.dtype))
        return level, level + divide(matrix_sum(xp.maximum(sizes - level, 0)) - radius, count)

    zero = xp.zeros((), sizes.dtype)
    return while_loop(lambda levels: levels[1] > levels[0], raised, (zero - 1, zero))[0]

"""The extreme eigenvalues of any symmetric matrix, from its products alone."""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._moments.gram import MAX_CACHED, DenseGram, Gram
from lpdjax._native.layout import LanczosSteps
from lpdjax._native.loading import is_available, run
from lpdjax._repair.ritz import MAX_RESTARTS, Extremes, judge, rounding_noise
from lpdjax._running.arrays import namespace, window, write_window
from lpdjax._running.linalg import eigh, matmul, orthonormal_beside
from lpdjax._running.loops import fori_loop, while_loop


class _Plan(NamedTuple):
    block: int  # vectors to a product
    size: int  # vectors in the basis
    keep_low: int  # Ritz vectors that outlive a restart
    keep_high: int


# Once the matrix outgrows the cache, reading it costs the same for four vectors as for one.
_CACHED, _UNCACHED = _Plan(1, 32, 6, 6), _Plan(4, 128, 24, 32)


class _Krylov(NamedTuple):
    basis: Array  # (size, p): orthonormal rows, then zeros
    projection: Array  # (size, size): the lower triangle of basis A basis'
    remainder: Array  # (block, p): the part of the last product outside the basis


def lanczos(gram: Gram, p: int, unit: Array, tolerance: Array, sign_matters: Array) -> Extremes:
    """Block Lanczos with full reorthogonalisation and thick restarts (Wu and Simon 2000)."""
    xp = namespace(unit)
    times_gram = gram.apply_to_few if xp is np else gram.for_loop()
    block, size, keep_low, keep_high = _CACHED if p <= MAX_CACHED else _UNCACHED
    kept = keep_low + keep_high
    jitter = rounding_noise(block, p, size, unit)

    def extend(step: Array, krylov: _Krylov, norm: Array) -> _Krylov:
        basis, projection, remainder = krylov
        row = step * block
        new = remainder + norm * window(jitter, row, p, axis=1)
        new = orthonormal_beside(basis, new)
        basis = write_window(basis, new, row)
        product = times_gram(new) / unit
        overlaps = matmul(basis, product.T).T
        projection = write_window(projection, overlaps, row)
        return _Krylov(basis, projection, product - matmul(overlaps, basis))

    def cycle(state: tuple[Array, _Krylov, Extremes]) -> tuple[Array, _Krylov, Extremes]:
        restarts, krylov, last = state
        first_step = xp.where(restarts == 0, 0, kept // block)
        norm = last.norm
        natively = xp is np and block == 1 and is_available(unit.dtype, LanczosSteps)
        if natively and isinstance(gram, DenseGram):
            first_row, matrix = np.array([first_step], np.int32), np.ascontiguousarray(gram.matrix)
            run(LanczosSteps(matrix, *krylov, norm * jitter[0], first_row, unit[None]))
        else:
            krylov = fori_loop(first_step, size // block, lambda i, k: extend(i, k, norm), krylov)
        values, vectors = eigh(krylov.projection)
        # Keeping the top as well stops a factor model's few huge eigenvalues from coming back.
        chosen = np.r_[:keep_low, size - keep_high : size]
        values, vectors = values[chosen], vectors[:, chosen].T
        residuals = xp.linalg.norm(matmul(vectors[:, -block:], krylov.remainder), axis=1)
        basis = write_window(xp.zeros_like(krylov.basis), matmul(vectors, krylov.basis), 0)
        projection = write_window(xp.zeros_like(krylov.projection), xp.diag(values), 0, 0)
        restarted = _Krylov(basis, projection, krylov.remainder)
        ends = basis[: kept : kept - 1]
        return restarts + 1, restarted, judge(values, residuals, ends, tolerance, sign_matters)

    def unfinished(state: tuple[Array, _Krylov, Extremes]) -> Array:
        restarts, _, extremes = state
        return extremes.unfinished & (restarts < MAX_RESTARTS)

    shapes = (size, p), (size, size), (block, p)
    empty = _Krylov(*(xp.zeros(shape, unit.dtype) for shape in shapes))
    first = xp.zeros((), int), empty, Extremes.unknown(p, unit)
    return while_loop(unfinished, cycle, first)[2]

"""Passes over a table for which NumPy would need many, or a call for each small step."""

import math
from typing import Any

from numba import types, uintp
from numba.extending import intrinsic

from lpdjax._native.algebra import add_multiple, dots, native
from lpdjax._native.layout import (
    Buffer,
    ColumnSums,
    LanczosSteps,
    PairCounts,
    Standardisation,
    SymmetricProduct,
)


@native
def sum_columns(work: ColumnSums) -> None:
    low, high, zero = work.ends[0], work.ends[1], work.x.dtype.type(0)
    count, first, second = work.sums[0], work.sums[1], work.sums[2]
    for i in range(len(work.weights)):
        row = work.x[i]
        for j in range(len(row) if work.weights[i] > 0 else 0):  # a gap fails both comparisons
            value, least, most = row[j], low[j], high[j]
            # Without the sum, LLVM stores under a mask, which some processors do slowly.
            low[j] = zero + (value if value < least else least)
            high[j] = zero + (value if value > most else most)
    for i in range(len(work.weights)):
        row, weight = work.x[i], 1.0 * work.weights[i]
        for j in range(len(row) if weight > 0 else 0):
            deviation = 1.0 * row[j] - low[j]
            seen = deviation == deviation
            deviation = deviation if seen else 0.0
            count[j] += weight * seen
            first[j] += weight * deviation
            second[j] += weight * deviation * deviation


@native
def standardise(work: Standardisation) -> None:
    center, factor, zero = work.center, work.factor, work.x.dtype.type(0)
    for i in range(len(work.used)):
        row, z, used = work.x[i], work.z[i], work.used[i]
        for j in range(len(row)):
            deviation = row[j] - center[j]
            z[j] = (deviation if used & (deviation == deviation) else zero) * factor[j]


@native
def _multiply(matrix: Buffer, vectors: Buffer, products: Buffer) -> None:
    """Reading the matrix is the cost, so each entry below the diagonal serves its mirror too."""
    p = len(matrix)
    for i in range(0, p, 4):
        j, k, m = min(i + 1, p - 1), min(i + 2, p - 1), min(i + 3, p - 1)  # the last may repeat
        for row in range(len(vectors)):
            v, product = vectors[row], products[row]
            a = b = c = d = zero = matrix.dtype.type(0)
            vi, vj = v[i], v[j] if j > i else zero
            vk, vm = v[k] if k > j else zero, v[m] if m > k else zero
            for at in range(uintp(i)):
                e, f, g, h, own = matrix[i, at], matrix[j, at], matrix[k, at], matrix[m, at], v[at]
                a, b, c, d = a + e * own, b + f * own, c + g * own, d + h * own
                product[at] += e * vi + f * vj + g * vk + h * vm
            product[m], product[k], product[j], product[i] = d, c, b, a
            for at in range(i, m + 1):
                for other in range(i, m + 1):
                    product[at] += matrix[at, other] * v[other]


@native
def multiply(work: SymmetricProduct) -> None:
    _multiply(work.matrix, work.vectors, work.products)


@intrinsic
def _count_bits(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.trunc(builder.ctpop(given[0]), context.get_value_type(types.int32))

    return types.int32(word), emit


@native
def count_pairs(work: PairCounts) -> None:
    for j in range(len(work.counts)):
        counts = work.counts[j]
        for word in range(len(work.weights)):
            own, others, weight = work.left[word, j], work.right[word], work.weights[word]
            for k in range(len(counts)):
                counts[k] += weight * counts.dtype.type(_count_bits(own & others[k]))  # type: ignore[call-arg]


@native
def _row_products(rows: Buffer, count: int, vectors: Buffer, row: int, out: Buffer) -> None:
    for at in range(0, count, 4):
        these = at, min(at + 1, count - 1), min(at + 2, count - 1), min(at + 3, count - 1)
        found = dots(rows, these, vectors, (row, row, row, row), 0, rows.shape[1])
        for i in range(4):
            out[these[i]] = found[i]


@native
def extend_basis(work: LanczosSteps) -> None:
    """The steps of `lanczos`, one vector at a time, until the basis is full."""
    basis, remainder = work.basis, work.remainder[0]
    for row in range(work.first[0], len(basis)):
        new, overlaps = basis[row], work.projection[row]
        for j in range(len(new)):
            new[j] = remainder[j] + work.jitter[row + j]
        for _ in range(2):  # once is not enough for a vector that lies nearly in the basis
            _row_products(basis, row, basis, row, overlaps)
            for other in range(row):
                add_multiple(new, -overlaps[other], basis[other])
            squares = 0.0
            for j in range(len(new)):
                squares += 1.0 * new[j] * new[j]
            for j in range(len(new)):
                new[j] *= 1 / math.sqrt(squares)
        _multiply(work.matrix, basis[row : row + 1], work.remainder)
        for j in range(len(new)):
            remainder[j] /= work.unit[0]
        _row_products(basis, row + 1, work.remainder, 0 * row, overlaps)
        for other in range(row + 1):
            add_multiple(remainder, -overlaps[other], basis[other])

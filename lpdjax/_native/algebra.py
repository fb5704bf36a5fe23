"""Products, and a Cholesky factor that follows a changing set of columns.

The factor is upper triangular, `U.T @ U`, so that every inner loop runs along one of its rows.
"""

import math
from typing import Any

import numba
from numba import uintp  # an index that cannot be negative, so that its loop can use vectors

from lpdjax._native.layout import Buffer

Four = tuple[Any, Any, Any, Any]

# Sums may be reordered, which lets them use vector instructions. Infinities and NaN still hold.
native: Any = numba.njit(  # type: ignore[call-overload]
    fastmath={"reassoc", "contract"},
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    _nrt=False,
)


@native
def dots(left: Buffer, these: Four, right: Buffer, those: Four, first: int, last: int) -> Four:
    """Four products of rows, over a range of columns. One alone would wait on its own sum."""
    a = b = c = d = left.dtype.type(0)
    for i in range(uintp(first), uintp(last)):
        a += left[these[0], i] * right[those[0], i]
        b += left[these[1], i] * right[those[1], i]
        c += left[these[2], i] * right[those[2], i]
        d += left[these[3], i] * right[those[3], i]
    return a, b, c, d


@native
def add_four(target: Buffer, multiples: Four, table: Buffer, rows: Four) -> None:
    """Four rows at once, so that the target is read and written a quarter as often."""
    for i in range(uintp(len(target))):
        first = multiples[0] * table[rows[0], i] + multiples[1] * table[rows[1], i]
        target[i] += first + multiples[2] * table[rows[2], i] + multiples[3] * table[rows[3], i]


@native
def add_multiple(target: Buffer, multiple: float, source: Buffer) -> None:
    for i in range(len(target)):
        target[i] += multiple * source[i]


@native
def copy(target: Buffer, source: Buffer) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@native
def _forward(factor: Buffer, size: int, sides: Buffer) -> None:
    """Four rows at a time, as in `dots`."""
    for top in range(0, size, 4):
        end = min(top + 4, size)
        for i in range(top, end):
            sides[0, i] /= factor[i, i]
            for at in range(i + 1, end):
                sides[0, at] -= sides[0, i] * factor[i, at]
        a, b, c, d = sides[0, top], sides[0, top + 1], sides[0, top + 2], sides[0, top + 3]
        for at in range(uintp(end), uintp(size)):
            upper = a * factor[top, at] + b * factor[top + 1, at]
            sides[0, at] -= upper + c * factor[top + 2, at] + d * factor[top + 3, at]


@native
def solve(factor: Buffer, size: int, sides: Buffer) -> None:
    """Overwrite the first row of `sides` with the solution."""
    _forward(factor, size, sides)
    for end in range(size, 0, -4):
        rows = end - 1, max(end - 2, 0), max(end - 3, 0), max(end - 4, 0)
        known = dots(factor, rows, sides, (0, 0, 0, 0), end, size)
        for i in range(end - 1, max(end - 5, -1), -1):
            rest = sides[0, i] - known[end - 1 - i]
            for at in range(i + 1, end):
                rest -= factor[i, at] * sides[0, at]
            sides[0, i] = rest / factor[i, i]


@native
def append(factor: Buffer, size: int, sides: Buffer, ridge: float) -> bool:
    """Add the column in `sides`. False if the matrix is then plainly indefinite.

    `ridge`, a share of the diagonal, keeps a singular matrix just definite.
    """
    diagonal = pivot = 1.0 * sides[0, size]
    _forward(factor, size, sides)
    for i in range(size):
        factor[i, size] = sides[0, i]
        pivot -= 1.0 * sides[0, i] * sides[0, i]
    factor[size, size] = math.sqrt(abs(pivot) + ridge * diagonal)
    return pivot > -1e-3 * diagonal


@native
def remove(factor: Buffer, size: int, position: int) -> None:
    """Delete a column, and rotate the rows below it back into a triangle (Givens)."""
    one, last = uintp(1), uintp(size - 1)
    for i in range(size if position < size - 1 else 0):
        for at in range(uintp(max(position, i - 1)), last):
            factor[i, at] = factor[i, at + one]
    for i in range(position, size - 1):
        above, below = factor[i, i], factor[i + 1, i]
        length = factor.dtype.type(math.sqrt(1.0 * above * above + 1.0 * below * below))
        cosine, sine = above / length, below / length
        for at in range(uintp(i), last):
            above, below = factor[i, at], factor[i + 1, at]
            factor[i, at] = cosine * above + sine * below
            factor[i + 1, at] = cosine * below - sine * above

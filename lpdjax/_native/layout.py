"""The arrays that Python hands to the native solver. It allocates nothing of its own."""

import functools
from typing import Any, NamedTuple

import numpy as np

Buffer = Any  # an array, as Numba sees it

# What the table's rows are, and so which loss is minimised.
GRAM = 0  # those of a Gram matrix
GRAM_ROOT = 1  # columns of data, whose products are the Gram matrix
BINOMIAL, POISSON, MULTINOMIAL, COX = 2, 3, 4, 5  # columns of data, under that likelihood

# The rows of `Work.vectors`.
OFFSET, ETA, SLOPES, LAST_ETA, FACTORED_ETA, CURVED = range(6)


def _record(**fields: Any) -> np.dtype:
    """From a type to the names that have it. The widest come first, so that all are aligned."""
    pairs = [(name, kind) for kind, names in fields.items() for name in names.split()]
    return np.dtype(pairs, align=True)


@functools.cache
def coordinate(dtype: np.dtype) -> np.dtype:
    """One coefficient, or an intercept. It adds `value * table[column]` to its output's `eta`.

    The loss also holds `ridge * value**2 / 2 - rho * value`. `scale` and `limit` are those of
    `Accuracy`, and the fields from `value` on are the solver's own.
    """
    floats = "factor lower upper ridge rho scale limit value gradient l1 l2 aim"
    floats += " last_value last_gradient factored_l2 heading slope missed"
    return _record(**{dtype.name: floats}, int32="column output", bool="is_free")


# One row of data. Cox's are in the order of their risk sets, and `y` weighs their event.
ROW = _record(
    float64="y weight tied_weight tied_share", int32="stratum_first tie_first tie_last unused"
)
POINT = _record(float64="violation", int64="steps")
STATE = _record(
    float64="alpha l1_ratio size share strictness eps noise wasted",
    int64="kind n_coefficients max_steps max_features n_free n_near n_solved is_stale",
)


class Work(NamedTuple):
    """A problem of P coefficients and K outputs, on k lambdas. The state outlives a call."""

    table: Buffer  # (columns, n)
    rows: Buffer  # (n,) of ROW
    coordinates: Buffer  # (P + intercepts,)
    state: Buffer  # (1,) of STATE
    vectors: Buffer  # (6, K, n)
    curvatures: Buffer  # (2, max(K + 1, 5), n) in float64: now, and when the factor was formed
    factor: Buffer  # (capacity, capacity): upper triangular, of the free coordinates' Hessian
    side: Buffer  # (1, P + intercepts + 4): for products, and the right side of a solve
    free: Buffer  # (capacity,): the coordinates of the factor, in its order
    near: Buffer  # (P + intercepts,): those that are free, or may soon be
    working: Buffer  # those that may be other than 0
    lambdas: Buffer  # (k, 1), or (k, P)
    rho: Buffer  # (k, P) for a problem to each row; else (0, P)
    starts: Buffer  # (m, P): each of the later rows starts from the solution before it
    coef: Buffer  # (k, P), zeros that receive the solutions
    points: Buffer  # (k,) of POINT

"""The arrays that Python hands to the native functions, which allocate nothing themselves."""

import functools
from typing import Annotated, Any, NamedTuple

import numpy as np

Buffer = Any  # an array, as Numba sees it

# What the table's rows are, and so which loss is minimised.
GRAM = 0  # those of a Gram matrix
GRAM_ROOT = 1  # columns of data, whose products are the Gram matrix
BINOMIAL, POISSON, MULTINOMIAL, COX = 2, 3, 4, 5  # columns of data, under that likelihood

# When Newton's steps may end, here and in `_solve/newton.py`.
LAST_GAIN = 0.01  # of `tol` times the deviance: what the final step may still gain
EXACT = 1e-12  # slopes this small leave only what the data's own rounding hides
PERFECT_FIT = 1e-6  # a deviance below this share of one column's gain counts as that much

# The rows of `Work.vectors`.
OFFSET, ETA, SLOPES, LAST_ETA, FACTORED_ETA, CURVED, MOVE = range(7)


def _record(**fields: Any) -> np.dtype:
    """From a type to the names that have it. The widest come first, so that all are aligned."""
    pairs = [(name, kind) for kind, names in fields.items() for name in names.split()]
    return np.dtype(pairs, align=True)


@functools.cache
def coordinate(dtype: np.dtype) -> np.dtype:
    """One coefficient, or an intercept. It adds `value * table[column]` to its output's `eta`.

    The loss also holds `ridge * value**2 / 2 - rho * value`. `scale` and `limit` are those of
    `Accuracy`. The `members` of a `group` follow one another in every list of coordinates.
    """
    floats = "lower upper limit factor ridge rho scale"  # the problem's; the rest are the solver's
    floats += " value gradient level l1 l2 stiffness allowance tolerance violation slope heading"
    floats += " last_value last_gradient factored_l2 curvature missed"
    floats += " settled descent direction curved wall reached"
    whole = "column output group members"
    return _record(
        **{dtype.name: floats},
        int32=whole,
        bool="is_free is_active is_doubted is_anchor is_redundant",
    )


# One row of data. Cox's are in the order of their risk sets, and `y` weighs their event.
ROW = _record(
    float64="y weight tied_weight tied_share", int32="stratum_first tie_first tie_last unused"
)
POINT = _record(float64="violation", int64="steps")
STATE = _record(
    float64="alpha l1_ratio knot concavity size share strictness eps noise wasted gain"
    " least_allowance small_residuals most_gain",
    int64="kind n_coefficients max_steps max_features most_free n_free n_near n_solved"
    " reference is_wide is_factored is_cautious is_stale is_separated is_saturated has_failed",
)


# Each array is contiguous, and has this type and number of axes. "real" is the table's own type.
Vector = Annotated[Buffer, "real", 1]
Matrix = Annotated[Buffer, "real", 2]
Indices = Annotated[Buffer, np.int32, 1]


class Work(NamedTuple):
    """A problem of P coefficients and K outputs, on k lambdas. The state outlives a call."""

    table: Matrix  # (columns, n)
    rows: Annotated[Buffer, ROW, 1]  # (n,)
    coordinates: Annotated[Buffer, "coordinate", 1]  # (P + intercepts,)
    state: Annotated[Buffer, STATE, 0]
    vectors: Annotated[Buffer, "real", 3]  # (7, K, n)
    curvatures: Annotated[Buffer, float, 3]  # (2, max(K + 1, 7), n): now, and as in the factor
    factor: Matrix  # (capacity, capacity): upper triangular, of the free coordinates' Hessian
    side: Matrix  # (1, P + intercepts + 4): for products, and the right side of a solve
    free: Indices  # (capacity,): the coordinates of the factor, in its order
    near: Indices  # (P + intercepts,): those that are free, or may soon be
    listed: Indices  # the same size, for `combine`
    interrupted: Indices  # (1,): another thread sets it, on Ctrl-C
    working: Indices  # those that may be other than 0
    lambdas: Matrix  # (k, 1), or (k, P)
    rho: Matrix  # (k, P) where each row has its own P rows of the table; else (0, P)
    starts: Matrix  # (m, P): each of the later rows starts from the solution before it
    coef: Matrix  # (k, P), zeros that receive the solutions
    points: Annotated[Buffer, POINT, 1]  # (k,)


class ColumnSums(NamedTuple):
    x: Matrix  # (n, p), with NaN in its gaps
    weights: Vector
    ends: Matrix  # (2, p): receives each column's least value and its greatest
    sums: Annotated[Buffer, float, 2]  # (3, p) zeros: of the powers 0, 1 and 2, about the least


class Standardisation(NamedTuple):
    x: Matrix  # (n, p), with NaN in its gaps
    used: Annotated[Buffer, bool, 1]  # (n,)
    center: Vector  # NaN for a column that maps to 0
    factor: Vector
    z: Matrix  # (n, p): receives the result


class SymmetricProduct(NamedTuple):
    matrix: Matrix  # (p, p)
    vectors: Matrix  # (k, p)
    products: Matrix  # (k, p): receives the result


class PairCounts(NamedTuple):
    counts: Matrix  # (a, b), zeros
    left: Annotated[Buffer, np.uint64, 2]  # (words, a): a bit for each row that is observed
    right: Annotated[Buffer, np.uint64, 2]  # (words, b)
    weights: Vector  # that of the rows of each word


class LanczosSteps(NamedTuple):
    matrix: Matrix  # (p, p)
    basis: Matrix  # (size, p), filled up to `first`
    projection: Matrix  # (size, size)
    remainder: Matrix  # (1, p)
    jitter: Vector  # (p + size,)
    first: Indices  # (1,)
    unit: Vector  # (1,): the matrix is divided by it


class Expectation(NamedTuple):
    """EM's E step, for a normal table. Rows go by their falling number of gaps, at most m."""

    rows: Matrix  # (n, w), centred: each gap holds 0, and receives its mean
    gaps: Annotated[Buffer, np.int32, 2]  # (n, m): each row's, rising
    counts: Indices  # (n,)
    weights: Vector
    precision: Matrix  # (w, w)
    pulls: Matrix  # (n, w): the rows times the precision
    form: Matrix  # (w, w)
    total: Matrix  # (w, w) zeros: with its transpose, the weighted sum of the gaps' covariances C
    variances: Vector  # (n,): receives the trace of `form @ C`
    block: Annotated[Buffer, "real", 3]  # (m, m, lanes)
    slopes: Matrix  # (m, lanes)


class CovarianceSelection(NamedTuple):
    products: Matrix  # (w, w)
    linked: Annotated[Buffer, np.int32, 2]  # (w, w): 1 or 0
    turns: Indices
    covariance: Matrix  # starts as the products
    system: Matrix  # (w, w)
    own: Indices  # (w,)


class SelfTest(NamedTuple):
    table: Matrix
    sums: Annotated[Buffer, float, 1]  # zeros that receive each row's sum of exponentials


# The module and the name of the function that takes each.
FUNCTIONS: dict[Any, tuple[str, str]] = {
    Work: ("points", "solve_points"),
    ColumnSums: ("tables", "sum_columns"),
    Standardisation: ("tables", "standardise"),
    SymmetricProduct: ("tables", "multiply"),
    PairCounts: ("tables", "count_pairs"),
    LanczosSteps: ("tables", "extend_basis"),
    Expectation: ("normal_table", "expect"),
    CovarianceSelection: ("normal_table", "select_covariance"),
}
IN_EVERY_FIT = "points", "tables"  # compiled side by side; another waits until it is called


@functools.cache
def fields(kind: Any, real: np.dtype) -> tuple[tuple[str, np.dtype, int], ...]:
    """Each array's name, type and number of axes."""
    own = {"real": real, "coordinate": coordinate(real)}
    marks = {name: hint.__metadata__ for name, hint in kind.__annotations__.items()}
    return tuple((name, np.dtype(own.get(of, of)), ndim) for name, (of, ndim) in marks.items())

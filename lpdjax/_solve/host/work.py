"""A lasso or an elastic net, laid out as the native solver reads it."""

from typing import Any, NamedTuple

import numpy as np

from lpdjax._moments.gram import DenseGram, FactoredGram, ShrunkGram, StackedGram
from lpdjax._native import layout
from lpdjax._running.arrays import transposed
from lpdjax._solve.likelihood import Likelihood
from lpdjax._solve.problem import Problem

# Past these sizes a Cholesky factor costs more than FISTA's steps. A ridge outdates it sooner.
_MOST_FREE, _MOST_FREE_UNDER_RIDGE = 4096, 512
_NEVER = -1e4  # the linear predictor of a class that does not occur


class _NativeLoss(NamedTuple):
    table: layout.Buffer
    rows: np.ndarray
    offset: np.ndarray  # (K, n)
    coordinates: np.ndarray
    order: np.ndarray | None  # which of a likelihood's rows these are


def work_for(problem: Problem, max_features: int) -> tuple[layout.Work, Any] | None:
    """With the order of a likelihood's rows; or None for what the native solver cannot take."""
    l1_ratio, p = problem.penalty._l1_ratio(), problem.width
    if l1_ratio is None:
        return None
    dtype, accuracy = problem.lam.dtype, problem.accuracy
    state = np.zeros((), layout.STATE)
    describe = _likelihood if isinstance(problem.loss, Likelihood) else _quadratic
    if (described := describe(problem, state)) is None:
        return None
    table, rows, offset, coordinates, order = described
    lower, upper = problem.penalty._bounds()
    coordinates["lower"], coordinates["upper"] = -np.inf, np.inf
    own = coordinates[:p]
    if lower is not None:
        own["lower"], own["upper"] = lower, upper
    own["factor"] = problem.penalty._level(np.ones((1, 1), dtype))  # type: ignore[arg-type]
    own["scale"], own["limit"] = accuracy.column_scale, accuracy.limit
    state["l1_ratio"], state["size"], state["share"] = l1_ratio, accuracy.size, accuracy.share
    state["strictness"], state["eps"] = _strictness(problem), np.finfo(dtype).eps
    state["n_coefficients"], state["max_features"] = p, max_features
    state["max_steps"] = (problem.max_steps - 1) // 2  # as `solve` counts them
    # A lasso frees no more columns than the Hessian's rank, but for a moment.
    rank = p if state["kind"] == layout.GRAM or own["ridge"].any() else offset.size
    most = min(_MOST_FREE, rank + rank // 4 + 64) if l1_ratio == 1 else _MOST_FREE_UNDER_RIDGE
    capacity = min(len(coordinates), most) | 1  # an odd stride spreads the rows over the cache
    vectors = np.zeros((6, *offset.shape), dtype)
    vectors[layout.OFFSET] = offset
    work = layout.Work(
        np.ascontiguousarray(table, dtype),
        rows,
        coordinates,
        state,
        vectors,
        np.zeros((2, max(len(offset) + 1, 5), len(rows))),
        np.empty((capacity, capacity), dtype),
        np.zeros((1, len(coordinates) + 4), dtype),
        np.empty(capacity, np.int32),
        np.empty(len(coordinates), np.int32),
        *[np.empty((0, p), dtype)] * 6,
    )
    return work, order


def _strictness(problem: Problem) -> float:
    """The share of the tolerance to aim at. Where more digits cost little, they are given."""
    if len(problem.lam) == 1 and problem.lam.dtype == np.float64:
        return 1e-5
    return 0.01 if problem.exact else 0.6


def _quadratic(problem: Problem, state: Any) -> _NativeLoss | None:
    loss: Any = problem.loss
    gram = loss.gram
    alpha, ridge = np.ones(()), np.zeros(())
    while isinstance(gram, ShrunkGram):
        alpha, ridge = alpha * gram.alpha, ridge + alpha * gram.ridge
        gram = gram.base
    if isinstance(gram, FactoredGram):
        state["kind"], table, ridge = layout.GRAM_ROOT, gram.factor, ridge + alpha * gram.extra
    elif isinstance(gram, DenseGram):
        state["kind"], table = layout.GRAM, gram.matrix
    elif isinstance(gram, StackedGram):
        state["kind"], table = layout.GRAM, gram.matrices.reshape(-1, problem.width)
    else:
        return None
    coordinates = np.zeros(problem.width, layout.coordinate(problem.lam.dtype))
    coordinates["column"], coordinates["ridge"] = np.arange(problem.width), ridge
    coordinates["rho"], state["alpha"] = loss.rho[0], alpha
    return _NativeLoss(
        table, np.zeros(0, layout.ROW), np.zeros((1, table.shape[1])), coordinates, None
    )


def _likelihood(problem: Problem, state: Any) -> _NativeLoss | None:
    loss: Any = problem.loss
    if loss.family._native_kind is None:
        return None
    state["kind"], state["alpha"] = loss.family._native_kind, 1
    order, fields = loss.family._native_rows(loss.outcome)
    rows = np.zeros(len(order), layout.ROW)
    for name, values in fields.items():
        rows[name] = values
    z, n_outputs = loss.linear.z, loss.linear.n_outputs
    p, n_intercepts = z.shape[1], n_outputs * loss.has_intercept
    table = np.empty((p + 1, len(order)), z.dtype)
    table[p] = 1  # the intercepts' column
    transposed(z, order, out=table[:p])
    coordinates = np.zeros(n_outputs * p + n_intercepts, layout.coordinate(problem.lam.dtype))
    own, intercepts = coordinates[: n_outputs * p], coordinates[n_outputs * p :]
    own["output"], own["column"] = np.divmod(np.arange(len(own)), p)
    offset, curvatures = loss.null[0][0][:, order], loss.null[2][0].sum(axis=1)
    if n_intercepts:
        intercepts["output"], intercepts["column"] = np.arange(n_outputs), p
        intercepts["scale"] = np.sqrt(curvatures)
        intercepts["limit"] = (
            problem.accuracy.share**2 * problem.accuracy.size * intercepts["scale"]
        )
    if n_outputs > 1:
        offset[curvatures == 0] = _NEVER
    return _NativeLoss(table, rows, offset, coordinates, order)

"""A problem, laid out as the native solver reads it."""

from typing import Any, NamedTuple

import numpy as np

from lpdjax._moments.gram import DenseGram, FactoredGram, ShrunkGram, StackedGram
from lpdjax._native import layout
from lpdjax._running.arrays import transposed
from lpdjax._solve.likelihood import UNEXPLAINED, Likelihood
from lpdjax._solve.penalty import Shape
from lpdjax._solve.problem import Problem

# From these supports on, conjugate gradients take over. A ridge outdates a factor sooner, and
# that of many classes costs more to make.
_MOST_FREE, _FEW_FREE = 4096, 384
_NEVER = -1e4  # the linear predictor of a class that does not occur


class _NativeLoss(NamedTuple):
    table: layout.Buffer
    rows: np.ndarray
    offset: np.ndarray  # (K, n)
    coordinates: np.ndarray


def work_for(problem: Problem, max_features: int) -> layout.Work | None:
    """None for a loss or a penalty that the native solver does not know."""
    dtype, accuracy, p = problem.lam.dtype, problem.accuracy, problem.width
    state = np.zeros((), layout.STATE)
    describe = _likelihood if isinstance(problem.loss, Likelihood) else _quadratic
    if (shape := problem.penalty._shape()) is None or not (described := describe(problem, state)):
        return None
    table, rows, offset, coordinates = described
    _describe_penalty(problem, shape, state, coordinates)
    coordinates["scale"][:p], coordinates["limit"][:p] = accuracy.column_scale, accuracy.limit
    state["size"], state["share"] = accuracy.size, accuracy.share
    state["strictness"], state["eps"] = _strictness(problem), np.finfo(dtype).eps
    state["n_coefficients"], state["max_features"] = p, max_features
    state["max_steps"] = (problem.max_steps - 1) // 2  # as `solve` counts them
    # A lasso frees no more columns than the Hessian's rank, but for a moment.
    rank = p if state["kind"] == layout.GRAM else offset.size
    if state["l1_ratio"] == 1 and not state["is_wide"]:
        rank = p if coordinates["ridge"].any() else rank
        most = min(_MOST_FREE, rank + rank // 4 + 64)
        state["most_free"] = min(most, _FEW_FREE) if len(offset) > 1 else most
    else:  # well beyond it, a solve would cost more than the steps that it saves
        state["most_free"] = _FEW_FREE
        most = min(_MOST_FREE, max(2 * rank, _FEW_FREE))
    capacity = min(len(coordinates), most) | 1  # an odd stride spreads the rows over the cache
    vectors = np.zeros((7, *offset.shape), dtype)
    vectors[layout.OFFSET] = offset
    return layout.Work(
        np.ascontiguousarray(table, dtype),
        rows,
        coordinates,
        state,
        vectors,
        np.zeros((2, max(len(offset) + 1, 7), len(rows))),
        np.empty((capacity, capacity), dtype),
        np.zeros((1, len(coordinates) + 4), dtype),
        np.empty(capacity, np.int32),
        *np.empty((2, len(coordinates)), np.int32),
        *[np.empty((0, p), dtype)] * 7,  # what each call brings
    )


def _describe_penalty(problem: Problem, shape: Shape, state: Any, coordinates: Any) -> None:
    penalty, own = problem.penalty, coordinates[: problem.width]
    state["l1_ratio"], state["knot"], state["concavity"], groups = shape
    own["factor"] = penalty._level(np.ones((1, 1), problem.lam.dtype))  # type: ignore[arg-type]
    coordinates["lower"], coordinates["upper"] = -np.inf, np.inf
    if (bounds := penalty._bounds())[0] is not None:
        own["lower"], own["upper"] = bounds
    coordinates["group"], coordinates["members"] = np.arange(len(coordinates)), 1
    if groups is not None:
        own["group"], own["members"] = groups, np.bincount(groups)[groups]
    state["is_wide"] = own["members"].max() > 1 or state["l1_ratio"] == 0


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
    return _NativeLoss(table, np.zeros(0, layout.ROW), np.zeros((1, table.shape[1])), coordinates)


def _likelihood(problem: Problem, state: Any) -> _NativeLoss | None:
    loss: Any = problem.loss
    if loss.family._native_kind is None:
        return None
    state["kind"], state["alpha"] = loss.family._native_kind, 1
    if loss.null_deviance is not None and loss.null_deviance > 0:
        state["most_gain"] = (1 - UNEXPLAINED) * loss.null_deviance / 2
        state["small_residuals"] = 0.2 * np.abs(loss.null[1]).sum()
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
    return _NativeLoss(table, rows, offset, coordinates)

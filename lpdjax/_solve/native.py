"""Hand a lasso or an elastic net to the native solver, which is what the host runs."""

from typing import Any, Self

import numpy as np

from lpdjax._moments.gram import DenseGram, FactoredGram, ShrunkGram, StackedGram
from lpdjax._native import layout
from lpdjax._native.loading import run
from lpdjax._running.arrays import transposed
from lpdjax._running.tracing import is_transformed
from lpdjax._solve.copies import Copies
from lpdjax._solve.likelihood import Likelihood
from lpdjax._solve.loss import Loss
from lpdjax._solve.problem import Problem

# Past these sizes a Cholesky factor costs more than FISTA's steps. A ridge outdates it sooner.
_MOST_FREE, _MOST_FREE_UNDER_RIDGE = 4096, 512
# A larger table is read from memory, so it pays to check its columns once for several lambdas.
_CACHED_BYTES, _BLOCK = 8 << 20, 16
_NEVER = -1e4  # the linear predictor of a class that does not occur


class NativeSolver:
    """One path's solver. It keeps its Cholesky factor from one block of lambdas to the next."""

    def __init__(self, work: layout.Work, loss: Loss, order: Any) -> None:
        self._work, self._loss, self._order, self.failed = work, loss, order, False
        self._failures = 0
        pulls = loss.gradient_at_zero()[0]
        self._copies = Copies(work.table, work.coordinates[: len(pulls)], pulls, work.state["size"])
        large = work.table.nbytes > _CACHED_BYTES
        self.block_size = _BLOCK if large else np.iinfo(np.int32).max
        self.wants_working_set = large and work.state["kind"] != layout.GRAM

    @classmethod
    def of(cls, problem: Problem, max_features: int) -> Self | None:
        """None for what it cannot solve."""
        l1_ratio, p = problem.penalty._l1_ratio(), problem.width
        if is_transformed() or l1_ratio is None:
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
        return cls(work, problem.loss, order)

    def is_ready(self) -> bool:
        """False after a failure, until the arrays have got past it; and for good once full."""
        return not (self.failed or self._is_full())

    def _is_full(self) -> bool:
        return self._work.state["n_free"] == len(self._work.free) < len(self._work.coordinates)

    def to_hand_over(self, most: int) -> int:
        """How many lambdas the arrays should take: at first only the one that failed."""
        return most if self._is_full() else min(most, 1 << min(max(self._failures - 1, 0), 8))

    def last_predictor(self) -> Any:
        """A likelihood's `eta` at the last solution, shape (1, K, n), if it is still at hand."""
        if self.failed or not isinstance(self._loss, Likelihood):
            return None
        eta = np.zeros_like(self._loss.null[0])
        eta[0][:, self._order] = self._work.vectors[layout.ETA]
        return eta

    def solve(self, lam: Any, start: Any, working: Any, rho: Any = None) -> tuple[Any, ...]:
        """The solutions before the first that it cannot certify, their violations and steps.

        The `working` flags come back too, with those of any column that it had in use.
        """
        work, (k, p) = self._work, (len(lam), len(working))
        coordinates, dtype = work.coordinates, work.table.dtype
        working = working | (coordinates["value"][:p] != 0) | coordinates["is_free"][:p]
        working |= start.any(axis=0)
        listed = np.flatnonzero(np.concatenate([working, np.ones(len(coordinates) - p, bool)]))
        work = work._replace(
            working=listed.astype(np.int32),
            lambdas=np.ascontiguousarray(lam, dtype),
            rho=work.rho if rho is None else np.ascontiguousarray(rho, dtype),
            starts=np.ascontiguousarray(start, dtype),
            coef=np.zeros((k, p), dtype),
            points=np.zeros(k, layout.POINT),
        )
        run(work)
        count = int(work.state["n_solved"])
        self.failed = bool(work.state["has_failed"])
        if self.failed:
            self._failures += 1
            coordinates["value"][p:], work.state["is_stale"] = 0, 1
        points, coef = work.points[:count], work.coef[:count]
        if rho is None:
            self._copies.share(coef, lam[:count])
        # In passes, like FISTA's: a solve and a gradient for each step, then the check.
        steps = (2 * points["steps"] + (points["steps"] > 0)).astype(np.int32)
        return coef, points["violation"].astype(dtype), steps, working


def _strictness(problem: Problem) -> float:
    """The share of the tolerance to aim at. Where more digits cost little, they are given."""
    if len(problem.lam) == 1 and problem.lam.dtype == np.float64:
        return 1e-5
    return 0.01 if problem.exact else 0.6


def _quadratic(problem: Problem, state: Any) -> tuple[Any, ...] | None:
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
    return table, np.zeros(0, layout.ROW), np.zeros((1, table.shape[1])), coordinates, None


def _likelihood(problem: Problem, state: Any) -> tuple[Any, ...] | None:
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
    return table, rows, offset, coordinates, order

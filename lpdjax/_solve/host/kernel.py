"""Hand a lasso or an elastic net to the native solver, which is what the host runs."""

from typing import Any, Self

import numpy as np

from lpdjax._native import layout
from lpdjax._native.loading import run
from lpdjax._running.tracing import is_transformed
from lpdjax._solve.host.copies import Copies
from lpdjax._solve.host.work import work_for
from lpdjax._solve.likelihood import Likelihood
from lpdjax._solve.loss import Loss
from lpdjax._solve.problem import Problem

# A larger table is read from memory, so it pays to check its columns once for several lambdas.
_CACHED_BYTES, _BLOCK = 8 << 20, 16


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
        found = None if is_transformed() else work_for(problem, max_features)
        return None if found is None else cls(found[0], problem.loss, found[1])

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

"""One path's native solver, which keeps its Cholesky factor from one round to the next."""

from typing import Any, Self

import numpy as np

from lpdjax._native import layout
from lpdjax._native.loading import is_available, run
from lpdjax._running.interrupts import run_interruptibly
from lpdjax._running.tracing import is_transformed
from lpdjax._solve.host.copies import Copies
from lpdjax._solve.host.work import work_for
from lpdjax._solve.problem import Problem

_CACHED_BYTES = 8 << 20  # a larger table is read from memory
_BRIEF = 50_000  # rows times coefficients; a path on fewer ends within a moment


class NativeSolver:
    def __init__(self, work: layout.Work, gradient: Any) -> None:
        self._work, state, own = work, work.state, work.coordinates[: len(gradient)]
        self.is_large = work.table.nbytes > _CACHED_BYTES and state["kind"] != layout.GRAM
        # Only a convex penalty on single columns is indifferent to how copies share.
        shares = state["concavity"] == 0 and own["members"].max() == 1
        self._copies = Copies(work.table, own, gradient, state["size"]) if shares else None
        self._by_group = np.argsort(work.coordinates["group"], kind="stable").astype(np.int32)

    @classmethod
    def of(cls, problem: Problem, max_features: int) -> Self | None:
        """None for what it cannot solve."""
        if is_transformed() or not is_available(problem.lam.dtype):
            return None
        work = work_for(problem, max_features)
        return None if work is None else cls(work, problem.loss.gradient_at_zero()[0])

    @property
    def has_failed(self) -> bool:
        return bool(self._work.state["has_failed"])

    @property
    def is_saturated(self) -> bool:
        return bool(self._work.state["is_saturated"])

    def solve(self, lam: Any, start: Any, strong: Any, rho: Any = None) -> tuple[Any, ...]:
        """The solutions before the first that it cannot certify, their violations and steps.

        The `strong` flags come back too, with whole groups and every column that was in use.
        """
        work, (k, p) = self._work, (len(lam), len(strong))
        dtype, groups, used = work.table.dtype, work.coordinates["group"], work.coordinates[:p]
        listed = np.ones(len(groups), bool)  # the intercepts always are
        if not strong.all():
            listed[:p] = strong | (used["value"] != 0) | used["is_free"] | start.any(axis=0)
            listed = np.bincount(groups, listed)[groups] > 0
        work = work._replace(
            working=self._by_group[listed[self._by_group]],
            lambdas=np.ascontiguousarray(lam, dtype),
            rho=work.rho if rho is None else np.ascontiguousarray(rho, dtype),
            starts=np.ascontiguousarray(start, dtype),
            coef=np.zeros((k, p), dtype),
            points=np.zeros(k, layout.POINT),
        )
        is_long = p * work.table.shape[1] > _BRIEF
        run_interruptibly(lambda flag: run(work._replace(interrupted=flag)), is_long)
        count = int(work.state["n_solved"])
        points, coef = work.points[:count], work.coef[:count]
        if rho is None and self._copies is not None:
            self._copies.share(coef, lam[:count])
        # In passes, like FISTA's: a solve and a gradient for each step, then the check.
        steps = (2 * points["steps"] + (points["steps"] > 0)).astype(np.int32)
        return coef, points["violation"].astype(dtype), steps, listed[:p]

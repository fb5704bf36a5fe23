"""Share a coefficient equally among exact copies of its column.

Any split is a solution. FISTA finds the equal one by symmetry, and an active-set method one that
rounding chooses, so that neither copy would be selected stably.
"""

from typing import Any

import numpy as np


class Copies:
    """Of the native solver's `table`, given its `coordinates` and the gradient at 0."""

    def __init__(self, table: Any, coordinates: Any, pulls: Any, size: Any) -> None:
        self._table, self._coordinates, self._pulls = table, coordinates, pulls
        self._rounding = 8 * np.finfo(table.dtype).eps
        self._slack = self._rounding * size * coordinates["scale"]
        strengths = np.abs(pulls) / np.where(self._slack > 0, self._slack, np.inf)
        order = np.argsort(strengths)
        # Copies are pulled alike, so they lie in one run of this order.
        self._runs = np.zeros(len(order), np.intp)
        self._runs[order[1:]] = np.cumsum(np.diff(strengths[order]) > 1)
        self._suspected = np.bincount(self._runs)[self._runs] > 1

    def share(self, coef: Any, lam: Any) -> None:
        """In place."""
        suspects = np.flatnonzero(self._suspected)
        for j in suspects[coef[:, suspects].any(axis=0)]:
            copies, signs = self._of(j)
            self._suspected[j] = len(copies) > 1
            if len(copies) > 1 and (lam.shape[1] == 1 or (lam[:, copies] == lam[:, [j]]).all()):
                coef[:, copies] = (coef[:, copies] * signs).mean(axis=1, keepdims=True) * signs + 0

    def _of(self, j: int) -> tuple[Any, Any]:
        """Those that are the same column or its negative, under the same penalty; their signs."""
        others = np.flatnonzero(self._runs == self._runs[j])
        own, rest = self._coordinates[j], self._coordinates[others]
        column, rivals = self._table[own["column"]], self._table[rest["column"]]
        signs = np.copysign(1, rivals @ column).astype(column.dtype)
        gaps = np.abs(rivals - signs[:, None] * column).max(axis=1)
        if np.count_nonzero(same := gaps <= self._rounding * np.abs(column).max()) > 1:
            ends = np.sort(signs * [rest["lower"], rest["upper"]], axis=0)
            same &= (ends == [[own["lower"]], [own["upper"]]]).all(axis=0)
            same &= np.abs(signs * self._pulls[others] - self._pulls[j]) <= self._slack[j]
            for name in ("output", "factor", "ridge"):
                same &= rest[name] == own[name]
        return others[same], signs[same]

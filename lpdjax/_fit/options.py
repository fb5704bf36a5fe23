"""Everything about a fit but its data."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._fit.methods import Method
from lpdjax._moments.observations import Averaging
from lpdjax._running.arrays import index_leaves
from lpdjax._running.record import Record, static
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.path import Stopping
from lpdjax._solve.penalty import Penalty


class Grid(Record):
    """The lambdas, or how to lay them out. Either array may have a leading axis over responses."""

    length: int = static()
    min_ratio: Array | None = None  # () or (q,)
    lambdas: Array | None = None  # (L,) or (q, L)
    may_saturate: bool = static(default=True)  # the user named no lambdas, so may not need them all
    tall_from: int = static(default=1)  # with more rows to a column, a default grid goes deeper

    def of_responses(self, index: Any) -> "Grid":
        def pick(values: Any, ndim: int) -> Any:
            return index_leaves(values, index) if np.ndim(values) > ndim else values

        return self._replace(min_ratio=pick(self.min_ratio, 0), lambdas=pick(self.lambdas, 1))


class FitOptions(Record):
    method: Method
    penalty: Penalty
    family: Family = static()
    averaging: Averaging
    stopping: Stopping
    grid: Grid
    drop_missing_y: bool = static()
    wants_intercepts: bool = static(default=True)  # a replicate is read for its coefficients alone

    @property
    def quadratic(self) -> bool:
        return isinstance(self.family, Gaussian)

    def of_responses(self, index: Any) -> "FitOptions":
        return self._replace(grid=self.grid.of_responses(index))

    def with_max_features(self, most: int | None) -> "FitOptions":
        return self._replace(stopping=self.stopping._replace(max_features=most))

    def on_lambdas(self, lambdas: Any) -> "FitOptions":
        return self._replace(
            grid=self.grid._replace(length=lambdas.shape[-1], min_ratio=None, lambdas=lambdas)
        )

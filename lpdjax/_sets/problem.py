"""One response and the filled rows, standardised and less the covariates."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._running.arrays import take
from lpdjax._running.record import Record, static
from lpdjax._solve.families.family import Family, Outcome

VAGUE = 0.01  # the covariates' prior precision
# An effect's prior scale, for an sd of its column: in sds of a numeric response, and in logs.
_SCALE, _LOG_SCALE = 0.15, 0.3


class SetProblem(Record):
    z: Array  # (n, p)
    low: Array | None  # (n, p): what a shift of 1 takes off z, if the shift is to be learned
    hidden: Array  # (n, p): the variance that each gap leaves
    live: Array  # (p,): the columns that may have an effect
    noisiness: Array  # (p,): what divides each one's evidence, from 1 up
    covariates: Array  # (n, c), the intercept among them
    outcome: Outcome  # the weights add up to what the rows are worth
    shift: Array  # as given, or as the gaps alone suggest
    family: Family = static()

    @property
    def numeric(self) -> bool:
        return self.family.name == "gaussian"

    @property
    def has_noise(self) -> bool:
        """Whether the response's variance is free, and not set by its mean."""
        return self.family.name in ("gaussian", "poisson")

    @property
    def ridge(self) -> float:
        return (_SCALE if self.numeric else _LOG_SCALE) ** -2

    @property
    def least_noise(self) -> float:
        """Of the response's variance. Less would be lost in the rounding of the sweeps."""
        return max(4e3 * float(np.finfo(self.z.dtype).eps), 1e-6)

    def rows(self, shift: Array, columns: Array | None = None) -> Array:
        def some(table: Array) -> Array:
            whole = columns is None or len(columns) == table.shape[1]
            return table if whole else take(table, columns, axis=1)  # type: ignore[arg-type]

        return some(self.z) if self.low is None else some(self.z) - shift * some(self.low)

    def derivatives(self, eta: Array, weights: Array) -> tuple[Array, Array, Any]:
        """The log likelihood's slope and curvature in each row, and the outcome so weighted."""
        outcome = self.family._prepare(self.outcome._replace(weights=weights))
        slopes, curvatures = self.family._derivatives(eta[None, None], outcome, False)
        return -slopes[0, 0], curvatures[0, 0], outcome

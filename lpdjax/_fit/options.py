"""Everything about a fit but its data."""

from typing import Any

from lpdjax._fit.methods import Method
from lpdjax._moments.observations import Averaging
from lpdjax._running.record import Record, static
from lpdjax._solve.path import Stopping
from lpdjax._solve.penalty import Penalty


class FitOptions(Record):
    method: Method
    penalty: Penalty
    averaging: Averaging
    stopping: Stopping
    drop_missing_y: bool = static()
    n_lambdas: int = static()
    lambda_min_ratio: Any = None
    lambdas: Any = None  # (L,), or (q, L) for a grid to each response; None for the default

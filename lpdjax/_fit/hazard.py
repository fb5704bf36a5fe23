"""The baseline hazard of a fitted Cox path."""

from jax import Array

from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import one_response
from lpdjax._fit.scaled_problem import outcome_of
from lpdjax._fit.units import UnscaledPath
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling
from lpdjax._running.arrays import index_leaves
from lpdjax._running.executor import stage
from lpdjax._running.linalg import matmul
from lpdjax._solve.families.baseline import Baseline
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Outcome


def baseline_of(rows: Rows, unscaled: UnscaledPath, options: FitOptions, family: Cox) -> Baseline:
    """For a row at the columns' centres. `unscaled` has its axis over the one response."""
    unscaled = index_leaves(unscaled, 0)
    x = fitted_rows(one_response(rows, options), unscaled, options)
    outcome = outcome_of(rows.y, rows.weights, rows.annotations)
    return index_leaves(
        _baseline(x, outcome, unscaled.scaling, unscaled.solution.coef, family), None
    )


def fitted_rows(rows: Rows, unscaled: UnscaledPath, options: FitOptions) -> Array:
    """The filled rows behind one response's path."""
    fill = options.method._fill(rows)
    # After `auto`, the path says how far its winner lowered the shared fill.
    filler = fill.filler._replace(lowering=unscaled.lowering)
    return fill._replace(filler=filler).lowered_rows(rows.x)


@stage("family")
def _baseline(x: Array, outcome: Outcome, scaling: Scaling, coef: Array, family: Cox) -> Baseline:
    eta = matmul(coef[:, 0] * scaling.scale[None], scaling.apply(x, outcome.weights > 0).T)
    return family._baseline(eta if outcome.offset is None else eta + outcome.offset.T, outcome)

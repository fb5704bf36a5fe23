"""`infer`."""

from typing import Any

import numpy as np

from lpdjax._fit.responses import one_response
from lpdjax._infer.debias import debias
from lpdjax._infer.pilot import fit_pilot
from lpdjax._infer.sample import FEWEST_ROWS, sample_of
from lpdjax._infer.significance import significance
from lpdjax._input.arguments import Arguments
from lpdjax._input.columns import read_columns
from lpdjax._input.data import check_enough_responses, one_response_of
from lpdjax._input.outcomes import FAMILIES
from lpdjax._input.resampling import read_groups
from lpdjax._options.checks import check_range, read_named
from lpdjax._results.interval_notices import warn_of_intervals
from lpdjax._results.intervals import Intervals
from lpdjax._running.arrays import namespace
from lpdjax._running.delivery import deliver
from lpdjax._running.derivatives import not_differentiable
from lpdjax._running.tracing import is_eager
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian

_FEWEST_GROUPS = 4


@not_differentiable
def infer(
    X: Any,
    mask: Any,
    y: Any,
    level: Any = 0.95,
    columns: Any = None,
    *,
    groups: Any = None,
    weights: Any = None,
    family: Any = "gaussian",
    tol: Any = 1e-4,
    max_iter: Any = 20_000,
    compile: bool | None = None,
    progress: bool = True,
) -> Intervals:
    """Confidence intervals, p-values and false discovery rates for a linear model's coefficients.

    It debiases a lasso with the moments of what was observed, so nothing is imputed, and the
    standard errors carry the noise of the gaps and allow unequal error variances. It assumes that
    the gaps fall completely at random and, unless rows far outnumber columns, that few
    coefficients are large. It warns where the data speak against either.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 30))
        >>> y = 2 * X[:, 3] + rng.normal(size=200)
        >>> found = lpdjax.infer(X, rng.random(X.shape) < 0.9, y)
        >>> np.flatnonzero(found.q_value <= 0.05).tolist()
        [3]

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: Shape (n,), numeric. Rows where it is NaN are left out.
        level: The chance that an interval covers its coefficient.
        columns: The names or positions of the columns to report, or p booleans; by default all.
            The others are still adjusted for. Choose them before you look at y.
        groups: One label a row. The errors of rows with one label, such as a patient's, may be
            correlated in any way.
        weights: One number a row, not negative. They weight the estimate as in `fit_path`, but
            only their ratios count: a weight of 2 is not the evidence of two rows.
        family: Only "gaussian".
        tol: The lassos' tolerance, as in `fit_path`.
        max_iter: The most steps of one lasso.
        compile: As in `fit_path`.
        progress: As in `fit_path`.
    """
    _check_family(family)
    check_range("level", level, lambda v: (v > 0) & (v < 1), "between 0 and 1, as in 0.95")
    if level is None:
        raise TypeError("level must be numeric, got None.")
    arguments = Arguments(
        weights=weights, tol=tol, max_iter=max_iter, compile=compile, progress=progress
    )
    data = one_response_of(arguments.read(X, mask, y), "infer")
    check_enough_responses(data, FEWEST_ROWS, "infer")
    codes = read_groups(groups, data, _FEWEST_GROUPS, "infer")
    shape, names = data.x.values.shape, data.x.names
    positions = read_columns(columns, names, shape[1])
    if columns is not None:
        names = tuple(j if names is None else names[j] for j in positions.tolist())
    options = arguments.options_for(data)
    stopping, batching = (
        options.stopping._replace(widen=True),
        arguments.batching(options, data, "batch"),
    )
    with arguments.executing(data.given, shape):
        rows = one_response(data.rows(data.terms(center=True)), options)
        sample, grams = sample_of(rows, codes)
        if is_eager(sample) and not sample.y.any():
            raise ValueError("y is constant in the rows used, so there is nothing to explain.")
        pilot = fit_pilot(sample, grams, stopping)
        found = debias(sample, grams, pilot, positions, stopping, batching)
        level = namespace(level).asarray(level, found.coef.dtype)
        lower, upper, p_value, q_value = significance(found.coef, found.se, found.df, level)
        result = Intervals(
            **vars(found),
            lower=lower,
            upper=upper,
            p_value=p_value,
            q_value=q_value,
            level=level,
            n_rows=(rows.weights > 0).sum(dtype=np.int32),
            names=names,
        )
        if is_eager(found):
            warn_of_intervals(result, sample, grams, pilot, data.x.names)
    return deliver(result, data.x.dtype)


def _check_family(family: Any) -> None:
    family = read_named("family", family, Family, FAMILIES)
    if not isinstance(family, Gaussian):
        raise ValueError(
            f"infer needs a numeric response: its intervals rest on the moments of least squares, "
            f"which the {family.name} family lacks. Use stability_selection, which bounds the "
            "false selections for every family."
        )

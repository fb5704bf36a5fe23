"""`infer`."""

from __future__ import annotations

import dataclasses

import numpy as np
from jax.typing import ArrayLike

from lpdjax._base.aliases import (
    ColumnsLike,
    GroupsLike,
    MaskLike,
    NumbersLike,
    ResponseLike,
    TableLike,
)
from lpdjax._base.doors import phrase, term
from lpdjax._calls.findings import (
    check_level,
    covariate_flags,
    name_of,
    names_at,
    read_always,
    steps_of,
    unrounded,
)
from lpdjax._fit.imputation import ConditionalFill
from lpdjax._fit.methods import Method
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import one_response
from lpdjax._infer.debias import debias
from lpdjax._infer.filled.estimates import estimate, working_bytes
from lpdjax._infer.flags import FEWEST_ROWS, Estimates
from lpdjax._infer.pilot import fit_pilot
from lpdjax._infer.randomness import gap_evidence
from lpdjax._infer.sample import sample_of
from lpdjax._infer.significance import significance
from lpdjax._input.arguments import METHODS, Arguments
from lpdjax._input.columns import read_columns
from lpdjax._input.data import Data, NamesAndOffsets, check_enough_responses, one_response_of
from lpdjax._input.frames import TooLargeError
from lpdjax._input.resampling import read_groups
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import describe
from lpdjax._results.interval_notices import (
    warn_of_filled,
    warn_of_gaps,
    warn_of_intervals,
    warn_of_moments,
)
from lpdjax._results.intervals import Intervals
from lpdjax._results.notices import warn_of_raw_values
from lpdjax._running.arrays import cast_floats, index_leaves, namespace
from lpdjax._running.delivery import deliver
from lpdjax._running.derivatives import not_differentiable
from lpdjax._running.memory import device_bytes
from lpdjax._running.tracing import fetch, is_eager
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.poisson import Poisson

_FEWEST_GROUPS = 4


@not_differentiable
def infer(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    level: ArrayLike = 0.95,
    columns: ColumnsLike | None = None,
    *,
    groups: GroupsLike | None = None,
    weights: NumbersLike | None = None,
    family: Family | str = "gaussian",
    method: Method | str | None = None,
    offset: NumbersLike | None = None,
    always: ColumnsLike | None = None,
    tol: ArrayLike = 1e-4,
    max_iter: ArrayLike = 20_000,
    compile: bool | None = None,
    progress: bool = True,
) -> Intervals:
    """Confidence intervals, p-values and false discovery rates for a model's coefficients.

    Each is the effect of one column with the others held fixed, for p below or above n. Unless
    rows far outnumber columns, it assumes that few coefficients are large. A coefficient that the
    data cannot bound gets an infinite interval and a note.

    With `method="lpd"` it debiases a lasso with the moments of what was observed. That needs a
    numeric response and gaps that fall completely at random, and works under `jit` and `vmap`.
    With a method that fills, it judges each column on the rows where it was seen, and fills the
    others. That suits every family, and gaps that depend on other columns, on the class or on a
    detection limit. It cannot be traced.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(300, 30))
        >>> sick = 1.5 * X[:, 3] + rng.logistic(size=300) > 0
        >>> found = lpdjax.infer(X, X > -1, sick, family="binomial", method="censored")
        >>> int(np.argmin(found.q_value))
        3
        >>> bool(found.ratio_lower[3] < np.exp(1.5) < found.ratio_upper[3])
        True

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: One response, as in `fit_path`. Rows that lack it are left out.
        level: The chance that an interval covers its coefficient.
        columns: The names or positions of the columns to report, or p booleans; by default all.
            The others are still adjusted for. Choose them before you look at y.
        groups: One label a row. The errors of rows with one label, such as a patient's, may be
            correlated in any way.
        weights: One number a row, not negative. They weight the estimate as in `fit_path`, but
            only their ratios count: a weight of 2 is not the evidence of two rows.
        family: As in `fit_path`. Later classes are compared with the first.
        method: "lpd", "calibrated" or a censored one. By default "calibrated", and for a numeric
            response "lpd"; but if its gaps are plainly not random, an eager call goes on with a
            fill, and warns. Any repair of the moments means "lpd", since the estimates use the
            moments unrepaired.
        offset: As in `fit_path`.
        always: Columns, named as in `columns`, that every estimate adjusts for, such as age and
            batch. Any other is adjusted for only where the data show a need.
        tol: The lassos' tolerance, as in `fit_path`.
        max_iter: The most iterations of one lasso, as in `fit_path`.
        compile: As in `fit_path`. With a fill, only the fill and the lasso are compiled.
        progress: As in `fit_path`.

    Returns:
        An `Intervals`. Its `coef` is on the link scale, and `ratio` is the odds, rate or hazard
        ratio.

    References:
        Zhang and Zhang (2014). Confidence intervals for low dimensional parameters in high
        dimensional linear models. JRSS B 76, 217-242.

        Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with
        multi-stage samples. Survey Methodology 28, 169-181.
    """
    check_level(level)
    arguments = Arguments(
        weights=weights,
        family=family,
        method=method,
        offset=offset,
        tol=tol,
        max_iter=max_iter,
        compile=compile,
        progress=progress,
    )
    data = one_response_of(arguments.read(X, mask, y), "infer")
    options = arguments.options_for(data)
    _check_method(options, is_eager(data.arrays) and is_eager((groups, options)))
    purpose = phrase("infer", command="An interval")
    check_enough_responses(data, FEWEST_ROWS, purpose)
    shape, names = data.x.values.shape, data.x.names
    request = _Request(
        data,
        None if groups is None else read_groups(groups, data, _FEWEST_GROUPS, purpose),
        read_columns(columns, names, shape[1]),
        read_always(always, data),
    )
    with arguments.executing(shape):
        rows = one_response(data.rows(terms := data.terms(center=True)), options)
        _check_response(rows, options)
        used: Estimates | Method = options.method
        if options.method.corrects_moments:
            used = _from_moments(rows, request, options, arguments)
        if isinstance(used, Method):
            options = options._replace(method=used)
            used = _from_filled_rows(rows, terms, request, options)
        result = _result(used, level, rows, request, options, named=columns is not None)
        if is_eager(result):
            warn_of_intervals(result, rows, request.groups)
    return deliver(result, data.x.dtype)


@dataclasses.dataclass(frozen=True)
class _Request:
    data: Data
    groups: np.ndarray | None
    columns: np.ndarray
    always: np.ndarray


def _check_method(options: FitOptions, eager: bool) -> None:
    if options.method.corrects_moments:
        return
    if not isinstance(options.method, ConditionalFill):
        raise ValueError(
            f"infer cannot use {type(options.method).__name__}(): such a fill credits a signal to "
            'the columns that are like it, so the intervals would miss. Use method="calibrated" '
            'or "censored".'
        )
    if not eager:
        raise TypeError(
            'Under jit and vmap, infer works only for a numeric response with method="lpd". '
            "Intervals from filled rows choose their shapes from the data, so call it outside, "
            "in a loop."
        )


def _check_response(rows: Rows, options: FitOptions) -> None:
    if not is_eager(rows):
        return
    y = describe(*fetch((rows.y, rows.weights)))
    if not y.varies and (
        options.quadratic or (isinstance(options.family, Poisson) and y.high == 0)
    ):
        raise ValueError(
            f"{term('y', first=True)} is constant in the rows used, so there is nothing to explain."
        )


def _from_moments(
    rows: Rows, request: _Request, options: FitOptions, arguments: Arguments
) -> Estimates | Method:
    """The estimates; or a method to go on with, if none was named and the gaps are not random."""
    sample, grams = sample_of(rows, request.groups)  # type: ignore[arg-type]
    names, stopping = request.data.x.names, options.stopping._replace(widen=True)
    if (
        is_eager((sample, options))
        and (evidence := gap_evidence(*fetch((sample, grams)))).not_random
    ):
        remedy = "censored" if evidence.like_a_limit else "calibrated"
        warn_of_gaps(evidence, names, remedy, going_on=arguments.method is None)
        if arguments.method is None:
            return METHODS[remedy]
    pilot = fit_pilot(sample, grams, stopping, request.always)
    batching = arguments.batching(options, request.data, "batch")
    if is_eager(pilot):
        warn_of_moments(grams, pilot, names)
    return debias(sample, grams, pilot, request.columns, stopping, batching)


def _from_filled_rows(
    rows: Rows, terms: NamesAndOffsets, request: _Request, options: FitOptions
) -> Estimates:
    data = request.data
    _check_memory(rows, request, options)
    covariates = covariate_flags(data, request.always)
    rows = options.method._learn(rows, covariates)  # type: ignore[arg-type]
    warn_of_raw_values(rows, options.method, terms)
    options = options._replace(stopping=options.stopping._replace(widen=True))
    found = estimate(rows, options, request.groups, request.columns, request.always)
    warn_of_filled(found, data.x.names, data.outcome.classes)
    return found.estimates if options.family._n_outputs > 1 else index_leaves(found.estimates, 0)


def _check_memory(rows: Rows, request: _Request, options: FitOptions) -> None:
    n, classes = int(np.count_nonzero(rows.weights)), options.family._n_outputs
    needed = working_bytes(n, rows.x.shape[1], max(classes - 1, 1), request.groups is not None)
    if classes > 2 and needed > (available := device_bytes(host=True) or np.inf):
        raise TooLargeError(
            f"Intervals for {classes} classes on {n:,} rows need {needed / 1e9:,.1f} GB, and the "
            f"memory is {available / 1e9:,.1f} GB. Merge classes, or compare two at a time."
        )


def _result(
    found: Estimates,
    level: ArrayLike,
    rows: Rows,
    request: _Request,
    options: FitOptions,
    named: bool,
) -> Intervals:
    data, names = request.data, request.data.x.names
    eager = is_eager((found, level))
    if eager:  # a p-value can be far smaller than float32 holds
        found = cast_floats(fetch(found), np.float64)
    level = namespace(level).asarray(fetch(level), found.coef.dtype)
    lower, upper, *chances = significance(found.coef, found.se, found.df, level)
    chances = list(map(unrounded, chances)) if eager else chances
    return Intervals(
        **vars(found),
        lower=lower,
        upper=upper,
        p_value=chances[0],
        q_value=chances[1],
        level=level,
        n_rows=(rows.weights > 0).sum(dtype=np.int32),
        names=names_at(names, request.columns) if named else names,
        family=options.family,
        method=name_of(options.method),
        always=names_at(names, request.always),
        classes=data.outcome.classes,
        units=None if options.quadratic else steps_of(data, rows, request.columns),
    )

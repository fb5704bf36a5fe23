"""`credible_sets`."""

from __future__ import annotations

import dataclasses

import numpy as np
from jax import Array
from jax.sharding import Mesh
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
from lpdjax._base.warning import ConvergenceWarning, DataWarning, warn
from lpdjax._base.wording import labels, listing
from lpdjax._calls.findings import check_level, covariate_flags, names_at, read_always
from lpdjax._fit.imputation import Censored, ConditionalFill
from lpdjax._fit.methods import Method
from lpdjax._input.arguments import METHODS, Arguments
from lpdjax._input.data import Data, check_enough_responses
from lpdjax._input.resampling import read_groups, read_seed
from lpdjax._options.checks import check_count, read_named
from lpdjax._results.credible_sets import CredibleSets
from lpdjax._results.notices import warn_of_raw_values
from lpdjax._running.arrays import namespace
from lpdjax._running.delivery import deliver
from lpdjax._running.derivatives import not_differentiable
from lpdjax._running.jobs import run_jobs
from lpdjax._running.record import fields_of
from lpdjax._running.tracing import fetch, if_concrete
from lpdjax._sets.chains import MOST_EFFECTS, N_CHAINS
from lpdjax._sets.posterior import PILOT_DRAWS, Posterior
from lpdjax._sets.table import SharedRows, filled_table, posterior_for
from lpdjax._solve.families.family import Family

_FEWEST_ROWS = 6
_DISAGREEMENT = 0.1  # a standard error; chains that are stuck half and half have 0.13


@not_differentiable
def credible_sets(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    key: int | Array | None = None,
    *,
    family: Family | str = "gaussian",
    method: Method | str | None = None,
    always: ColumnsLike | None = None,
    level: ArrayLike = 0.95,
    groups: GroupsLike | None = None,
    weights: NumbersLike | None = None,
    offset: NumbersLike | None = None,
    n_draws: int = 1024,
    compile: bool | None = None,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> CredibleSets:
    """Find small sets of alike columns, each of which holds a signal with 95% probability.

    This is fine-mapping, for data with missing values. Among columns that move together no single
    one can be shown to matter, but a set can: "HER2, or its phosphorylated form". The model is
    SuSiE's sum of single effects, with their number learned. It is sampled, on rows whose gaps are
    imputed from the other columns. It works under `jit` and `vmap`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 30))
        >>> sick = 2 * X[:, 3] + rng.logistic(size=200) > 0
        >>> lpdjax.credible_sets(X, X > -1, sick, family="binomial").sets
        [(3,)]

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: As in `fit_path`. A row is left out for a response that it lacks.
        key: A JAX key or an integer; None is 0. One key gives one answer on one executor.
        family: As in `fit_path`, but not "multinomial".
        method: "calibrated" or a censored one. By default, or with "auto", how far to move the
            fill down is learned, from the gaps and from how well the response is fitted.
        always: The names or positions of columns that are always in the model, such as age and
            batch, or p booleans. They are in no set.
        level: The chance that a set holds a signal.
        groups: One label a row, such as the patient. The rows of a group together count as one
            row, which is cautious unless they are near copies.
        weights: One number a row, not negative. Only their ratios count, as in `infer`.
        offset: As in `fit_path`.
        n_draws: How many draws to keep, over all 16 chains.
        compile: As in `fit_path`.
        chunk_size: As in `fit_path`.
        mesh: As in `fit_path`; the responses are spread over it.
        progress: As in `fit_path`.

    Returns:
        A `CredibleSets`.

    References:
        Wang, Sarkar, Carbonetto and Stephens (2020). A simple new approach to variable selection
        in regression, with application to genetic fine mapping. JRSS B 82(5).

        Spector and Janson (2025). Controlled discovery and localization of signals via Bayesian
        linear programming. Journal of the American Statistical Association 120(549).
    """
    check_level(level)
    check_count("n_draws", n_draws, minimum=N_CHAINS * PILOT_DRAWS)
    fill = _read_method(method)
    arguments = Arguments(
        weights=weights,
        family=family,
        method=fill or Censored(),
        offset=offset,
        compile=compile,
        chunk_size=chunk_size,
        mesh=mesh,
        progress=progress,
    )
    data = arguments.read(X, mask, y)
    _check_family(data)
    options, purpose = arguments.options_for(data), "A credible set"
    check_enough_responses(data, _FEWEST_ROWS, purpose)
    covariates, seed = read_always(always, data), read_seed(key)
    codes = None if groups is None else read_groups(groups, data, _FEWEST_ROWS, purpose)
    batching = dataclasses.replace(arguments.batching(options, data, "response"), threaded=False)
    with arguments.executing(data.x.values.shape, data.y.values.shape[1]):
        rows = data.rows(terms := data.terms(center=True))
        # A row with no response still teaches the fill.
        rows = options.method._learn(rows, covariate_flags(data, covariates))  # type: ignore[arg-type]
        if fill is not None:
            warn_of_raw_values(rows, options.method, terms)
        table = SharedRows(
            rows._replace(calibration=None),
            filled_table(rows, options.method, learns_shift=fill is None),  # type: ignore[arg-type]
            always=covariates.astype(np.int32),  # type: ignore[arg-type]
            groups=codes,
            seed=seed,
            level=namespace(level).asarray(fetch(level), data.dtype),
            family=options.family,
            n_draws=-(-n_draws // N_CHAINS),
        )
        found, n_seen, n_rows = run_jobs(posterior_for, table, np.arange(rows.y.shape[1]), batching)
        _warn_of(found, rows.calibration.converged, data)
        result = _result(found, n_seen, n_rows, table, data, covariates)
    return deliver(result, data.x.dtype, data.single)


def _read_method(method: Method | str | None) -> ConditionalFill | None:
    if method is None or (isinstance(method, str) and method == "auto"):
        return None
    fill = read_named("method", method, Method, METHODS)
    if not isinstance(fill, ConditionalFill):
        raise ValueError(
            f"credible_sets cannot use {type(fill).__name__}(). Its sets need each gap's expected "
            'value given the rest of its row: use method="calibrated" or "censored", or name none.'
        )
    return fill


def _check_family(data: Data) -> None:
    if data.outcome.family.name == "multinomial":
        raise ValueError(
            "Credible sets are for numbers, two classes, counts and survival times, and not for "
            "the multinomial family. Compare two classes at a time, or one with the rest"
            + phrase(', with family="binomial".', command=".")
        )


def _result(
    found: Posterior,
    n_seen: Array,
    n_rows: Array,
    table: SharedRows,
    data: Data,
    always: np.ndarray,
) -> CredibleSets:
    fields = fields_of(found)
    agree = namespace(found).max(found.error, axis=-1) <= _DISAGREEMENT
    del fields["n_live"]
    return CredibleSets(
        converged=agree & fields.pop("settled") & ~fields.pop("crowded"),
        **fields,
        n_seen=n_seen,
        level=table.level + 0 * found.shift,
        n_rows=n_rows,
        names=data.x.names,
        response_names=data.y.names,
        family=table.family,
        always=names_at(data.x.names, always),
        classes=data.outcome.classes,
    )


@if_concrete
def _warn_of(found: Posterior, filled: Array, data: Data) -> None:
    found = fetch(found)

    def which(flags: Array) -> str:
        return "" if data.single else f" for {listing(labels(data.y.names, np.flatnonzero(flags)))}"

    if not filled:
        warn("The fill did not converge, so the credible sets may be off.", ConvergenceWarning)
    if (idle := found.n_live == 0).any():
        warn(
            f"No column could enter a set{which(idle)}: {term('y')} or every column is constant, "
            "given the covariates.",
            DataWarning,
        )
    if found.crowded.any():
        warn(
            f"More than {MOST_EFFECTS} columns have an effect{which(found.crowded)}, and the "
            "chains hold no more. Some sets are missing, and the others may be too sure.",
            ConvergenceWarning,
        )
    elif not found.settled.all():
        warn(
            f"The fit did not settle{which(~found.settled)}, so the sets may be wrong. Look for "
            "outliers, and for a column that all but determines the response.",
            ConvergenceWarning,
        )
    elif (apart := ~(found.error <= _DISAGREEMENT)).any():
        columns = listing(labels(data.x.names, np.flatnonzero(apart.any(axis=0))), 5)
        warn(
            f"The chains disagree{which(apart.any(axis=1))} on whether {columns} has an effect, so "
            "those probabilities are rough. " + phrase("Raise n_draws.", command=""),
            ConvergenceWarning,
        )

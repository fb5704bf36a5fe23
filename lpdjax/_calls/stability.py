"""`stability_selection`."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from lpdjax._base.aliases import GroupsLike, MaskLike, NumbersLike, ResponseLike, TableLike
from lpdjax._base.doors import phrase
from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import counted, labels, listing
from lpdjax._calls.learning import learn
from lpdjax._calls.replicates import each_response, read_replicated, response_names
from lpdjax._fit.methods import Method
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import Data
from lpdjax._options.checks import check_choice, check_count, check_positive
from lpdjax._resample.bounds import ASSUMPTIONS, complete_triple, error_bound
from lpdjax._resample.draws import Draws
from lpdjax._resample.replicates import Resampling, half_sample_replicate
from lpdjax._results.class_notices import warn_of_rare_classes
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.notices import warn_of_data, warn_of_status
from lpdjax._results.selection import Stability, check_cutoff, reaches, top_frequencies
from lpdjax._results.separation_notices import warn_of_separation
from lpdjax._running.arrays import index_leaves, stack_leaves
from lpdjax._running.delivery import deliver
from lpdjax._running.derivatives import not_differentiable
from lpdjax._running.jobs import run_jobs
from lpdjax._running.tracing import fetch, if_concrete, is_traced
from lpdjax._solve.families.family import Family
from lpdjax._solve.group import GroupLasso
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import Status


@not_differentiable
def stability_selection(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    key: int | Array | None = None,
    q: int | None = None,
    cutoff: float | None = None,
    pfer: float | None = None,
    *,
    n_pairs: int = 50,
    assumption: Literal["none", "unimodal", "r-concave"] = "none",
    groups: GroupsLike | None = None,
    lambdas: ArrayLike | None = None,
    n_lambdas: int = 100,
    lambda_min_ratio: ArrayLike | None = None,
    tol: ArrayLike = 1e-4,
    max_iter: int | Array = 20_000,
    standardize: bool = True,
    fit_intercept: bool = True,
    missing_y: Literal["drop", "ipw"] = "drop",
    weights: NumbersLike | None = None,
    probabilities: NumbersLike | Literal["independent"] | None = None,
    method: Method | str | None = None,
    penalty: Penalty | str = "lasso",
    family: Family | str = "gaussian",
    offset: NumbersLike | None = None,
    compile: bool | None = None,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> Stability:
    """Keep the columns that enter the path early on most half-samples, with an error bound.

    Give two of `q`, `cutoff` and `pfer`, and the third follows. Each half-sample selects the
    first q columns of its own path, and keeps classes and events in proportion. The options that
    are not listed here are those of `fit_path`.

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: Shape (n,), or (n, q) for many responses, which share the fill. The bound is for each.
        key: A JAX key or an integer. None is a fixed seed.
        q: The most columns that one half-sample selects, with any unpenalised ones. The bound
            leaves those out, and excluded ones too: it is about the columns that compete.
        cutoff: The share of the half-samples that must select a column; above 0.5, unless the
            assumption is "r-concave".
        pfer: The most false selections to expect.
        n_pairs: The number of complementary pairs of half-samples.
        assumption: The bound behind `pfer`: "none" (Meinshausen and Bühlmann 2010), or the
            tighter "unimodal" and still tighter "r-concave" (Shah and Samworth 2013).
        groups: One label a row. Rows with one label, such as a patient's, stay in one half. The
            bound needs this wherever rows are not independent.

    Returns:
        The selected columns, each column's frequency, and the bound on false selections.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> stable = lpdjax.stability_selection(X, rng.random(X.shape) < 0.9, y, q=1, cutoff=0.75)
        >>> stable.columns, round(stable.pfer, 2)
        ([3], 0.25)

    References:
        Meinshausen and Bühlmann (2010). Stability selection. Journal of the Royal Statistical
        Society B 72(4).

        Shah and Samworth (2013). Variable selection with error control: another look at stability
        selection. Journal of the Royal Statistical Society B 75(1).
    """
    check_count("n_pairs", n_pairs)
    arguments = Arguments(
        lambdas=lambdas,
        n_lambdas=n_lambdas,
        lambda_min_ratio=lambda_min_ratio,
        tol=tol,
        max_iter=max_iter,
        standardize=standardize,
        fit_intercept=fit_intercept,
        missing_y=missing_y,
        weights=weights,
        probabilities=probabilities,
        method=method,
        penalty=penalty,
        family=family,
        offset=offset,
        compile=compile,
        chunk_size=chunk_size,
        mesh=mesh,
        progress=progress,
        n_fits=2 * n_pairs,
    )
    data, draws = read_replicated("stability_selection", arguments, X, mask, y, key, groups)
    return select_stable(data, arguments, draws, Control(q, cutoff, pfer, n_pairs, assumption))


class Control(NamedTuple):
    """The error control, as the caller gave it."""

    q: int | None
    cutoff: float | None
    pfer: float | None
    n_pairs: int
    assumption: str


def select_stable(
    data: Data, arguments: Arguments, draws: Draws, control: Control, may_be_empty: bool = False
) -> Stability:
    options, p = arguments.options_for(data), data.x.values.shape[1]
    n_pairs, assumption = control.n_pairs, control.assumption
    _check_control(control, p)
    free, competing = column_roles(options.penalty, p)
    _warn_of_no_room(control.q, int(free.sum()), p)
    if not competing.any() or (control.q or p) <= free.sum():  # nothing competes for a place
        free, competing = np.zeros(p, bool), np.ones(p, bool)
    n_free, n_competing = int(free.sum()), int(competing.sum())
    places, cutoff, pfer = complete_triple(
        control.q and min(int(control.q) - n_free, n_competing),
        control.cutoff and float(control.cutoff),
        control.pfer,
        n_competing,
        n_pairs,
        assumption,
    )
    q = int(control.q or places + n_free)
    _warn_of_large_groups(options.penalty, q)
    stopping = options.stopping._replace(
        max_features=q * options.family._n_outputs, keep_overshoot=True
    )
    options = options._replace(stopping=stopping)
    batching = arguments.batching(options, data, "half-sample")
    with arguments.executing(data.x.values.shape, data.y.values.shape[1]):
        terms = data.terms(options.averaging.center)
        rows = learn(data.rows(terms), terms, options)
        plans = [Resampling(each, options, draws) for each in each_response(rows, options)]
        indices = np.arange(2 * n_pairs)
        halves = stack_leaves(
            [run_jobs(half_sample_replicate, plan, indices, batching) for plan in plans]
        )
        frequency = halves.selected.astype(data.x.dtype) / (2 * n_pairs)
        n_failed = (halves.status != Status.CONVERGED.value).sum(axis=1, dtype=np.int32)
        selected = reaches(frequency, cutoff)
        taken: float = places
        if n_free and not is_traced(halves):
            # Where an unpenalised column was constant, another took its place.
            taken = max(
                places, int(fetch(halves.selected)[:, competing].sum(axis=1).max()) / (2 * n_pairs)
            )
            pfer = error_bound(taken, cutoff, n_competing, n_pairs, assumption)
        result = Stability(
            frequency,
            selected,
            halves.status,
            n_failed,
            q,
            cutoff,
            pfer,
            assumption,
            data.x.names,
            _contest=(taken, n_competing),
            response_names=response_names(data),
        )
        result = index_leaves(result, 0) if data.single else result
        if not is_traced(halves):
            _warn_of_selection(
                result, plans[0]._replace(rows=plans[0].rows if data.single else rows), data
            )
            if not may_be_empty:
                _warn_of_no_selection(result)
    return deliver(result)


def column_roles(penalty: Penalty, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Which columns are unpenalised, and which compete for a place. The rest are excluded.

    Traced factors cannot be read, so every column then counts as competing.
    """
    if is_traced(penalty):
        return np.zeros(p, bool), np.ones(p, bool)
    scaled = fetch(penalty)._scaled(np.ones(p))
    level, (lower, upper) = np.ravel(scaled._level(np.ones((1, p)))), scaled._bounds()
    allowed = np.isfinite(level) & (True if lower is None else np.ravel(lower != upper))
    return allowed & (level == 0), allowed & (level > 0)


def _warn_of_no_room(q: int | None, n_free: int, p: int) -> None:
    if q is not None and q <= n_free < p:
        warn(
            f"q={q} counts the {counted(n_free, 'unpenalised column')}, which leaves no room "
            "for another. Raise q.",
            DataWarning,
        )


@if_concrete
def _warn_of_large_groups(penalty: Penalty, q: int) -> None:
    if not isinstance(penalty, GroupLasso):
        return
    sizes = np.bincount(np.asarray(penalty.groups))
    if large := [
        f"{name} ({sizes[i]} columns)"
        for i in np.flatnonzero(sizes > q).tolist()
        for name in labels(penalty._labels, [i])
    ]:
        warn(
            f"q={q} counts columns, so these groups are too large ever to be selected: "
            f"{listing(large)}. Raise q to at least {sizes.max()}, or split them.",
            DataWarning,
        )


def _warn_of_selection(result: Stability, plan: Resampling, data: Data) -> None:
    # The half-samples' shrinks are not kept, so the warnings describe all the rows.
    rows, options, names = plan.rows, plan.options, result.names
    predictors = options.method._predictors(rows, options.averaging, quadratic=False)
    live, shrinkage = index_leaves((predictors.scaling.live, predictors.shrinkage), None)
    coverage = coverage_of_rows(rows, options.drop_missing_y)
    warn_of_data(coverage, live, shrinkage, [options.method], options.averaging, names)
    warn_of_rare_classes(rows, data.outcome, plan.draws.groups, 4, "half-sample")
    warn_of_separation(rows, options, names)
    warn_of_status(result.status, "half-sample", " They count as selecting nothing.")


def _warn_of_no_selection(result: Stability) -> None:
    if not result.selected.any():
        remedy = phrase(
            " Raise q or pfer, or lower the cutoff with with_cutoff.",
            estimator=" Raise q or pfer, or lower the cutoff.",
            command="",
        )
        top = top_frequencies(np.atleast_2d(result.frequency).max(axis=0), result.names)
        warn(
            f"No column was selected with {result._settings}. The top frequencies are "
            f"{top}.{remedy}",
            DataWarning,
        )


def _check_control(control: Control, p: int) -> None:
    q, cutoff, pfer, n_pairs, assumption = control
    if is_traced((cutoff, pfer)):
        raise TypeError("cutoff and pfer decide q, so under jit they must be static arguments.")
    check_choice("assumption", assumption, ASSUMPTIONS)
    check_cutoff(cutoff, assumption)
    check_positive("pfer", pfer)
    if (given := sum(value is not None for value in (q, cutoff, pfer))) != 2:
        raise ValueError(
            f"Give exactly two of q, cutoff and pfer, as in cutoff=0.75, pfer=1; got {given}."
        )
    check_count("n_pairs", n_pairs)
    if q is not None:
        check_count("q", q)
        if q > p:
            raise ValueError(f"q must be at most the number of columns, {p}; got {q}.")

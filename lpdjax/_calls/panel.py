"""`fit_panel`."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jax.sharding import Mesh

from lpdjax._base.aliases import (
    ColumnsLike,
    FoldsLike,
    GroupsLike,
    MaskLike,
    NumbersLike,
    ResponseLike,
    TableLike,
)
from lpdjax._base.doors import phrase
from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import labels, listing
from lpdjax._calls.associate import associate
from lpdjax._calls.cross_validation import is_auto
from lpdjax._calls.cv import cross_validated
from lpdjax._calls.stability import Control, column_roles, select_stable
from lpdjax._fit.methods import Method, Repair
from lpdjax._input.arguments import METHODS, Arguments, read_penalty
from lpdjax._input.cohort import check_concrete
from lpdjax._input.columns import read_columns
from lpdjax._input.data import Data, check_enough_responses, one_response_of
from lpdjax._input.resampling import read_groups, read_seed
from lpdjax._input.tables import Table
from lpdjax._options.checks import read_named
from lpdjax._resample.draws import Draws
from lpdjax._results.cv_path import CVPath
from lpdjax._results.panel import Panel
from lpdjax._results.selection import Bolasso, Stability
from lpdjax._solve.families.family import Family
from lpdjax._solve.group import GroupLasso
from lpdjax._solve.lasso import ElasticNet, RelaxedLasso
from lpdjax._solve.penalty import Penalty, Separable

_CUTOFF, _PFER = 0.75, 1.0
_OVERWHELMING = 1e-10
_RIDGE_LAMBDAS = 40  # a ridge's score is smooth, so these are about 1.5 times apart


class Tuning(NamedTuple):
    """How a cross-validation draws its folds."""

    folds: FoldsLike
    key: int | Array | None
    groups: GroupsLike | None
    repeats: int

    def run(self, data: Data, arguments: Arguments, scoring: str | None = None) -> CVPath:
        folds, key, groups, repeats = self
        return cross_validated(data, arguments, folds, key, groups, scoring, repeats)


def fit_panel(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    *,
    keep: ColumnsLike | None = None,
    markers: ColumnsLike | Stability | Bolasso | None = None,
    q: int | None = None,
    cutoff: float | None = None,
    pfer: float | None = None,
    n_pairs: int = 50,
    assumption: str = "none",
    folds: FoldsLike = 5,
    repeats: int = 1,
    key: int | Array | None = None,
    groups: GroupsLike | None = None,
    tol: float = 1e-4,
    max_iter: int = 20_000,
    standardize: bool = True,
    fit_intercept: bool = True,
    weights: NumbersLike | None = None,
    method: Method | str | None = None,
    penalty: Penalty | str = "lasso",
    family: Family | str = "gaussian",
    offset: NumbersLike | None = None,
    compile: bool | None = None,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> Panel:
    """Choose the stable columns, and refit them and the covariates with a cross-validated ridge.

    The model needs no other column: it fills a gap from the rest of the panel. If no column is
    stable, or an overwhelming one is left out, a warning names `q`. Its own cross-validated score
    has seen the selection, so judge it with `evaluate` or `nested_cv(panel=True)`. The options that
    are not listed here are those of `stability_selection` and `cv_path`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = X[:, 0] + 2 * X[:, 3] + rng.normal(size=100)
        >>> panel = lpdjax.fit_panel(X, None, y, keep=[0], n_pairs=10)
        >>> panel.markers, panel.covariates, panel.model.coef.shape
        ([3], [0], (2,))

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: One response.
        keep: Covariates, by name or position. They are unpenalised in the selection and the
            refit, as are the columns that `penalty` leaves so.
        markers: None runs stability selection. Or a result of it or of `bolasso`, or the columns
            themselves; `[]` gives the model of the covariates alone.
        q: As in `stability_selection`, with the covariates.
        cutoff: 0.75, unless `q` and `pfer` are given.
        pfer: 1, unless `q` is given.
        method: As in `cv_path`; by default "calibrated". A method that repairs the Gram matrix
            serves the selection alone, and the refit is then calibrated.
        penalty: That of the selection. The refit keeps its bounds.

    Returns:
        The markers, the covariates and their model.

    References:
        Meinshausen and Buehlmann (2010), Stability selection. Hoerl and Kennard (1970), Ridge
        regression.
    """
    check_concrete("fit_panel", X, mask, y, key, groups, weights, method, penalty, offset)
    arguments = Arguments(
        tol=tol,
        max_iter=max_iter,
        standardize=standardize,
        fit_intercept=fit_intercept,
        weights=weights,
        method=method,
        penalty=penalty,
        family=family,
        offset=offset,
        compile=compile,
        chunk_size=chunk_size,
        mesh=mesh,
        progress=progress,
    )
    data = one_response_of(arguments.read(X, mask, y), "fit_panel")
    folds = list(folds) if isinstance(folds, Iterator) else folds  # they may be needed twice
    chosen = Control(q, cutoff, pfer, n_pairs, assumption) if markers is None else markers
    kept = flagged(keep, data, "keep")
    panel, used = panel_of(data, arguments, Tuning(folds, key, groups, repeats), kept, chosen)
    if panel.stability is None:
        return panel
    notes = []
    if not panel.markers:
        rest = "the covariates alone" if panel.covariates else "no column, and predicts the average"
        notes.append(f"No marker was stable, so the panel is empty. It has {rest}.")
    competing = column_roles(used.penalty, len(kept))[1]  # type: ignore[arg-type]
    given = {"family": family, "groups": groups, "weights": weights, "offset": offset}
    if (missed := _plain_signals(X, mask, y, panel._flags, competing, given)).size:
        notes.append(
            f"Beside the panel's columns, the evidence for {listing(labels(data.x.names, missed))} "
            f"is still overwhelming (q-value below {_OVERWHELMING:g})."
        )
    if notes:
        warn(
            f"{' '.join(notes)} Each half-sample chose at most q={panel.stability.q} columns, and "
            "more strong markers than that crowd each other out. "
            + phrase("Raise q or pfer.", command="See the credible sets."),
            DataWarning,
        )
    return panel


def _plain_signals(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    held: np.ndarray,
    competing: np.ndarray,
    given: dict[str, Any],
) -> np.ndarray:
    """The columns that plainly add to those `held`, the strongest first."""
    try:
        with warnings.catch_warnings(action="ignore"):  # they would be of a call not asked for
            tests = associate(X, mask, y, always=held, progress=False, **given)
    except ValueError:  # too few rows have the whole panel, so nothing is plain
        return np.zeros(0, int)
    found = np.flatnonzero(competing & (np.asarray(tests.q_value) < _OVERWHELMING))
    return found[np.argsort(np.asarray(tests.p_value)[found], kind="stable")]


def flagged(columns: ColumnsLike | None, data: Data, what: str) -> np.ndarray:
    """One boolean for each of X's columns. None and an empty list flag none."""
    flags = np.zeros(data.x.values.shape[1], bool)
    if columns is not None:
        flags[read_columns(columns, data.x.names, len(flags), what, may_be_empty=True)] = True
    return flags


def panel_of(
    data: Data,
    arguments: Arguments,
    tuning: Tuning,
    kept: np.ndarray,
    markers: Control | ColumnsLike | Stability | Bolasso,
) -> tuple[Panel, Arguments]:
    """The panel, and the arguments with the method and the penalty that it came to."""
    p, names = len(kept), data.x.names
    penalty = _unpenalising(read_penalty(arguments.penalty, names, p, True), kept)
    kept, competing = column_roles(penalty, p)
    arguments = dataclasses.replace(
        arguments, penalty=penalty, method=arguments.method or "calibrated"
    )
    if isinstance(markers, Control) and competing.any():
        if is_auto(arguments.method):
            arguments = dataclasses.replace(arguments, method=tuning.run(data, arguments).method)
        markers = _selected(data, arguments, tuning, _with_defaults(markers, kept, competing))
    elif isinstance(markers, Control):
        markers = []
    if isinstance(markers, Stability | Bolasso):
        if markers.selected.shape != (p,) or markers.names not in (None, names or markers.names):
            raise ValueError(
                "markers is a selection among other columns than X's. Pass its columns."
            )
        chosen = np.asarray(markers.selected) & ~kept
    else:
        chosen = flagged(markers, data, "markers") & ~kept

    def named(flags: np.ndarray) -> list[Hashable]:
        return [j if names is None else names[j] for j in np.flatnonzero(flags).tolist()]

    stability = markers if isinstance(markers, Stability) else None
    fit = ridge_on(data, arguments, tuning, chosen | kept)
    return Panel(named(chosen), named(kept), stability, fit, chosen | kept), arguments


def _with_defaults(control: Control, kept: np.ndarray, competing: np.ndarray) -> Control:
    q, cutoff, pfer = control[:3]
    if q is None and pfer is None and competing.sum() == 1:  # no bound is below 1
        q = int(kept.sum()) + 1
    cutoff = _CUTOFF if cutoff is None and (q is None or pfer is None) else cutoff
    return control._replace(q=q, cutoff=cutoff, pfer=_PFER if pfer is None and q is None else pfer)


def _selected(data: Data, arguments: Arguments, tuning: Tuning, control: Control) -> Stability:
    check_enough_responses(data, 4, "Stability selection")
    draws = Draws(read_seed(tuning.key), read_groups(tuning.groups, data, 4, "Stability selection"))
    if isinstance(arguments.penalty, RelaxedLasso):  # every gamma has the same supports
        arguments = dataclasses.replace(arguments, penalty=arguments.penalty._replace(gamma=1.0))
    return select_stable(data, arguments, draws, control, may_be_empty=True)


def _unpenalising(penalty: Penalty, kept: np.ndarray) -> Penalty:
    if not kept.any():
        return penalty
    if isinstance(penalty, GroupLasso):
        # The covariates leave their groups for one of their own.
        groups = np.where(kept, -1, np.asarray(penalty.groups))
        rest, sizes = np.unique(groups[~kept], return_counts=True)
        factors = np.sqrt(sizes) if penalty.factors is None else np.asarray(penalty.factors)[rest]
        return GroupLasso(groups, np.r_[0, factors])
    assert isinstance(penalty, Separable)
    factors = np.asarray(1.0 if penalty.factors is None else penalty.factors)
    return penalty._replace(factors=np.where(kept, 0.0, factors))


def ridge_on(data: Data, arguments: Arguments, tuning: Tuning, columns: np.ndarray) -> CVPath:
    """The ridge on the flagged columns alone. Those that the penalty leaves free stay free."""
    p, names, positions = len(columns), data.x.names, np.flatnonzero(columns)
    penalty = read_penalty(arguments.penalty, names, p, True)
    factors = 1.0 - column_roles(penalty, p)[0][positions]
    bounds: dict[str, Any] = {
        side: np.broadcast_to(bound, p)[positions]
        for side in ("lower", "upper")
        if (bound := getattr(penalty, side, None)) is not None
    }
    table = data.x.columns(positions)._replace(names=names and tuple(names[j] for j in positions))
    method = arguments.method or "calibrated"
    if not is_auto(method) and isinstance(read_named("method", method, Method, METHODS), Repair):
        method = "calibrated"  # a repair would shrink the unpenalised columns too
    if not positions.size:  # a fit needs a column, so it gets one that cannot enter
        placeholder = np.arange(len(data.weights))[:, None] % 7 - 3.0
        table = Table("X", placeholder.astype(data.x.dtype), None, None, used=data.x.used)
        factors, bounds, method = np.full(1, np.inf), {}, "mean"
    own = dataclasses.replace(
        arguments,
        penalty=ElasticNet(0.0, factors=factors, **bounds),
        method=method,
        lambdas=None if (factors == 1).any() else [1.0],
        n_lambdas=_RIDGE_LAMBDAS,
        lambda_min_ratio=None,
        max_features=None,
        missing_y="drop",
        probabilities=None,
    )
    return tuning.run(data._replace(x=table), own)

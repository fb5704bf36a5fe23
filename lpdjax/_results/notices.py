"""The warnings of the outermost call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lpdjax._base.doors import phrase
from lpdjax._base.warning import ConvergenceWarning, DataWarning, HeavyShrinkWarning, warn
from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._fit.imputation import Censored
from lpdjax._fit.methods import Method
from lpdjax._input.data import NamesAndOffsets
from lpdjax._input.values import offset_value
from lpdjax._moments.observations import Averaging
from lpdjax._moments.rows import Rows
from lpdjax._repair.lpd import is_heavy
from lpdjax._running.arrays import index_leaves
from lpdjax._running.tracing import fetch, if_concrete, is_traced
from lpdjax._solve.status import Status, explained

_HANDFUL = 10
_ROWS_TO_CHECK, _ROUNDING = 1000, 1e-5


@if_concrete
def warn_of_status(status: Any, unit: str, consequence: str = "") -> None:
    """One warning for each kind of failure among the codes."""
    status = np.asarray(status)
    for code in np.unique(status[status != Status.CONVERGED]):
        share = f"{np.sum(status == code):,} of {counted(status.size, unit)}"
        warn(f"At {share}, {explained(Status(code))}.{consequence}", ConvergenceWarning)


class Coverage(NamedTuple):
    """How much of X each response's fit saw."""

    n_rows: Any  # (q,)
    counts: Any  # (q, p)
    never_paired: Callable[[int, np.ndarray], np.ndarray]  # (response, live) -> partners missed


def warn_of_data(
    coverage: Coverage,
    live: np.ndarray,
    shrinkage: Any,
    methods: list[Method],
    averaging: Averaging,
    names: Names,
    live_in_folds: np.ndarray | None = None,
) -> None:
    """At most one warning of each kind. Arrays, and `methods`, run over the responses."""
    _warn_of_dead_columns(live, live if live_in_folds is None else live_in_folds, names)
    corrected = np.flatnonzero([method.corrects_moments for method in methods])
    if not corrected.size:
        return
    suffix = "" if len(methods) == 1 else " for some response"
    unfloored = [i for i in corrected.tolist() if not methods[i]._averaging(averaging).min_prob]
    _warn_of_rare_columns(coverage, live, unfloored, names, suffix)
    if not averaging.independent:
        sparsest = corrected[np.argmin(coverage.n_rows[corrected])]
        missed = coverage.never_paired(sparsest, live[sparsest])
        if missed.any():
            remedy = phrase(
                'Use method="calibrated", or drop the sparsest columns.',
                command="Use --method calibrated, or leave columns out with --min-observed.",
            )
            worst = np.argsort(-missed, kind="stable")[: np.count_nonzero(missed)]
            warn(
                f"{counted(int(missed.sum()) // 2, 'pair')} of columns never observed "
                f"together{suffix}: the covariance of each is taken as 0. The columns most "
                f"involved are {listing(labels(names, worst), 5)}. {remedy}",
                DataWarning,
                "unpaired columns",
            )
    if (heavy := is_heavy(shrinkage)).any():
        warn_of_heavy_shrink(index_leaves(shrinkage, heavy), names, suffix, _for_sparse_columns())


def _for_sparse_columns() -> str:
    return phrase(
        'Use method="calibrated" or LPD(min_prob=0.7), or drop the sparsest columns.',
        command="Use --method calibrated, or leave out the sparsest columns with --min-observed.",
    )


def _warn_of_dead_columns(live: np.ndarray, live_in_folds: np.ndarray, names: Names) -> None:
    always, sometimes = ~live.any(axis=0), ~(live & live_in_folds).all(axis=0)
    where = {"": always, " in some fold, or for some response": sometimes & ~always}
    parts = [
        f"{listing(labels(names, np.flatnonzero(flags)))}{place}"
        for place, flags in where.items()
        if flags.any()
    ]
    if parts:
        warn(
            f"{counted(int(sometimes.sum()), 'column')} empty, constant or observed only once, "
            f"and given a coefficient of 0 there: {'; '.join(parts)}. "
            + phrase("Drop them to silence this.", command="--drop leaves them out."),
            DataWarning,
            "dead columns",
        )


def _warn_of_rare_columns(
    coverage: Coverage, live: np.ndarray, responses: list[int], names: Names, suffix: str
) -> None:
    counts = np.rint(coverage.counts[responses])
    rare = live[responses] & (counts < np.minimum(_HANDFUL, coverage.n_rows[responses, None] / 2))
    fewest = np.min(counts, axis=0, where=rare, initial=np.inf)
    columns = np.flatnonzero(rare.any(axis=0))
    if columns.size:
        shown = [
            f"{name} ({fewest[j]:.0f} rows)"
            for name, j in zip(labels(names, columns), columns, strict=True)
        ]
        warn(
            f"{counted(len(columns), 'column')} observed in fewer than {_HANDFUL} of the rows "
            f"used{suffix}, so that a chance correlation can lead the path: {listing(shown)}. "
            + _for_sparse_columns(),
            DataWarning,
            "rare columns",
        )


def warn_of_raw_values(rows: Rows, method: Method, terms: NamesAndOffsets) -> None:
    """A shift is meant for logs. On raw intensities it fills in values that cannot occur."""
    if not isinstance(method, Censored) or is_traced((rows, method, terms.offset)):
        return
    fill, x, weights = fetch((method._fill(rows), rows.x, rows.weights))
    zero, filler = -offset_value(terms.offset), fill.filler
    least = filler.scaling.center + filler.scaling.scale * (filler.low + _ROUNDING)
    if not (columns := np.flatnonzero((filler.lowering > 0) & (least >= zero))).size:
        return
    used = np.flatnonzero(weights > 0)
    some: Any = used[:: -(-len(used) // _ROWS_TO_CHECK)]
    negative = np.asarray(fill.lowered_rows(x[some], some))[:, columns] < zero[None, columns]
    n_fills = np.isnan(x[some][:, columns]).sum()
    if negative.sum() > max(n_fills / 4, _HANDFUL):
        worst = columns[np.argsort(-negative.sum(axis=0), kind="stable")[: negative.any(0).sum()]]
        warn(
            f"The shift makes {negative.sum() / n_fills:.0%} of the fills negative, in columns "
            f"that have no negative value: {listing(labels(terms.names, worst), 4)}. It is meant "
            "for logs. " + phrase("Take logs of raw intensities first.", command="Pass --log."),
            DataWarning,
            "negative fills",
        )


def warn_of_heavy_shrink(shrinkage: Any, names: Names, suffix: str, advice: str) -> None:
    heaviest = np.argmax(shrinkage.lift)
    leading = np.argsort(-np.abs(shrinkage.eigenvector[heaviest]), kind="stable")[:5]
    warn(
        f"The shrink is heavy{suffix}: it lifts the smallest eigenvalue by "
        f"{shrinkage.lift[heaviest]:.1f} times the mean diagonal, which acts as a ridge of that "
        "size, and the fit may predict worse than mean imputation. The columns most responsible "
        f"are {listing(labels(names, leading))}. {advice}",
        HeavyShrinkWarning,
        "heavy shrink",
    )

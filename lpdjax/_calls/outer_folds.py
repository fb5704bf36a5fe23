"""Fitting without each fold in turn, and judging the predictions of those folds."""

import dataclasses
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from jax import Array

from lpdjax._base.aliases import FoldsLike, GroupsLike
from lpdjax._base.doors import rows_named
from lpdjax._base.warning import ConvergenceWarning, DataWarning, warn
from lpdjax._base.wording import labels, listing
from lpdjax._calls.judging import Forecast, Point, beside_outcomes, forecast, judged
from lpdjax._input.arguments import Arguments, progress_bar
from lpdjax._input.cohort import CohortOutcomes
from lpdjax._input.data import Data
from lpdjax._input.resampling import read_folds
from lpdjax._input.tables import Table
from lpdjax._measures.predictions import Predictions
from lpdjax._moments.rows import Rows
from lpdjax._results.cv_path import CVPath
from lpdjax._results.evaluation import Evaluation, Kind
from lpdjax._results.members import training_columns
from lpdjax._results.row_checks import to_clip, wild_cells
from lpdjax._running.jobs import Batching, run_jobs

_SAME_START = 24  # warnings that begin alike, numbers aside, are about one thing


class Split(NamedTuple):
    training: np.ndarray  # (n,): the weights
    held: np.ndarray  # positions


class FoldFit(NamedTuple):
    """A model that has not seen one fold."""

    point: Point
    method: str
    columns: np.ndarray | None = None  # flags for those of X that it takes; None for all

    @classmethod
    def of(cls, cv: CVPath, columns: np.ndarray | None = None) -> Self:
        return cls(Point(cv.path, int(cv.index_min)), cv.method, columns)

    def cells(self, x: Table) -> tuple[np.ndarray, np.ndarray | None]:
        """The values and the mask of its own columns."""
        if self.columns is not None and not self.columns.any():
            return np.zeros((len(x.values), 1)), None
        x = x if self.columns is None else x.columns(np.flatnonzero(self.columns))
        return x.values, x.observed

    def wild(self, x: Table) -> np.ndarray:
        """Shape (m, p): the values that it uses, and that lie far outside its training range."""
        cells, used = np.zeros(x.values.shape, bool), self.used()
        if used.any():
            own = slice(None) if self.columns is None else self.columns
            values = np.where(True if x.observed is None else x.observed, x.values, np.nan)[:, own]
            cells[:, own] = wild_cells(values, training_columns(self.point.path, used[own]))
        return cells

    def used(self) -> np.ndarray:
        if self.columns is not None:
            return self.columns
        coef = np.asarray(self.point.path.coef)[self.point.position]
        return np.count_nonzero(np.atleast_2d(coef), axis=0) > 0


class _Fold(NamedTuple):
    forecasts: list[Forecast]  # the model's, and perhaps the baseline's; for all n rows
    used: np.ndarray
    wild_rows: np.ndarray
    wild_columns: np.ndarray
    method: np.ndarray
    converged: np.ndarray | np.bool_


def outer_splits(
    folds: FoldsLike,
    repeats: int,
    key: int | Array | None,
    groups: GroupsLike | None,
    data: Data,
    cohort: CohortOutcomes,
) -> list[Split]:
    """The folds that `cv_path` would draw."""
    plan, family = read_folds(folds, key, groups, data, repeats), data.outcome.family
    rows = Rows(None, cohort.y[:, None], cohort.weights, False, data.annotations)  # type: ignore[arg-type]
    # A row without a response is in no fold, and still helps to learn the fill.
    unanswered, splits = np.where(cohort.weights > 0, 0, data.weights), []
    for fold in np.arange(plan.count, dtype=np.int32):
        training, held = map(np.asarray, plan.split(rows, family, fold))  # type: ignore[arg-type]
        splits.append(Split(training + unanswered, np.flatnonzero(held)))
    return [split for split in splits if split.held.size]


def over_splits(
    kind: Kind,
    fit: Callable[[Data], Sequence[FoldFit]],
    splits: Sequence[Split],
    data: Data,
    arguments: Arguments,
    cohort: CohortOutcomes,
    times: tuple[float, ...],
    level: float,
    clip: bool = False,
) -> Evaluation:
    """`fit` gives the model, and then any baseline, from data in which a fold has weight 0."""
    n, p = data.x.values.shape

    def job(_: None, index: np.int32) -> _Fold:
        weights, held = splits[int(index)]
        used = weights > 0
        x, y = data.x._replace(used=used), data.y._replace(used=used)
        try:
            fits = fit(data._replace(x=x, y=y, weights=weights))
        except ValueError as error:
            error.args = (f"{error} That was in the fit without one of {len(splits)} folds.",)
            raise
        found = [
            forecast(own.point, *own.cells(data.x.take(held)), cohort, held, times, clip)
            for own in fits
        ]
        wild = np.zeros((len(held), p), bool) if clip else fits[0].wild(data.x.take(held))
        return _Fold(
            [Forecast(*(_padded(part, n) for part in own)) for own in found],
            fits[0].used(),
            np.isin(np.arange(n), held[wild.any(axis=1)]),
            np.asarray(wild.any(axis=0)),
            np.array(fits[0].method, "U64"),
            np.all([np.asarray(path.converged)[at] for (path, at), *_ in fits]),
        )

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        folds = run_jobs(job, None, np.arange(len(splits)), _batching(data, arguments))
    _pass_on(caught)
    if (rows := np.flatnonzero(folds.wild_rows.any(axis=0))).size:
        columns = listing(labels(data.x.names, np.flatnonzero(folds.wild_columns.any(axis=0))))
        warn(
            f"Held-out values of {columns} lie far outside the other rows' range, in "
            f"{rows_named(rows.tolist())}, and may decide the errors. "
            + (to_clip() if kind == "nested" else "Check those values, or take logs."),
            DataWarning,
        )
    if failed := np.count_nonzero(~folds.converged):
        message = f"In {failed} of {len(splits)} folds the model that was scored did not converge."
        warn(message, ConvergenceWarning)

    def joined(link: np.ndarray, risk: np.ndarray) -> Predictions:
        return Predictions._joined(
            [
                beside_outcomes(
                    Forecast(link[fold, : len(held)], risk[fold, : len(held)]), cohort, held, fold
                )
                for fold, (_, held) in enumerate(splits)
            ]
        )

    held, *baseline = (joined(*own) for own in folds.forecasts)
    shares, names = folds.used.mean(axis=0), data.x.names or range(p)
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    return dataclasses.replace(
        judged(kind, cohort, held, baseline[0] if baseline else None, times, level),
        frequency={names[j]: float(shares[j]) for j in order},
        methods=tuple(folds.method.tolist()),
    )


def _padded(values: np.ndarray, n: int) -> np.ndarray:
    """Every job's result must have one shape."""
    return np.pad(values, ((0, n - len(values)), (0, 0)))


def _batching(data: Data, arguments: Arguments) -> Batching:
    """Whole cross-validations go to threads, unless each is already spread over devices."""
    n, p = data.x.values.shape
    # Several copies of the table, and of a covariance matrix if the method forms one.
    size = np.dtype(data.dtype).itemsize * p * (12 * n + 8 * p)
    return Batching(
        job_bytes=sys.maxsize if arguments._batched_by_xla else size,
        chunk_size=1,
        progress=(lambda total: progress_bar(total, "fold")) if arguments.progress else None,
    )


def _pass_on(caught: Sequence[warnings.WarningMessage]) -> None:
    """The folds would each say much the same, so only one warning of a kind is heard."""
    kinds: dict[str, list[warnings.WarningMessage]] = {}
    for warning in caught:
        start = re.sub(r"[\d.,]+|s\b", "", str(warning.message))[:_SAME_START]
        kinds.setdefault(getattr(warning.message, "topic", None) or start, []).append(warning)
    kinds.pop("new rows", None)  # a fold is from the same table as its training rows
    for same in kinds.values():
        first = min(same, key=lambda own: str(own.message))  # whichever thread came first
        warn(f"In a fold: {first.message}", first.category, getattr(first.message, "topic", None))

"""Whether new rows are like those that a model was trained on."""

from typing import NamedTuple

import numpy as np

from lpdjax._base.doors import phrase, rows_named
from lpdjax._base.wording import Names, counted, labels, listing

_ROWS_IN_A_RANGE = 2048  # a range may be that of a sample
_CHANCE = 1e-6


class TrainingColumns(NamedTuple):
    """What a model knows of its columns. Each array has shape (p,), in the user's units."""

    used: np.ndarray  # has a coefficient
    lowered: np.ndarray  # a gap is read as a low value
    low: np.ndarray
    high: np.ndarray
    n_observed: np.ndarray
    names: Names


def doubts_about(
    x: np.ndarray,
    unmeasured: np.ndarray,
    announced: np.ndarray,
    training: TrainingColumns,
    index: np.ndarray | None,
    clip: bool | None = None,
) -> list[str]:
    """A sentence or two for each way in which x is unlike the training rows.

    `unmeasured` flags the gaps that cannot be low values, and `announced` the columns whose
    absence the reader of the file has already reported. `index` holds the rows' labels.
    `clip` is None for a caller that has no such option.
    """
    used, gaps = np.flatnonzero(training.used), np.isnan(x)
    if not (used.size and len(x)):
        return []
    columns, beyond, count = _beyond_range(x, training)
    shifted = _off_scale(x[:, columns], beyond, count)
    notes = []
    if shifted.any():
        remedy = phrase(
            "Check that the rows have the training rows' units, logs and normalisation.",
            command="Check that the table has the units of the one that was fitted.",
        )
        notes.append(f"{_far_outside(x, columns[shifted], training)}. {remedy}")
    # A lone row cannot show whether its column is in other units, so it gets both remedies.
    wild = _is_wild(beyond, count) & (~shifted[None] | (len(x) == 1))
    if wild.any() and not clip:
        where = _named(np.flatnonzero(wild.any(axis=1)), index)
        notes.append(
            f"{_far_outside(x, columns[wild.any(axis=0)], training)}. That is in {where}. "
            + ("Check those values." if clip is None else to_clip())
        )
    absent = unmeasured.all(axis=0)
    if (columns := used[(absent & ~announced)[used]]).size:
        notes.append(
            f"No new row has a value of {listing(labels(training.names, columns))}, which the "
            "model uses. Such a column is taken as not measured, and filled from the rest of "
            "each row. Check that it has not been renamed."
        )
    if (columns := used[(unmeasured.any(axis=0) & ~absent & training.lowered)[used]]).size:
        some = listing(labels(training.names, columns), 4)
        notes.append(
            f"Some rows lack a whole set of columns, with {some}. "
            "That is taken as an assay that was not run, and not as values below a limit."
        )
    # Beside other values, a gap that means a low value is itself a measurement.
    low = (gaps & ~unmeasured)[:, used] & training.lowered[None, used]
    empty = gaps[:, used].all(axis=1) & (gaps.all(axis=1) | ~low.any(axis=1))
    if (rows := np.flatnonzero(empty)).size:
        notes.append(
            f"No column that the model uses has a value in {_named(rows, index)}. "
            "Such a prediction rests on filled values alone."
        )
    return notes


def wild_cells(x: np.ndarray, training: TrainingColumns) -> np.ndarray:
    """Shape (m, p): the values so far out that one of them can decide a held-out error."""
    cells = np.zeros(x.shape, bool)
    columns, beyond, count = _beyond_range(x, training)
    cells[:, columns] = _is_wild(beyond, count)
    return cells


def to_clip() -> str:
    option = phrase("clip=True", command="--clip")
    return f"Check those values, or pass {option} to hold them to the training range."


def _named(rows: np.ndarray, index: np.ndarray | None) -> str:
    named = rows_named(rows.tolist()) if index is None else listing(list(index[rows]))
    return f"{counted(len(rows), 'row')}: {named}"


def _beyond_range(x: np.ndarray, training: TrainingColumns) -> tuple[np.ndarray, ...]:
    """The columns in use, their values' excess in widths of the range, and the range's rows."""
    columns = np.flatnonzero(training.used & (training.high > training.low))
    values, low, high = x[:, columns], training.low[columns], training.high[columns]
    count = np.clip(training.n_observed[columns], 1, _ROWS_IN_A_RANGE)
    return columns, np.maximum(low - values, values - high) / (high - low), count


def _is_wild(beyond: np.ndarray, count: np.ndarray) -> np.ndarray:
    return beyond > 20 + 200 / count


def _off_scale(values: np.ndarray, beyond: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The columns that lie outside their range as a whole."""
    seen = np.maximum(np.sum(~np.isnan(values), axis=0), 1)
    # A few new values, or a range from a few old ones, need a wider margin.
    margin = np.maximum(0.25, 1.5 / seen) + 8 / count
    most = 2 * np.sum(beyond > margin, axis=0) > seen
    # Logs in a model of raw intensities lie just below its range, but all of them do.
    every = (np.sum(beyond > 1e-5, axis=0) == seen) & ((seen / (seen + count)) ** seen < _CHANCE)
    return most | every & (np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))


def _far_outside(x: np.ndarray, columns: np.ndarray, training: TrainingColumns) -> str:
    low, high = training.low, training.high
    shown = [
        f"{name} ({_span(np.nanmin(x[:, j]), np.nanmax(x[:, j]), low[j], high[j])})"
        for name, j in zip(labels(training.names, columns), columns, strict=True)
    ]
    return (
        f"New values lie far outside the training range in {counted(len(shown), 'column')}: "
        f"{listing(shown, 4)}"
    )


def _span(least: float, most: float, low: float, high: float) -> str:
    """Both ranges, with enough digits to tell the training range's ends apart."""
    digits = 3 + max(0, int(np.log10(max(abs(low), abs(high)) / (high - low))))
    new, old = (
        " to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in ends))
        for ends in ((least, most), (low, high))
    )
    return f"{new}; trained on {old}"

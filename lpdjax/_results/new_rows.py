"""Reading the rows that a model is to predict, and filling their gaps."""

from typing import Any

import numpy as np

from lpdjax._base.aliases import MaskLike, TableLike
from lpdjax._base.doors import for_float64, phrase
from lpdjax._base.warning import ConvergenceWarning, warn
from lpdjax._base.wording import Names, listing
from lpdjax._fill.filler import Filler
from lpdjax._input.frames import as_frame, column_names
from lpdjax._input.tables import Table, read_cells
from lpdjax._running.arrays import cast_floats, namespace
from lpdjax._running.executor import on_host
from lpdjax._running.tracing import fetch

_MOST_ROWS = 1024


def read_new_table(X_new: TableLike, mask_new: MaskLike, names: Names, used: np.ndarray) -> Table:
    """In the fit's columns. A frame may lack those that are not `used`, which become gaps."""
    X_new = as_frame(X_new)
    given = set(column_names(X_new) or names or ())
    present = np.array([name in given for name in names or ()], bool)
    if names is None or present.all():
        table = read_cells(X_new, mask_new, "X_new", names)
        if (width := table.values.shape[1]) != len(used):
            raise ValueError(f"X_new must have the fit's {len(used)} columns, got {width}.")
        return table
    if (needed := ~present & (used | ~present.any())).any():
        remedy = phrase(
            "If they were not measured, add them as gaps, as with "
            "X_new.reindex(columns=model.names), or read the file with read_table(like=model).",
            estimator="If they were not measured, add them as columns of NaN.",
        )
        lacked = listing([names[j] for j in np.flatnonzero(needed)])
        raise ValueError(f"X_new lacks the columns {lacked}, which the model uses. {remedy}")
    part = read_cells(X_new, mask_new, "X_new", tuple(names[j] for j in np.flatnonzero(present)))
    source = np.maximum(np.cumsum(present) - 1, 0)
    values, observed = np.where(present[None], part.values[:, source], np.nan), part.observed
    if observed is not None:
        observed = namespace(observed).where(present[None], observed[:, source], False)
    return part._replace(values=values, observed=observed, names=names)


def filled_rows(x: np.ndarray, filler: Filler, unmeasured: np.ndarray | None = None) -> np.ndarray:
    """x with its NaN filled. `unmeasured` flags columns or cells whose fills are not moved down."""
    filler, gaps = _for_host(filler), np.isnan(x)
    blocks = [filler.expected(part) for part in _in_blocks(x.astype(filler.low.dtype))]
    _warn_unless(all(converged for _, converged in blocks))
    filled: Any = np.where(gaps, np.concatenate([filled for filled, _ in blocks]), x)
    return np.asarray(filler.lower(gaps if unmeasured is None else gaps & ~unmeasured, filled))


def gap_variances(gaps: np.ndarray, coef: np.ndarray, filler: Filler) -> np.ndarray:
    """The variance that each row's gaps leave in its prediction; shape (m,)."""
    filler, variances = _for_host(filler), np.zeros(len(gaps))
    effects = np.asarray(coef, float) * filler.scaling.scale
    size = np.abs(effects).max()
    if (rows := np.flatnonzero(gaps[:, effects != 0].any(axis=1))).size:
        unit = (effects / size).astype(filler.low.dtype)
        blocks = [filler.variance(part, unit) for part in _in_blocks(gaps[rows])]
        _warn_unless(all(converged for _, converged in blocks))
        variances[rows] = np.concatenate([own for own, _ in blocks]).astype(float) * size**2
    return variances


def _for_host(filler: Filler) -> Filler:
    """In float64, where that costs little."""
    small = on_host() and filler.low.size <= _MOST_ROWS
    return cast_floats(fetch(filler), np.float64 if small else filler.low.dtype)


def _in_blocks(rows: np.ndarray) -> list[Any]:
    return np.array_split(rows, max(1, -(-len(rows) // _MOST_ROWS)))


def _warn_unless(converged: bool) -> None:
    if not converged:
        warn(
            "Filling the gaps of some new rows did not converge, so their predictions are "
            f"approximate. Drop nearly duplicate columns, or {for_float64()}.",
            ConvergenceWarning,
        )

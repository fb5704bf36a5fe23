"""What `associate`, `credible_sets` and `infer` read and report alike."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from lpdjax._base.aliases import ColumnsLike
from lpdjax._base.provenance import design_columns, log2_columns
from lpdjax._base.wording import Names
from lpdjax._fit.imputation import Censored, ConditionalFill
from lpdjax._fit.methods import Method
from lpdjax._input.columns import read_columns
from lpdjax._input.data import Data
from lpdjax._moments.rows import Rows, compacted
from lpdjax._options.checks import check_range
from lpdjax._results.credible_sets import fill_name
from lpdjax._running.delivery import Unrounded

PER_UNIT, PER_DOUBLING, PER_LEVEL = "per unit", "per doubling", "per level"
_TINY = 1e-32  # float32 would lose the digits of a smaller p-value


def check_level(level: ArrayLike) -> None:
    check_range("level", level, lambda v: (v > 0) & (v < 1), "between 0 and 1, as in 0.95")
    if level is None:
        raise TypeError("level must be numeric, got None.")


def read_always(always: ColumnsLike | None, data: Data) -> np.ndarray:
    """The positions of the covariates."""
    wanted, p = [] if always is None else always, data.x.values.shape[1]
    return read_columns(wanted, data.x.names, p, "always", may_be_empty=True)


def covariate_flags(data: Data, always: np.ndarray) -> np.ndarray:
    """The columns that describe a sample, and so are no measurements."""
    flags = np.isin(np.arange(data.x.values.shape[1]), always)
    flags[np.flatnonzero(design_columns(data.recipe, data.x.names))] = True
    return flags


def names_at(names: Names, positions: np.ndarray) -> tuple[Hashable, ...]:
    return tuple(j if names is None else names[j] for j in positions.tolist())


def name_of(method: Method) -> str:
    if not isinstance(method, Censored):
        return "calibrated" if isinstance(method, ConditionalFill) else "lpd"
    return fill_name(float(np.asarray(method.shift)))


def steps_of(data: Data, rows: Rows, columns: np.ndarray) -> tuple[str, ...]:
    """What a step of 1 in each of these columns means."""
    x = np.asarray(compacted(rows.x, rows.weights)[0])
    low, high = np.fmin.reduce(x, axis=0), np.fmax.reduce(x, axis=0)
    indicator = high - low == 1
    above = x[:, indicator] - low[indicator]
    indicator[indicator] = ~np.any((above > 0) & (above < 1), axis=0)
    doubling = np.zeros(x.shape[1], bool)
    doubling[np.flatnonzero(log2_columns(data.recipe, data.x.names))] = True
    steps = np.select([doubling, indicator], [PER_DOUBLING, PER_LEVEL], PER_UNIT)
    return tuple(steps[columns].tolist())


def unrounded(chances: Any) -> Any:
    """Marked to stay in float64, if any is too small for float32."""
    return np.asarray(chances).view(Unrounded) if np.any(chances < _TINY) else chances

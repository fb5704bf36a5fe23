"""What a method learns once for a whole call."""

import numpy as np
from jax import Array

from lpdjax._base.provenance import design_columns
from lpdjax._fit.options import FitOptions
from lpdjax._input.data import NamesAndOffsets
from lpdjax._moments.rows import Rows
from lpdjax._results.notices import warn_of_raw_values
from lpdjax._running.arrays import namespace
from lpdjax._running.tracing import fetch


def learn(rows: Rows, terms: NamesAndOffsets, options: FitOptions, chosen: bool = True) -> Rows:
    """The rows, with what the method learns from them. `auto`'s candidates are not warned of."""
    rows = options.method._learn(rows, _covariates(terms, options, rows.x.shape[1]))
    if chosen:
        warn_of_raw_values(rows, options.method, terms)
    return rows


def _covariates(terms: NamesAndOffsets, options: FitOptions, p: int) -> Array:
    """The columns from a design table, and those kept in the model while others are penalised."""
    penalty = fetch(options.penalty)
    xp = namespace(penalty)
    known = xp.asarray(design_columns(terms.recipe, terms.names) or np.zeros(p, bool))
    if (free := penalty._scaled(xp.ones(p, terms.offset.dtype))._unpenalised()) is None:
        return known
    kept = xp.broadcast_to(free, (1, p))[0].astype(bool)
    return known | (kept & ~kept.all())

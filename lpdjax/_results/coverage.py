"""Counting what a fit observed, for its summary and its warnings."""

from typing import Any

import numpy as np

from lpdjax._fit.responses import weights_for
from lpdjax._moments.rows import Rows
from lpdjax._moments.sums import RunningSums
from lpdjax._results.notices import Coverage
from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import matmul
from lpdjax._running.tracing import fetch

_BLOCK = 2048


def coverage_of_rows(rows: Rows, drop_missing_y: bool) -> Coverage:
    used = weights_for(rows, drop_missing_y) > 0
    observed: Any = ~namespace(rows.x).isnan(rows.x)
    counts: Any = matmul(used.astype(np.float32), observed.astype(np.float32))

    def never_paired(response: int, live: np.ndarray) -> np.ndarray:
        own, missed = counts[response], np.zeros(len(live), int)
        # Two columns whose counts add up to more than the rows must share one.
        suspects = np.flatnonzero(
            live & (own + own[live].min(initial=len(observed)) <= used[response].sum())
        )
        seen = observed[:, suspects][used[response]].astype(np.float32)
        for first in range(0, len(suspects), _BLOCK):
            block = slice(first, first + _BLOCK)
            missed[suspects[block]] = np.sum(seen[:, block].T @ seen == 0, axis=1)
        return missed

    return Coverage(used.sum(axis=1, dtype=np.int32), counts, never_paired)


def coverage_of_sums(sums: RunningSums) -> Coverage:
    """Sums keep weights, not rows, so under unequal weights the counts are estimates."""
    sums = fetch(sums)
    xp = namespace(sums)
    counts, n_rows = xp.asarray(sums.counts.rounded)[:-1, :-1], xp.asarray(sums.n_rows.rounded)

    def never_paired(_: int, live: np.ndarray) -> np.ndarray:
        return np.sum((counts == 0) & live[None], axis=1) * live

    per_weight = n_rows / xp.asarray(sums.weight.rounded)
    if xp is np:
        n_rows = np.asarray(float(n_rows) + float(sums.n_rows.error))
    whole = xp.minimum(n_rows, 2.0**31 - 128).astype(np.int32)
    return Coverage(whole[None], (xp.diagonal(counts) * per_weight)[None], never_paired)

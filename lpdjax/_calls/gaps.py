"""`describe_gaps`."""

from typing import Any

import numpy as np

from lpdjax._input.tables import read_cells
from lpdjax._input.values import with_gaps
from lpdjax._moments.rows import Rows
from lpdjax._results.blocks import find_blocks
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.gaps import Gaps, rank_correlation
from lpdjax._running.tracing import is_traced


def describe_gaps(X: Any, mask: Any = None) -> Gaps:
    """Say how much of a table is missing, where, and whether its low columns have more gaps.

    Examples:
        >>> import numpy as np, lpdjax
        >>> X = np.random.default_rng(0).normal(size=(40, 6))
        >>> X[:20, :3] = X[20:, 5] = np.nan
        >>> gaps = lpdjax.describe_gaps(X)
        >>> gaps.never_together, gaps.blocks[0].columns.tolist()
        (3, [0, 1, 2])

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
    """
    table = read_cells(X, mask, "X")
    if is_traced((table.values, table.observed)):
        raise TypeError("describe_gaps reads the values of X, so call it outside jit and vmap.")
    n, p = table.values.shape
    if n == 0:
        raise ValueError("X has no rows to describe.")
    x = with_gaps(table, np.zeros((2, p)))
    gaps = np.isnan(x)
    counts, by_column = n - gaps.sum(axis=0), gaps.mean(axis=0)
    seen = counts > 0
    means = np.where(seen, np.sum(x / np.maximum(counts, 1), axis=0, where=~gaps), np.nan)
    rows = Rows(x, np.zeros((n, 1)), np.ones(n), True)  # type: ignore[arg-type]
    return Gaps(
        names=table.names,
        missing=float(by_column.mean()),
        by_column=by_column,
        by_row=gaps.mean(axis=1),
        never_together=int(coverage_of_rows(rows, False).never_paired(0, seen).sum()) // 2,
        blocks=find_blocks(gaps),
        means=means,
        abundance_correlation=rank_correlation(means[seen], by_column[seen]),
    )

"""`describe_gaps`."""

from __future__ import annotations

import numpy as np

from lpdjax._base.aliases import MaskLike, TableLike
from lpdjax._base.provenance import design_columns, recipe_of
from lpdjax._fill.assays import not_run
from lpdjax._fill.detection import detection_limits, has_levels
from lpdjax._input.tables import read_cells
from lpdjax._input.values import with_gaps
from lpdjax._moments.rows import Rows
from lpdjax._results.blocks import Block, find_blocks
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.gaps import Gaps
from lpdjax._running.tracing import is_traced


def describe_gaps(X: TableLike, mask: MaskLike = None) -> Gaps:
    """Say how much of a table is missing, where, and whether its low columns have more gaps.

    The last question sets aside the gaps that no detection limit makes, as `Censored` does: those
    of indicators and covariates, and of assays that a row lacks altogether.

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

    Returns:
        The description, which prints as a summary.

    References:
        Lazar, Gatto, Ferro, Bruley and Burger (2016). Accounting for the multiple natures of
        missing values in label-free quantitative proteomics data sets to compare imputation
        strategies. Journal of Proteome Research 15(4).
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
    covariates = np.array(design_columns(recipe_of(X), table.names) or [False] * p)
    assays = np.asarray(detection_limits(x, np.ones(n), covariates).assays)  # type: ignore[arg-type]
    assays = assays[assays.any(axis=1)]
    unrun = [np.asarray(not_run(gaps, own[None])) for own in assays]
    skipped = np.any([np.zeros_like(gaps), *unrun], axis=0)
    # A column seen once or twice looks like levels, but it is the likeliest to be low.
    levels = has_levels(x, np.ones(n, bool), ~gaps) & (counts > 2)  # type: ignore[arg-type]
    judged = seen & ~covariates & ~levels
    shares = (gaps & ~skipped).sum(axis=0) / np.maximum(n - skipped.sum(axis=0), 1)
    assay_of = np.vstack([assays, np.ones(p, bool)]).argmax(axis=0)
    return Gaps(
        names=table.names,
        missing=float(by_column.mean()),
        by_column=by_column,
        by_row=gaps.mean(axis=1),
        never_together=int(coverage_of_rows(rows, False).never_paired(0, seen).sum()) // 2,
        blocks=find_blocks(gaps),
        means=means,
        abundance_correlation=_rank_correlation(means[judged], shares[judged], assay_of[judged]),
        assays=tuple(
            Block(np.flatnonzero(cells.any(axis=1)), np.flatnonzero(own))
            for cells, own in zip(unrun, assays, strict=True)
        ),
        undetected=np.where(judged, shares, np.nan),
    )


def _rank_correlation(first: np.ndarray, second: np.ndarray, groups: np.ndarray) -> float:
    """Of the ranks within each group, since two assays need not share a unit."""

    def ranks(values: np.ndarray) -> np.ndarray:
        _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
        return (np.cumsum(ties) - (ties + len(values)) / 2)[position]

    a, b = np.zeros((2, len(groups)))
    for own in groups[None] == np.unique(groups)[:, None]:
        a[own], b[own] = ranks(first[own]) / own.sum(), ranks(second[own]) / own.sum()
    size = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / size) if size > 0 else np.nan

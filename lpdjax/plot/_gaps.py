"""Where the gaps are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpdjax._base.aliases import MaskLike, TableLike
from lpdjax._base.wording import counted
from lpdjax._input.tables import read_cells
from lpdjax._input.values import with_gaps
from lpdjax._options.checks import check_count
from lpdjax.plot._axes import axes_or_new, makes_room, shown_names

_MOST_TICKS = 40


def gaps(
    X: TableLike, mask: MaskLike = None, ax: Axes | None = None, *, max_columns: int = 500
) -> Axes:
    """Draw the table with its gaps in black, above histograms of the gaps per column and row.

    The three panels share the space of `ax`, which keeps the table.

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        ax: Where to draw.
        max_columns: The top panel shows at most this many columns, evenly spaced. The
            histograms count them all.

    Returns:
        The axes of the top panel.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> lpdjax.plot.gaps([[1, np.nan], [2, 3]], ax=Figure().subplots()).get_xlabel()
        '2 columns; 25.0% missing'
    """
    check_count("max_columns", max_columns)
    table = read_cells(X, mask, "X")
    missing = np.isnan(with_gaps(table, np.zeros((2, table.values.shape[1]))))
    n, p = missing.shape
    if n == 0:
        raise ValueError("X has no rows to draw.")
    count = min(p, max_columns)
    shown = np.arange(count) * p // count

    ax = axes_or_new(ax, (6.4, 5.6))
    by_column, by_row = _two_panels_below(ax)
    ax.imshow(missing[:, shown], cmap="gray_r", vmin=0, vmax=1, aspect="auto", interpolation="none")
    part = "" if count == p else f"{count:,} of "
    ax.set(ylabel="row", xlabel=f"{part}{counted(p, 'column')}; {missing.mean():.1%} missing")
    ax.locator_params(integer=True)
    if count <= _MOST_TICKS:
        turn = 0 if table.names is None else 90
        names = shown_names(table.names, shown)
        ax.set_xticks(range(count), names, rotation=turn, fontsize="small", parse_math=False)
    elif count < p:
        ax.set_xticks([])
    _histogram(by_column, missing.sum(axis=0), "column")
    _histogram(by_row, missing.sum(axis=1), "row")
    return ax


def _two_panels_below(ax: Axes) -> Sequence[Axes]:
    shape: dict[str, Any] = {"nrows": 2, "ncols": 2, "height_ratios": (5, 2)}
    if not makes_room(ax):
        shape |= {"hspace": 0.5, "wspace": 0.35}
    if (place := ax.get_subplotspec()) is not None:
        grid: Any = place.subgridspec(**shape)
    else:
        left, bottom, right, top = ax.get_position().extents
        grid = ax.figure.add_gridspec(**shape, left=left, bottom=bottom, right=right, top=top)
    ax.set_subplotspec(grid[0, :])
    return [ax.figure.add_subplot(grid[1, side]) for side in (0, 1)]


def _histogram(ax: Axes, counts: np.ndarray, unit: str) -> None:
    # Bins of a whole width, so that none holds more possible counts than its neighbour.
    width = np.ptp(counts) // 30 + 1
    edges = np.arange(counts.min(), counts.max() + width + 1, width) - 0.5
    ax.hist(counts, edges.tolist(), color="0.35")
    ax.set(xlabel=f"gaps in a {unit}", ylabel=f"{unit}s")
    ax.locator_params(integer=True, min_n_ticks=1)

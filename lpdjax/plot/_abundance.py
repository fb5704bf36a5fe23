"""Whether the low columns have more gaps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from lpdjax._calls.gaps import describe_gaps
from lpdjax._results.gaps import Gaps
from lpdjax.plot._axes import axes_or_new

_MOST_BINS, _COLUMNS_A_BIN = 12, 10


def abundance(X: Any, mask: Any = None, ax: Axes | None = None) -> Axes:
    """Draw each column's share of gaps against its observed mean, with the trend.

    A trend that falls suggests a detection limit. The columns should share a unit, as logged
    intensities do. Empty columns, indicators and the gaps of an assay not run are left out.

    Args:
        X: As in `fit_path`, or a result of `describe_gaps`.
        mask: As in `fit_path`.
        ax: Where to draw.
    """
    if isinstance(X, Gaps) and mask is not None:
        raise TypeError("A result of describe_gaps takes no mask. Pass the axes as ax=.")
    gaps = X if isinstance(X, Gaps) else describe_gaps(X, mask)
    judged = np.flatnonzero(~np.isnan(gaps.undetected))
    order = judged[np.argsort(gaps.means[judged])]
    means, shares = gaps.means[order], gaps.undetected[order]

    ax = axes_or_new(ax)
    ax.scatter(means, shares, s=10, color="0.35", alpha=0.9 if len(means) < 100 else 0.35, lw=0)
    if (n_bins := min(_MOST_BINS, len(means) // _COLUMNS_A_BIN)) > 1:
        trend = (
            [part.mean() for part in np.array_split(values, n_bins)] for values in (means, shares)
        )
        ax.plot(*trend, color="C3", linewidth=2)
    correlation = gaps.abundance_correlation
    said = "" if np.isnan(correlation) else f"; rank correlation {correlation:.2f}"
    ax.set(xlabel=f"a column's observed mean{said}", ylabel="missing", ylim=(-0.03, 1.03))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax

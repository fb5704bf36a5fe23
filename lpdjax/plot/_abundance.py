"""Whether the low columns have more gaps."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from lpdjax._base.aliases import MaskLike, TableLike
from lpdjax._calls.gaps import describe_gaps
from lpdjax._results.gaps import Gaps
from lpdjax.plot._axes import axes_or_new

_MOST_BINS, _COLUMNS_A_BIN = 12, 10


def abundance(X: TableLike | Gaps, mask: MaskLike = None, ax: Axes | None = None) -> Axes:
    """Draw each column's share of gaps against its observed mean, with the trend.

    A trend that falls suggests a detection limit. The columns should share a unit, as logged
    intensities do. Empty columns, indicators and the gaps of an assay not run are left out.

    Args:
        X: As in `fit_path`, or a result of `describe_gaps`.
        mask: As in `fit_path`.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(np.linspace(19, 22, 30), size=(100, 30))
        >>> lpdjax.plot.abundance(X, X > 19, Figure().subplots()).get_ylabel()
        'missing'

    References:
        Lazar, Gatto, Ferro, Bruley and Burger (2016). Accounting for the multiple natures of
        missing values in label-free quantitative proteomics data sets to compare imputation
        strategies. Journal of Proteome Research 15(4).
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

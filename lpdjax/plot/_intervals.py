"""The forest plot."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpdjax._base.wording import counted
from lpdjax._options.checks import check_count, check_range
from lpdjax._options.labelled import by_label
from lpdjax._results.intervals import Intervals
from lpdjax.plot._axes import arrays_at, axes_or_new, check_kind, shown_names


def intervals(
    result: Intervals, ax: Axes | None = None, *, top: int = 20, fdr: float = 0.1, scale: Any = None
) -> Axes:
    """Draw the intervals of the columns with the smallest p-values. Discoveries are coloured.

    Args:
        result: From `infer`. An infinite interval is a dotted line across the plot.
        ax: Where to draw.
        top: How many columns to show.
        fdr: The largest q-value of a discovery.
        scale: One number for each column of the result, to multiply it by, as in `X.std()`.
    """
    check_kind("intervals", result, (Intervals,), "infer")
    check_count("top", top)
    check_range("fdr", fdr, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")
    *ends, q_value = arrays_at((), result.coef, result.lower, result.upper, result.q_value)
    if q_value.ndim != 1:
        raise ValueError(f"plot.intervals draws one result, got a batch {q_value.shape[:-1]}.")
    p = len(q_value)
    factors = np.ones(p) if scale is None else by_label(scale, result.names, p, "scale")
    if np.shape(factors) != (p,):
        raise ValueError(f"scale must have shape ({p},), one a column; got {np.shape(factors)}.")
    shown, found = np.argsort(-result._strength, kind="stable")[:top], q_value <= fdr

    ax = axes_or_new(ax, (6.4, max(2.4, 1 + 0.22 * len(shown))))
    ax.axvline(0, color="black", linewidth=0.8)
    for place, j in enumerate(shown):
        coef, lower, upper = (float(end[j]) * float(np.asarray(factors)[j]) for end in ends)
        colour = "C0" if found[j] else "0.55"
        if np.isfinite(lower):
            ax.plot([lower, coef, upper], [place] * 3, "o-", color=colour, markevery=[1], ms=4)
        else:
            ax.axhline(place, color=colour, linestyle=":", linewidth=1)
    names = shown_names(result.names, shown)
    ax.set_yticks(range(len(shown)), names, fontsize="small", parse_math=False)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlabel(
        f"{'coefficient' if scale is None else 'scaled coefficient'}, "
        f"{100 * float(result.level):.4g}% interval "
        f"({found.sum():,} of {counted(p, 'column')} at q ≤ {fdr:g})"
    )
    return ax

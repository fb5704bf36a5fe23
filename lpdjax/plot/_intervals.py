"""The forest plot."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from lpdjax._base.aliases import NumbersLike
from lpdjax._base.wording import counted
from lpdjax._options.checks import check_count, check_range
from lpdjax._options.labelled import by_label
from lpdjax._results.intervals import Intervals
from lpdjax.plot._axes import axes_or_new, check_kind, shown_names

_WIDEST_LOG = 200.0  # of a ratio that an axis can hold, with its margins


def intervals(
    result: Intervals,
    ax: Axes | None = None,
    *,
    top: int = 20,
    fdr: float = 0.1,
    scale: NumbersLike | None = None,
) -> Axes:
    """Draw the intervals of the columns with the smallest p-values. Discoveries are coloured.

    Odds, rate and hazard ratios are drawn on a log axis.

    Examples:
        >>> import numpy as np, lpdjax, lpdjax.plot
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 5))
        >>> found = lpdjax.infer(X, None, X[:, 0] > rng.logistic(size=200), family="binomial")
        >>> lpdjax.plot.intervals(found, Figure().subplots()).get_xscale()
        'log'

    Args:
        result: From `infer`. An infinite interval is a dotted line across the plot.
        ax: Where to draw.
        top: How many columns to show.
        fdr: The largest q-value of a discovery.
        scale: One number for each column of the result, to multiply its coefficient by, as in
            `X.std()`. A ratio is then that of such a step.

    Returns:
        The axes.
    """
    check_kind("intervals", result, (Intervals,), "infer")
    check_count("top", top)
    check_range("fdr", fdr, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")
    fields = result.coef, result.lower, result.upper, result.q_value
    *ends, q_value = (result._flat(field).astype(float) for field in fields)
    if q_value.ndim != 1:
        raise ValueError(f"plot.intervals draws one result, got a batch {q_value.shape[:-1]}.")
    p, (columns, classes) = result.coef.shape[-1], result._places()
    factors = np.ones(p) if scale is None else by_label(scale, result.names, p, "scale")
    if np.shape(factors) != (p,):
        raise ValueError(f"scale must have shape ({p},), one a column; got {np.shape(factors)}.")
    shown, found = np.argsort(-result._strength, kind="stable")[:top], q_value <= fdr

    ax = axes_or_new(ax, (6.4, max(2.4, 1 + 0.22 * len(shown))))
    ax.axvline(1 if result.ratio_name else 0, color="black", linewidth=0.8)
    for place, at in enumerate(shown):
        coef, lower, upper = (
            float(end[at]) * float(np.asarray(factors)[columns[at]]) for end in ends
        )
        colour, points = "C0" if found[at] else "0.55", np.array([lower, coef, upper])
        if not np.isfinite(lower):
            ax.axhline(place, color=colour, linestyle=":", linewidth=1)
            continue
        if result.ratio_name:
            points = np.exp(np.clip(points, -_WIDEST_LOG, _WIDEST_LOG))
        ax.plot(points, [place] * 3, "o-", color=colour, markevery=[1], ms=4)

    names, what = shown_names(result.names, columns[shown]), result.ratio_name or "coefficient"
    if classes is not None:
        labels = shown_names(tuple(classes), shown)
        names = [f"{name}: {label}" for name, label in zip(names, labels, strict=True)]
    units = [result.units[j] for j in columns[shown]] if result.units and scale is None else []
    if len(set(units)) > 1:
        names = [f"{name} ({unit})" for name, unit in zip(names, units, strict=True)]
    elif units:
        what += f" {units[0]}"
    if classes is not None and result.classes:
        what += f" against {shown_names(result.classes, [0])[0]}"
    if result.ratio_name:
        _use_log_axis(ax)
    ax.set_yticks(range(len(shown)), names, fontsize="small", parse_math=False)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    total = counted(len(found), "column" if classes is None else "ratio")
    ax.set_xlabel(
        f"{'' if scale is None else 'scaled '}{what}, {100 * float(result.level):.4g}% interval "
        f"({found.sum():,} of {total} at q ≤ {fdr:g})",
        parse_math=False,
    )
    return ax


def _use_log_axis(ax: Axes) -> None:
    """With plain numbers, since a ratio of 2 is read as 2 and not as a power of 10."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 5:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5]))
    else:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1e3 else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:.8g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())

"""Selection frequencies."""

import numpy as np
from matplotlib.axes import Axes

from lpdjax._base.wording import counted
from lpdjax._options.checks import check_count
from lpdjax._results.selection import Bolasso, Stability
from lpdjax.plot._axes import GREY, arrays_at, axes_or_new, check_kind, shown_names


def frequencies(result: Bolasso | Stability, ax: Axes | None = None, *, top: int = 20) -> Axes:
    """Draw the highest selection frequencies, with the cutoff. Selected columns are coloured.

    Args:
        result: From `bolasso` or `stability_selection`.
        ax: Where to draw.
        top: How many columns to show.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> stable = lpdjax.stability_selection(X, None, y, q=1, cutoff=0.75, n_pairs=10)
        >>> lpdjax.plot.frequencies(stable, Figure().subplots()).get_xlabel()
        'selection frequency (1 of 8 columns at or above 0.75)'
    """
    check_kind("frequencies", result, (Bolasso, Stability), "bolasso or stability_selection")
    check_count("top", top)
    frequency, selected = arrays_at((), result.frequency, result.selected)
    if frequency.ndim != 1:
        raise ValueError(f"plot.frequencies draws one result, got a batch {frequency.shape[:-1]}.")
    shown = np.argsort(-frequency, kind="stable")[:top]
    places, cutoff = np.arange(len(shown)), float(result.cutoff)

    ax = axes_or_new(ax, (6.4, max(2.4, 1 + 0.19 * len(shown))))
    ax.barh(places, frequency[shown], color=["C0" if selected[j] else GREY for j in shown])
    ax.axvline(cutoff, color="black", linestyle="--", linewidth=1)
    ax.set_yticks(places, shown_names(result.names, shown), fontsize="small", parse_math=False)
    ax.set(xlim=(0, 1.01), ylim=(len(shown) - 0.4, -0.6))
    ax.set_xlabel(
        f"selection frequency ({selected.sum():,} of {counted(len(selected), 'column')} "
        f"at or above {cutoff:.3g})"
    )
    return ax

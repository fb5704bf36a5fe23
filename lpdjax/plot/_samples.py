"""The samples: their distributions and depths, and their principal components."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpdjax._base.aliases import LabelsLike, MaskLike, TableLike
from lpdjax._input.data import Data, read_data
from lpdjax._input.values import with_gaps
from lpdjax._measures import samples as measures
from lpdjax.plot._axes import axes_or_new, legend, shown_names

_MOST_NAMES, _MOST_COLOURS = 40, 10
_SHAPES = ("o", "^")  # of the training and the validation rows


def _read(X: TableLike, mask: MaskLike) -> tuple[np.ndarray, Data]:
    data = read_data(X, mask, np.zeros(np.shape(X)[0]), None)
    return with_gaps(data.x, np.zeros((2, data.x.values.shape[1]))), data


def samples(X: TableLike, mask: MaskLike = None, ax: Axes | None = None) -> Axes:
    """Draw each sample's distribution, and below it how many values it has. Outliers are red.

    A bar spans the quartiles, and a line 5% to 95%. A sample is an outlier if it has few values,
    is shifted, or is unlike the others: by five robust standard deviations, and by a margin.

    Args:
        X: As in `fit_path`. The columns should share a unit, as logged intensities do.
        mask: As in `fit_path`.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> X = np.random.default_rng(0).normal(size=(12, 100))
        >>> X[4] += 5
        >>> lpdjax.plot.samples(X, ax=Figure().subplots()).get_xlabel()
        'samples; outliers: 4 (shifted)'
    """
    x, data = _read(X, mask)
    names = None if data.index is None else tuple(data.index)
    return draw_samples(measures.check_samples(x), names, axes_or_new(ax, (7, 4.2)))


def draw_samples(checks: measures.SampleChecks, names: Any, ax: Axes) -> Axes:
    (lowest, low, median, high, highest), places = checks.quantiles, np.arange(len(checks.depth))
    colours = ["C3" if doubt else "C0" for doubt in checks.doubts]
    width = float(np.clip(180 / len(places), 0.3, 9))
    ax.vlines(places, lowest, highest, colours, linewidth=min(width, 1), alpha=0.5)
    ax.vlines(places, low, high, colours, linewidth=width)
    ax.plot(places, median, "_", color="black", markersize=max(width, 1))
    # The depths take the bottom quarter, on an axis of their own.
    bottom, top = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
    ax.set(ylim=(bottom - 0.4 * (top - bottom), top), ylabel="value")
    depths, most = ax.twinx(), max(int(checks.depth.max()), 1)
    depths.vlines(places, 0, checks.depth, ["C3" if d else "0.6" for d in checks.doubts], lw=width)
    depths.set(ylim=(0, 4 * most), yticks=[0, most])
    depths.set_ylabel("seen", loc="bottom")
    if len(places) <= _MOST_NAMES:
        ax.set_xticks(
            places, shown_names(names, places), rotation=90, size="x-small", parse_math=False
        )
    odd = np.flatnonzero(checks.doubts)
    said = [
        f"{name} ({checks.doubts[i]})" for i, name in zip(odd, shown_names(names, odd), strict=True)
    ]
    outliers = (
        f"; outliers: {said[0]}" + f" and {len(said) - 1} more" * (len(said) > 1) if said else ""
    )
    ax.set_xlabel(f"samples{outliers}", parse_math=False)
    return ax


def components(
    X: TableLike, mask: MaskLike = None, labels: LabelsLike | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the samples on their first two principal components (PCA).

    Those come from the columns that at least half of the rows have, standardised, with each
    missing value at its column's mean.

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        labels: One a row, to colour by: a class, a batch, or a number.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> X = np.random.default_rng(0).normal(size=(12, 100))
        >>> lpdjax.plot.components(X, None, ["a", "b"] * 6, Figure().subplots()).get_xlabel()[:5]
        'first'
    """
    x, data = _read(X, mask)
    if (found := measures.components(x)) is None:
        raise ValueError("Principal components need 3 rows, and 3 columns that half of them have.")
    values = np.asarray(np.zeros(len(x)) if labels is None else data.per_row(labels, "labels"))
    if values.shape != (len(x),):
        raise ValueError(f"labels must have one label for each of the {len(x)} rows.")
    levels, codes = np.unique(values.astype(str), return_inverse=True)
    is_number = values.dtype.kind in "fi" and len(levels) > _MOST_COLOURS
    colouring = (values, str(getattr(labels, "name", ""))) if is_number else (codes, list(levels))
    return draw_components(axes_or_new(ax), *found[:2], np.zeros(len(x), int), *colouring)


def draw_components(
    ax: Axes,
    scores: np.ndarray,
    shares: np.ndarray,
    source: np.ndarray,
    values: np.ndarray,
    labels: list[str] | str,
) -> Axes:
    """`values` are the positions of `labels`, or else numbers of that name."""
    if isinstance(labels, str):
        _shaded(ax, scores, source, values, labels)
    else:
        _coloured(ax, scores, source, values, labels)
    ax.set(xlabel=f"first ({shares[0]:.0%})", ylabel=f"second ({shares[1]:.0%})")
    return ax


def _coloured(
    ax: Axes, scores: np.ndarray, source: np.ndarray, codes: np.ndarray, labels: list[str]
) -> None:
    """The largest levels have a colour each, and the others share a grey."""
    sizes = np.bincount(codes.astype(int), minlength=len(labels))
    named = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_COLOURS]).tolist()
    levels = [(codes == k, f"C{place}") for place, k in enumerate(named)]
    names = shown_names(tuple(labels), named)
    if len(labels) > len(named):
        levels, names = [*levels, (~np.isin(codes, named), "0.85")], [*names, "others"]
    handles = []
    for rows, colour in levels:
        style: dict[str, Any] = {"color": colour, "ms": 4.5, "mew": 0, "alpha": 0.75}
        lines = [
            ax.plot(*scores[rows & (source == place)].T, shape, **style)[0]
            for place, shape in enumerate(_SHAPES)
        ]
        handles.append(lines[not (rows & (source == 0)).any()])
    if len(names) > 1:
        legend(ax, handles, names)


def _shaded(ax: Axes, scores: np.ndarray, source: np.ndarray, y: np.ndarray, name: str) -> None:
    low, high = np.nanpercentile(y, (2, 98))
    for place, shape in enumerate(_SHAPES):
        first, second = scores[own := source == place].T
        dots = ax.scatter(first, second, 20, y[own], marker=shape, vmin=low, vmax=high, lw=0)
    ax.figure.colorbar(dots, ax=ax).set_label(name, parse_math=False)

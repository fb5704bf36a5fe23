"""What `associate` and `credible_sets` found."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from lpdjax._base.aliases import MaskLike, ResponseLike, TableLike
from lpdjax._base.wording import counted
from lpdjax._input.data import read_data
from lpdjax._input.values import with_gaps
from lpdjax._options.checks import check_count
from lpdjax._results.associations import Associations, direction
from lpdjax._results.credible_sets import CredibleSets
from lpdjax._results.summaries import DISCOVERY
from lpdjax._running.tracing import fetch
from lpdjax.plot._axes import GREY, axes_or_new, check_kind, shown_names

_MOST_MEMBERS, _REACH = 4, 2.5


def _one(function: str, result: Any, kind: type, maker: str, top: int) -> Any:
    check_kind(function, result, (kind,), maker)
    check_count("top", top)
    if result._batch:
        raise ValueError(
            f'plot.{function} draws one response. Take it first, as in result["drug"].'
        )
    return fetch(result)


def volcano(
    result: Associations, ax: Axes | None = None, *, top: int = 6, fdr: float = DISCOVERY
) -> Axes:
    """Draw each column's p-value against its effect. A triangle rests mostly on the gaps.

    Args:
        result: From `associate`, for one response.
        ax: Where to draw.
        top: How many discoveries to name.
        fdr: Columns with a q-value up to this are coloured: red if they rise, blue if they fall.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> X = np.random.default_rng(0).normal(size=(12, 50))
        >>> found = lpdjax.associate(X, None, ["a", "b"] * 6, family="binomial")
        >>> lpdjax.plot.volcano(found, Figure().subplots()).get_xlabel()
        'difference in means, b against a'
    """
    result, ax = _one("volcano", result, Associations, "associate", top), axes_or_new(ax)
    effect, found = np.asarray(result.effect, float), result.q_value <= fdr
    height, centre = (
        -np.log10(np.maximum(result.p_value.astype(float), 1e-300)),
        int(result._is_ratio),
    )
    by_gaps = result.evidence == "detection"
    for rows, colour in (
        (~found, GREY),
        (found & (effect < centre), "C0"),
        (found & (effect >= centre), "C3"),
    ):
        for kind, shape in (~by_gaps, "o"), (by_gaps, "^"):
            ax.plot(
                effect[rows & kind], height[rows & kind], shape, c=colour, ms=3.5, mew=0, alpha=0.8
            )
    ax.axvline(centre, color="0.5", linewidth=0.6)
    if result._is_ratio and np.isfinite(effect).any():
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    named = np.argsort(-result._strength, kind="stable")[: min(top, found.sum())]
    last, (left, right) = np.inf, ax.get_xlim()
    for j, name in zip(named, shown_names(result.names, named), strict=True):
        # Toward the middle, and each below the last, so that none is cut or covered.
        last = min(height[j], last - 0.04 * np.nanmax(height))
        inward = effect[j] > (np.sqrt(left * right) if result._is_ratio else (left + right) / 2)
        text: dict[str, Any] = {"ha": "right" if inward else "left", "va": "center"}
        ax.plot([effect[j]] * 2, [height[j], last], color="0.6", linewidth=0.5)
        ax.text(
            effect[j], last, f"  {name}  ", size="x-small", parse_math=False, clip_on=True, **text
        )
    ax.set_xlabel(result.unit + direction(result), parse_math=False)
    ax.set_ylabel(f"-log10 p ({found.sum():,} with q at most {fdr:g})")
    return ax


def heatmap(
    result: Associations,
    X: TableLike,
    mask: MaskLike = None,
    y: ResponseLike | None = None,
    ax: Axes | None = None,
    *,
    top: int = 25,
) -> Axes:
    """Draw the columns with the smallest p-values, standardised. A missing value is dark grey.

    Args:
        result: From `associate`, for one response.
        X: Its table.
        mask: As in `fit_path`.
        y: Its response, by which the samples are put in order. Those that lack it are left out.
        ax: Where to draw.
        top: How many columns to show.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> X, y = np.random.default_rng(0).normal(size=(12, 50)), ["a", "b"] * 6
        >>> found = lpdjax.associate(X, X > -1, y, family="binomial")
        >>> ax = lpdjax.plot.heatmap(found, X, X > -1, y, Figure().subplots(), top=5)
        >>> ax.images[0].get_size()
        (5, 12)
    """
    result = _one("heatmap", result, Associations, "associate", top)
    given, family = (np.zeros(np.shape(X)[0]), "gaussian") if y is None else (y, result.family)
    data = read_data(X, mask, given, None, family, wanted=result.names)
    if (p := data.x.values.shape[1]) != len(result.effect):
        raise ValueError(f"X must have the result's {len(result.effect)} columns; got {p}.")
    x = with_gaps(data.x, np.zeros((2, p)))
    values = None if y is None else np.asarray(data.y.values[:, 0], float)
    return draw_heatmap(result, x, values, axes_or_new(ax, (7, 5)), top)


def draw_heatmap(
    result: Associations, x: np.ndarray, y: np.ndarray | None, ax: Axes, top: int
) -> Axes:
    """`y` holds numbers, times or the classes' positions."""
    strength = result._strength
    shown = np.argsort(-strength, kind="stable")[: min(top, np.count_nonzero(strength))]
    if not shown.size:
        raise ValueError("No column could be tested, so there is none to draw.")
    shown = shown[np.argsort(np.asarray(result.effect)[shown] < result._is_ratio, kind="stable")]
    rows = np.arange(len(x)) if y is None else np.argsort(y, kind="stable")[: np.sum(~np.isnan(y))]
    cells = np.ma.masked_invalid(x[np.ix_(rows, shown)].T)
    cells = (cells - cells.mean(axis=1)[:, None]) / cells.std(axis=1)[:, None]
    colours = colormaps["RdBu_r"].with_extremes(bad="0.25")
    image = ax.imshow(
        cells, colours, vmin=-_REACH, vmax=_REACH, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label="standard deviations; dark grey is missing", aspect=40)
    names = shown_names(result.names, shown)
    ax.set_yticks(range(len(shown)), names, fontsize="x-small", parse_math=False)
    if y is not None and result.classes:
        ends = np.searchsorted(y[rows], np.arange(len(result.classes) + 1)) - 0.5
        names = shown_names(result.classes, range(len(result.classes)))
        ax.set_xticks(
            (ends[1:] + ends[:-1]) / 2, names, parse_math=False, rotation=45 * (len(names) > 4)
        )
        for end in ends[1:-1]:
            ax.axvline(end, color="black", linewidth=1.5)
    else:
        order = "time" if result.family.name == "cox" else "response"
        ax.set(xticks=[], xlabel="samples" + f", by rising {order}" * (y is not None))
    return ax


def credible_sets(result: CredibleSets, ax: Axes | None = None, *, top: int = 6) -> Axes:
    """Draw the inclusion probabilities of each set's first members, a colour to a set.

    If there is no set, the likeliest columns are drawn in grey.

    Args:
        result: From `credible_sets`, for one response.
        ax: Where to draw.
        top: How many sets to show.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(60, 8))
        >>> found = lpdjax.credible_sets(X, None, 2 * X[:, 3] + rng.normal(size=60))
        >>> lpdjax.plot.credible_sets(found, Figure().subplots()).get_xlabel()
        'inclusion probability (1 set)'
    """
    result = _one("credible_sets", result, CredibleSets, "credible_sets", top)
    sets = result._members()
    groups = [members[:_MOST_MEMBERS] for members in sets[:top]]
    groups = groups or [np.argsort(-result.probability, kind="stable")[:top].tolist()]
    shown = [j for members in groups for j in members]
    numbers = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    places = np.arange(len(shown)) + numbers / 2

    ax = axes_or_new(ax, (6.4, max(2.4, 1 + 0.22 * places[-1])))
    ax.barh(places, result.probability[shown], color=[f"C{k}" if sets else GREY for k in numbers])
    ax.set_yticks(places, shown_names(result.names, shown), fontsize="small", parse_math=False)
    ax.set(xlim=(0, 1.01), ylim=(max(places[-1], 4) + 0.6, -0.6))
    ax.set_xlabel(f"inclusion probability ({counted(len(sets), 'set')})")
    return ax

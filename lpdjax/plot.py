"""Pictures of results, on matplotlib. Each draws on `ax`, or on a new figure, and returns it."""

import itertools
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lpdjax._base.extras import require
from lpdjax._base.wording import Names, counted, labels
from lpdjax._calls.bolasso import Bolasso
from lpdjax._calls.cv import CVPath
from lpdjax._calls.stability import Stability
from lpdjax._input.frames import index_of
from lpdjax._input.tables import as_array, read_table, with_gaps
from lpdjax._results.path import Path
from lpdjax._running.checks import check_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = require("matplotlib.axes", "plot", "Plotting").Axes

__all__ = ["cv", "frequencies", "gaps", "path"]

_GREY = "0.75"
_COLOURS = [f"C{index}" for index in range(10) if index != 7]  # C7 is a grey too
_LONGEST_NAME = 28
_MOST_TICKS = 40


def path(
    result: Path | CVPath,
    ax: Axes | None = None,
    *,
    top: int = 8,
    scale: Any = None,
    response: Hashable = None,
) -> Axes:
    """Draw each coefficient against lambda. Points that did not converge are left out.

    Args:
        result: From `fit_path`, or from `cv_path`, whose two lambdas are marked.
        ax: Where to draw.
        top: How many columns to colour and name: the first to enter the path.
        scale: One number a column, by which its coefficients are multiplied. The columns'
            standard deviations make different units comparable.
        response: Which of many responses, by name or position.
    """
    _check_kind("path", result, (Path, CVPath), "fit_path or cv_path")
    check_count("top", top, minimum=0)
    fit = result.path if isinstance(result, CVPath) else result
    index = _response_index(fit, response)
    lambdas, coef, converged = _arrays(index, fit.lambdas, fit.coef, fit.converged)
    if scale is not None:
        coef = coef * _read_scale(scale, fit.names, coef.shape[1])
    coef = np.where(converged[:, None], coef, np.nan)
    entered = _in_order_of_entry(coef)
    leading, others = entered[:top], entered[top:]

    ax = _axes(ax, (7.6, 4.2))
    marker = "o" if len(lambdas) == 1 else None
    ax.axhline(0, color="black", linewidth=0.6)
    ax.plot(lambdas, coef[:, others], color=_GREY, linewidth=0.6, marker=marker)
    lines = [
        ax.plot(lambdas, coef[:, j], color=colour, linewidth=1.7, marker=marker)[0]
        for j, colour in zip(leading, itertools.cycle(_COLOURS))
    ]
    if isinstance(result, CVPath):
        _mark_lambdas(ax, result, index)
    if lines:
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        place = beside if _makes_room(ax) else {"loc": "best"}
        legend = ax.legend(lines, ["name"] * len(lines), fontsize="small", handlelength=1, **place)
        # Set afterwards, since a legend hides a label that begins with "_" and typesets "$".
        for text, name in zip(legend.get_texts(), _shown(fit.names, leading), strict=True):
            text.set(text=name, parse_math=False)
    _lambda_axis(ax, lambdas, converged)
    ax.set_ylabel("coefficient" if scale is None else "scaled coefficient")
    return ax


def cv(result: CVPath, ax: Axes | None = None, *, response: Hashable = None) -> Axes:
    """Draw the cross-validated error, with bars of one standard error, and both lambdas.

    Points that did not converge, in the fit or in a fold, are left out.

    Args:
        result: From `cv_path`.
        ax: Where to draw.
        response: Which of many responses, by name or position.
    """
    _check_kind("cv", result, (CVPath,), "cv_path")
    index = _response_index(result.path, response)
    lambdas, score, se, kept = _arrays(
        index, result.lambdas, result.score, result.se, result.converged
    )
    ax = _axes(ax)
    ax.errorbar(
        lambdas[kept], score[kept], se[kept], fmt="o", markersize=2.5, ecolor=_GREY, elinewidth=1
    )
    ax.legend(handles=_mark_lambdas(ax, result, index), fontsize="small", loc="best", framealpha=1)
    _lambda_axis(ax, lambdas, kept)
    ax.set_ylabel("corrected error" if result.scoring == "corrected" else "held-out squared error")
    return ax


def frequencies(result: Bolasso | Stability, ax: Axes | None = None, *, top: int = 20) -> Axes:
    """Draw the highest selection frequencies, with the cutoff. Selected columns are coloured.

    Args:
        result: From `bolasso` or `stability_selection`.
        ax: Where to draw.
        top: How many columns to show.
    """
    _check_kind("frequencies", result, (Bolasso, Stability), "bolasso or stability_selection")
    check_count("top", top)
    frequency, selected = _arrays((), result.frequency, result.selected)
    if frequency.ndim != 1:
        raise ValueError(f"plot.frequencies draws one result, got a batch {frequency.shape[:-1]}.")
    shown = np.argsort(-frequency, kind="stable")[:top]
    places, cutoff = np.arange(len(shown)), float(result.cutoff)

    ax = _axes(ax, (6.4, max(2.4, 1 + 0.19 * len(shown))))
    ax.barh(places, frequency[shown], color=["C0" if selected[j] else _GREY for j in shown])
    ax.axvline(cutoff, color="black", linestyle="--", linewidth=1)
    ax.set_yticks(places, _shown(result.names, shown), fontsize="small", parse_math=False)
    ax.set(xlim=(0, 1.01), ylim=(len(shown) - 0.4, -0.6))
    ax.set_xlabel(
        f"selection frequency ({selected.sum():,} of {counted(len(selected), 'column')} "
        f"at or above {cutoff:.3g})"
    )
    return ax


def gaps(X: Any, mask: Any = None, ax: Axes | None = None, *, max_columns: int = 500) -> Axes:
    """Draw the table with its gaps in black, above histograms of the gaps per column and row.

    The three panels share the space of `ax`, which keeps the table.

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        ax: Where to draw.
        max_columns: The top panel shows at most this many columns, evenly spaced. The
            histograms count them all.
    """
    check_count("max_columns", max_columns)
    table = read_table(X, mask, "X")
    missing = np.isnan(with_gaps(table, np.zeros((2, table.values.shape[1]))))
    n, p = missing.shape
    if n == 0:
        raise ValueError("X has no rows to draw.")
    count = min(p, max_columns)
    shown = np.arange(count) * p // count

    ax = _axes(ax, (6.4, 5.6))
    by_column, by_row = _two_panels_below(ax)
    ax.imshow(missing[:, shown], cmap="gray_r", vmin=0, vmax=1, aspect="auto", interpolation="none")
    part = "" if count == p else f"{count:,} of "
    ax.set(ylabel="row", xlabel=f"{part}{counted(p, 'column')}; {missing.mean():.1%} missing")
    ax.locator_params(integer=True)
    if count <= _MOST_TICKS:
        turn = 0 if table.names is None else 90
        names = _shown(table.names, shown)
        ax.set_xticks(range(count), names, rotation=turn, fontsize="small", parse_math=False)
    elif count < p:
        ax.set_xticks([])
    _histogram(by_column, missing.sum(axis=0), "column")
    _histogram(by_row, missing.sum(axis=1), "row")
    return ax


def _check_kind(function: str, result: Any, kinds: tuple[type, ...], makers: str) -> None:
    if not isinstance(result, kinds):
        raise TypeError(f"plot.{function} takes a result of {makers}, got {type(result).__name__}.")


def _response_index(fit: Path, response: Hashable) -> tuple[int, ...]:
    batch = fit.lambdas.shape[:-1]
    if response is None and batch in ((), (1,)):
        return (0,) * len(batch)
    if len(batch) != 1:
        raise ValueError("response= picks from a result with one axis over many responses.")
    if response in (fit.response_names or ()):
        return ((fit.response_names or ()).index(response),)
    if isinstance(response, int | np.integer) and 0 <= response < batch[0]:
        return (int(response),)
    raise ValueError(
        f"This result has {batch[0]} responses. Pass response= with the name or position of "
        f"one; got {response!r}."
    )


def _arrays(index: tuple[int, ...], *fields: Any) -> list[np.ndarray]:
    return [np.asarray(field)[index] for field in fields]


def _read_scale(scale: Any, names: Names, p: int) -> np.ndarray:
    if names is not None and index_of(scale) is not None:
        scale = scale.loc[list(names)]
    values = np.asarray(as_array(scale, "scale"))
    if values.shape != (p,):
        raise ValueError(f"scale must have shape ({p},), one for each column; got {values.shape}.")
    return values


def _in_order_of_entry(coef: np.ndarray) -> np.ndarray:
    """The columns that are ever active; of those that enter together, the largest first."""
    size = np.abs(np.nan_to_num(coef))
    columns = np.flatnonzero(size.any(axis=0))
    entry = np.argmax(size[:, columns] > 0, axis=0)
    return columns[np.lexsort((-size[entry, columns], entry))]


def _shown(names: Names, columns: Any) -> list[str]:
    """Long names lose their middle, since those of one table often share a start or an end."""
    half = _LONGEST_NAME // 2
    return [
        name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
        for name in labels(names, columns)
    ]


def _axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only now, since it chooses a backend

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _makes_room(ax: Axes) -> bool:
    """Whether the figure's layout will make room for what lies outside the axes."""
    return ax.figure.figure.get_layout_engine() is not None


def _lambda_axis(ax: Axes, lambdas: np.ndarray, converged: np.ndarray) -> None:
    if lambdas.min() > 0:
        ax.set_xscale("log")
    elif lambdas.max() > 0:
        ax.set_xscale("symlog", linthresh=float(lambdas[lambdas > 0].min()))
    ax.xaxis.set_inverted(True)  # so that the path reads from left to right
    failed = int(np.sum(~converged))
    ax.set_xlabel("λ" + (f" ({counted(failed, 'unsolved point')} left out)" if failed else ""))


def _mark_lambdas(ax: Axes, result: CVPath, index: tuple[int, ...]) -> list[Any]:
    chosen = _arrays(index, result.lambda_min, result.lambda_1se)
    return [
        ax.axvline(float(at), color="black", linestyle=dash, lw=1, label=f"{name} = {at:.3g}")
        for at, name, dash in zip(chosen, ("lambda_min", "lambda_1se"), ("--", ":"), strict=True)
    ]


def _two_panels_below(ax: Axes) -> Sequence[Axes]:
    shape: dict[str, Any] = {"nrows": 2, "ncols": 2, "height_ratios": (5, 2)}
    if not _makes_room(ax):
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

"""Coefficients and held-out scores against lambda, or against a radius."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpdjax._base.aliases import NumbersLike
from lpdjax._base.wording import Names, counted, listing
from lpdjax._input.tables import as_array
from lpdjax._options.checks import check_count
from lpdjax._options.labelled import by_label
from lpdjax._results.cv_path import CVPath
from lpdjax._results.ncl_path import NCLPath
from lpdjax._results.path import Path
from lpdjax._results.summaries import entry_order
from lpdjax.plot._axes import GREY, arrays_at, axes_or_new, check_kind, makes_room, shown_names

_COLOURS = [f"C{index}" for index in range(10) if index != 7]  # C7 is a grey too
_SCORES = {
    "corrected": "corrected score",
    "prediction": "held-out squared error",
    "deviance": "held-out deviance",
    "auc": "held-out AUC",
    "class": "held-out share misclassified",
    "C": "held-out concordance",
}


def path(
    result: Path | CVPath | NCLPath,
    ax: Axes | None = None,
    *,
    top: int = 8,
    scale: NumbersLike | None = None,
    response: Hashable = None,
    of_class: Hashable = None,
) -> Axes:
    """Draw each coefficient against lambda. Points that did not converge are left out.

    Args:
        result: From `fit_path`, or from `cv_path` or `cv_ncl`, whose two choices are marked.
        ax: Where to draw.
        top: How many columns to colour and name: the first to enter the path.
        scale: One number a column, by which its coefficients are multiplied. The columns'
            standard deviations make different units comparable. A Series or a dict goes by name.
        response: Which of many responses, by name or position.
        of_class: For a multinomial, the label whose coefficients to draw. By default each column
            shows the class in which it grows largest, and the legend names that class.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> path = lpdjax.fit_path(X, None, y)
        >>> lpdjax.plot.path(path, Figure().subplots(), scale=X.std(axis=0)).get_ylabel()
        'scaled coefficient'
    """
    check_kind("path", result, (Path, CVPath, NCLPath), "fit_path, cv_path or cv_ncl")
    check_count("top", top, minimum=0)
    fit = _fit_of(result)
    index = _response_index(fit, response)
    lambdas, coef, converged = arrays_at(index, fit.lambdas, fit.coef, fit.converged)
    label = "coefficient" if scale is None else "scaled coefficient"
    classes = None
    if coef.ndim == 3:
        shown = _shown_classes(fit, coef, of_class)
        coef, classes = coef[:, shown, np.arange(len(shown))], np.asarray(fit.classes)[shown]
        label += " (strongest class)" if of_class is None else f" of class {of_class}"
    elif of_class is not None:
        raise ValueError("of_class= needs a multinomial fit: any other has one path a column.")
    if scale is not None:
        coef = coef * _read_scale(scale, fit.names, coef.shape[1])
    coef = np.where(converged[:, None], coef, np.nan)
    entered = entry_order(coef)
    leading, others = entered[:top], entered[top:]

    ax = axes_or_new(ax, (7.6, 4.2))
    marker = "o" if len(lambdas) == 1 else None
    ax.axhline(0, color="black", linewidth=0.6)
    ax.plot(lambdas, coef[:, others], color=GREY, linewidth=0.6, marker=marker)
    lines = [
        ax.plot(lambdas, coef[:, j], color=colour, linewidth=1.7, marker=marker)[0]
        for j, colour in zip(leading, itertools.cycle(_COLOURS))
    ]
    if not isinstance(result, Path):
        _mark_choices(ax, result, index)
    if lines:
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        place = beside if makes_room(ax) else {"loc": "best"}
        legend = ax.legend(lines, ["name"] * len(lines), fontsize="small", handlelength=1, **place)
        # Set afterwards, since a legend hides a label that begins with "_" and typesets "$".
        names = shown_names(fit.names, leading)
        if classes is not None and of_class is None:
            names = [f"{name} ({own})" for name, own in zip(names, classes[leading], strict=True)]
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
    _grid_axis(ax, result, lambdas, converged)
    ax.set_ylabel(label, parse_math=False)
    return ax


def cv(result: CVPath | NCLPath, ax: Axes | None = None, *, response: Hashable = None) -> Axes:
    """Draw the cross-validated score, with bars of one standard error, and both choices.

    Points that did not converge, in the fit or in a fold, are left out.

    Args:
        result: From `cv_path` or `cv_ncl`.
        ax: Where to draw.
        response: Which of many responses, by name or position.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> lpdjax.plot.cv(lpdjax.cv_path(X, None, y), Figure().subplots()).get_ylabel()
        'corrected score'
    """
    check_kind("cv", result, (CVPath, NCLPath), "cv_path or cv_ncl")
    fit = _fit_of(result)
    index = _response_index(fit, response)
    lambdas, score, se, kept = arrays_at(
        index, fit.lambdas, result.score, result.se, result.converged
    )
    ax = axes_or_new(ax)
    ax.errorbar(
        lambdas[kept], score[kept], se[kept], fmt="o", markersize=2.5, ecolor=GREY, elinewidth=1
    )
    ax.legend(handles=_mark_choices(ax, result, index), fontsize="small", loc="best", framealpha=1)
    _grid_axis(ax, result, lambdas, kept)
    ax.set_ylabel(_SCORES[result.scoring if isinstance(result, CVPath) else "corrected"])
    return ax


def _fit_of(result: Path | CVPath | NCLPath) -> Path:
    """That of `cv_ncl` has its radii in place of lambdas."""
    if isinstance(result, NCLPath):
        return result._path
    return result.path if isinstance(result, CVPath) else result


def _shown_classes(fit: Path, coef: np.ndarray, of_class: Hashable) -> np.ndarray:
    """One class for a column's whole line, so that it does not jump."""
    if of_class is None:
        return np.abs(np.nan_to_num(coef)).max(axis=0).argmax(axis=0)
    classes = fit._outcome.classes or ()
    if of_class not in classes:
        raise ValueError(f"of_class must be one of {listing(classes)}; got {of_class!r}.")
    return np.full(coef.shape[2], classes.index(of_class))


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


def _read_scale(scale: NumbersLike, names: Names, p: int) -> np.ndarray:
    values = np.asarray(as_array(by_label(scale, names, p, "scale"), "scale"))
    if values.shape != (p,):
        raise ValueError(f"scale must have shape ({p},), one for each column; got {values.shape}.")
    return values


def _grid_axis(ax: Axes, result: Any, lambdas: np.ndarray, converged: np.ndarray) -> None:
    if lambdas.min() > 0:
        ax.set_xscale("log")
    elif lambdas.max() > 0:
        ax.set_xscale("symlog", linthresh=float(lambdas[lambdas > 0].min()))
    ax.update_datalim(np.c_[lambdas, 0 * lambdas], updatey=False)  # even if nothing is drawn
    ax.autoscale_view(scaley=False)
    radii, failed = isinstance(result, NCLPath), int(np.sum(~converged))
    ax.xaxis.set_inverted(not radii)  # so that the path reads from left to right
    name = "radius" if radii else "λ"
    ax.set_xlabel(name + (f" ({counted(failed, 'unsolved point')} left out)" if failed else ""))


def _mark_choices(ax: Axes, result: CVPath | NCLPath, index: tuple[int, ...]) -> list[Any]:
    grid, *chosen = arrays_at(index, _fit_of(result).lambdas, result.index_min, result.index_1se)
    name = "radius" if isinstance(result, NCLPath) else "lambda"
    return [
        ax.axvline(at, color="black", linestyle=dash, lw=1, label=f"{name}_{rule} = {at:.3g}")
        for at, rule, dash in zip(grid[chosen].tolist(), ("min", "1se"), ("--", ":"), strict=True)
    ]

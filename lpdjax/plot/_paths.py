"""Coefficients and held-out errors against lambda."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpdjax._base.wording import Names, counted
from lpdjax._input.frames import index_of
from lpdjax._input.tables import as_array
from lpdjax._results.cv_path import CVPath
from lpdjax._results.path import Path
from lpdjax._results.summaries import entry_order
from lpdjax._running.checks import check_count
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
    check_kind("path", result, (Path, CVPath), "fit_path or cv_path")
    check_count("top", top, minimum=0)
    fit = result.path if isinstance(result, CVPath) else result
    index = _response_index(fit, response)
    lambdas, coef, converged = arrays_at(index, fit.lambdas, fit.coef, fit.converged)
    label = "coefficient" if scale is None else "scaled coefficient"
    if coef.ndim == 3:  # one class for a column's whole line, so that it does not jump
        strongest = np.abs(np.nan_to_num(coef)).max(axis=0).argmax(axis=0)
        coef, label = coef[:, strongest, np.arange(coef.shape[2])], f"{label} (strongest class)"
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
    if isinstance(result, CVPath):
        _mark_lambdas(ax, result, index)
    if lines:
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        place = beside if makes_room(ax) else {"loc": "best"}
        legend = ax.legend(lines, ["name"] * len(lines), fontsize="small", handlelength=1, **place)
        # Set afterwards, since a legend hides a label that begins with "_" and typesets "$".
        for text, name in zip(legend.get_texts(), shown_names(fit.names, leading), strict=True):
            text.set(text=name, parse_math=False)
    _lambda_axis(ax, lambdas, converged)
    ax.set_ylabel(label)
    return ax


def cv(result: CVPath, ax: Axes | None = None, *, response: Hashable = None) -> Axes:
    """Draw the cross-validated error, with bars of one standard error, and both lambdas.

    Points that did not converge, in the fit or in a fold, are left out.

    Args:
        result: From `cv_path`.
        ax: Where to draw.
        response: Which of many responses, by name or position.
    """
    check_kind("cv", result, (CVPath,), "cv_path")
    index = _response_index(result.path, response)
    lambdas, score, se, kept = arrays_at(
        index, result.lambdas, result.score, result.se, result.converged
    )
    ax = axes_or_new(ax)
    ax.errorbar(
        lambdas[kept], score[kept], se[kept], fmt="o", markersize=2.5, ecolor=GREY, elinewidth=1
    )
    ax.legend(handles=_mark_lambdas(ax, result, index), fontsize="small", loc="best", framealpha=1)
    _lambda_axis(ax, lambdas, kept)
    ax.set_ylabel(_SCORES[result.scoring])
    return ax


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


def _read_scale(scale: Any, names: Names, p: int) -> np.ndarray:
    if names is not None and index_of(scale) is not None:
        scale = scale.loc[list(names)]
    values = np.asarray(as_array(scale, "scale"))
    if values.shape != (p,):
        raise ValueError(f"scale must have shape ({p},), one for each column; got {values.shape}.")
    return values


def _lambda_axis(ax: Axes, lambdas: np.ndarray, converged: np.ndarray) -> None:
    if lambdas.min() > 0:
        ax.set_xscale("log")
    elif lambdas.max() > 0:
        ax.set_xscale("symlog", linthresh=float(lambdas[lambdas > 0].min()))
    ax.update_datalim(np.c_[lambdas, 0 * lambdas], updatey=False)  # even if nothing is drawn
    ax.autoscale_view(scaley=False)
    ax.xaxis.set_inverted(True)  # so that the path reads from left to right
    failed = int(np.sum(~converged))
    ax.set_xlabel("λ" + (f" ({counted(failed, 'unsolved point')} left out)" if failed else ""))


def _mark_lambdas(ax: Axes, result: CVPath, index: tuple[int, ...]) -> list[Any]:
    chosen = arrays_at(index, result.lambda_min, result.lambda_1se)
    return [
        ax.axvline(float(at), color="black", linestyle=dash, lw=1, label=f"{name} = {at:.3g}")
        for at, name, dash in zip(chosen, ("lambda_min", "lambda_1se"), ("--", ":"), strict=True)
    ]

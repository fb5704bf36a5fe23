"""The page's pictures. Each is a PNG, whose size does not grow with the table's."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lpdjax._report.held_out import HeldOut
from lpdjax._report.measures import auc, kaplan_meier, roc
from lpdjax.plot._axes import shown_names

_MOST_CURVES, _MOST_POINTS = 10, 5000


class Picture(NamedTuple):
    caption: str
    data: str  # base64


def drawn(caption: str, draw: Callable[[Axes], Any], height: float = 3.9) -> Picture:
    figure, stream = Figure((5.8, height), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the table has the name in full
        draw(figure.add_subplot())
        for ax in figure.axes:
            ax.spines[["top", "right"]].set_visible(bool(ax.images))
        figure.savefig(stream, format="png", dpi=150, bbox_inches="tight")
    return Picture(caption, base64.b64encode(stream.getvalue()).decode())


def without_overfit_end(cv: Any) -> Any:
    """Enough of a result to draw. Scores far worse than no model's would flatten all the rest."""
    score, best = np.asarray(cv.score), int(cv.index_min)
    distance = np.abs(score - score[best])
    far = np.flatnonzero(distance[best:] > 2 * distance[0] + 10 * np.asarray(cv.se)[best])
    stop = best + far[0] + 1 if far.size else len(score)

    def cut(result: Any, *fields: str) -> Any:
        return result._replace(**{f: np.asarray(getattr(result, f))[:stop] for f in fields})

    path = cut(cv.path, "lambdas", "coef", "converged")
    return cut(cv, "lambdas", "score", "se", "converged")._replace(path=path)


def performance(held: HeldOut) -> Picture:
    if held.event is not None:
        caption = "Kaplan-Meier survival curves, by thirds of the held-out risk within each fold."
        return drawn(caption, lambda ax: _survival(ax, held))
    if held.classes:
        each = ", for each class against the rest" * (len(held.classes) > 2)
        caption = f"ROC curve of the held-out probabilities{each}."
        return drawn(caption, lambda ax: _roc(ax, held))
    return drawn("Each response against its held-out prediction.", lambda ax: _scatter(ax, held))


def _roc(ax: Axes, held: HeldOut) -> None:
    sizes = np.bincount(held.y.astype(int), minlength=len(held.classes))
    shown = [1] if len(sizes) == 2 else sorted(np.argsort(-sizes, kind="stable")[:_MOST_CURVES])
    shown = [position for position in shown if 0 < sizes[position] < len(held.y)]
    labels = []
    for position, name in zip(shown, shown_names(tuple(held.classes), shown), strict=True):
        positive, score = held.y == position, held.predicted[:, position]
        ax.plot(*roc(positive, score), linewidth=1.8)
        labels.append(f"{name} (AUC {auc(positive, score):.2f})")
    _legend(ax, labels, "lower right")
    ax.plot([0, 1], [0, 1], color="0.6", linestyle=":")
    ax.set(xlabel="false positive rate", ylabel="true positive rate")


def _survival(ax: Axes, held: HeldOut) -> None:
    assert held.event is not None
    share = np.empty(len(held.y))
    for fold in np.unique(held.folds):
        own = held.predicted[held.folds == fold]
        ranks = [np.searchsorted(np.sort(own), own, side) for side in ("left", "right")]
        share[held.folds == fold] = np.mean(ranks, axis=0) / len(own)  # tied risks stay together
    labels = []
    for third, (name, colour) in enumerate({"low": "C0", "middle": "0.5", "high": "C3"}.items()):
        if (rows := (3 * share).astype(int) == third).any():
            ax.step(*kaplan_meier(held.y[rows], held.event[rows]), where="post", color=colour)
            labels.append(
                f"{name} risk ({rows.sum():,} rows, {held.event[rows].sum():,.0f} events)"
            )
    _legend(ax, labels, "best")
    ax.set(xlabel="time", ylabel="survival", ylim=(0, 1.02))


def _scatter(ax: Axes, held: HeldOut) -> None:
    step = len(held.y) // _MOST_POINTS + 1
    ax.scatter(held.predicted[::step], held.y[::step], s=14, alpha=0.6, linewidths=0)
    ax.axline((held.y.mean(), held.y.mean()), slope=1, color="0.6", linestyle=":")
    ax.set(xlabel="held-out prediction", ylabel="response")


def _legend(ax: Axes, labels: list[str], place: Any) -> None:
    legend = ax.legend(ax.lines, ["name"] * len(labels), loc=place, fontsize="small", frameon=False)
    # Set afterwards, since a legend hides a label that begins with "_" and typesets "$".
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)

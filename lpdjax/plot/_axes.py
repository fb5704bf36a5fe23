"""What the pictures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from lpdjax._base.wording import Names, labels

GREY = "0.75"
_LONGEST_NAME = 28


def check_kind(function: str, result: Any, kinds: tuple[type, ...], makers: str) -> None:
    if not isinstance(result, kinds):
        raise TypeError(f"plot.{function} takes a result of {makers}, got {type(result).__name__}.")


def arrays_at(index: tuple[int, ...], *fields: Any) -> list[np.ndarray]:
    return [np.asarray(field)[index] for field in fields]


def shown_names(names: Names, columns: Any) -> list[str]:
    """Long names lose their middle, since those of one table often share a start or an end."""
    half = _LONGEST_NAME // 2
    return [
        name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
        for name in labels(names, columns)
    ]


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only now, since it chooses a backend

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def makes_room(ax: Axes) -> bool:
    """Whether the figure's layout will make room for what lies outside the axes."""
    return ax.figure.figure.get_layout_engine() is not None


def legend(ax: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    box = ax.legend(handles, ["name"] * len(labels), fontsize="small", handlelength=1, **beside)
    # Set afterwards, since a legend hides a label that begins with "_" and typesets "$".
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)

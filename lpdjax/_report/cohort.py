"""The rows that a page describes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpdjax._base.wording import Names
from lpdjax._input.data import read_data
from lpdjax._input.values import with_gaps


class Cohort(NamedTuple):
    """The rows that have a response and a weight, as floats with NaN in the gaps."""

    X: np.ndarray
    y: np.ndarray  # a class's position, for classes; the time, for survival
    event: np.ndarray | None
    n_unused: int
    batch: np.ndarray | None = None  # a text a row, empty where it is not known
    groups: np.ndarray | None = None
    names: np.ndarray | None = None  # of the rows, or their positions in X


def cohort_of(
    X: Any,
    mask: Any,
    y: Any,
    model: Any,
    names: Names,
    *,
    weights: Any = None,
    batch: Any = None,
    groups: Any = None,
) -> Cohort:
    """With no `model`, y is not read. Classes are numbered as the model numbers them."""
    classes = [] if model is None or y is None else class_labels(model)
    if model is None or y is None:
        y, family = np.zeros(len(X)), "gaussian"
    else:
        family = "multinomial" if classes else model.family
    data = read_data(X, mask, y, weights, family, wanted=names)
    x = with_gaps(data.x, np.zeros((2, data.x.values.shape[1])))
    values, event = np.asarray(data.y.values, float)[:, 0], None
    used = ~np.isnan(values) & (data.weights > 0)
    values = values[used]
    if classes:
        values = _renumbered(values, data.outcome.classes or (), classes)
    elif data.annotations.event is not None:
        event = np.asarray(data.annotations.event)[used] > 0

    def labels(given: Any, what: str) -> np.ndarray | None:
        if given is None:
            return None
        own = np.asarray(data.per_row(given, what), object)
        if own.shape != used.shape:
            raise ValueError(f"{what} must have one label for each of the {len(used)} rows.")
        return np.array([_text(label) for label in own[used]], str)

    row_names = np.arange(len(used)) if data.index is None else np.asarray(data.index)
    n_unused = int(np.sum(~used))
    return Cohort(
        x[used],
        values,
        event,
        n_unused,
        labels(batch, "batch"),
        labels(groups, "groups"),
        row_names[used],
    )


def class_labels(model: Any) -> list[Any]:
    return [] if model.classes is None else np.asarray(model.classes, object).tolist()


def _renumbered(codes: np.ndarray, own: Sequence[Any], classes: list[Any]) -> np.ndarray:
    if strange := [label for label in own if label not in classes]:
        raise ValueError(f"y has the class {strange[0]!r}, which the result does not have.")
    return np.array([classes.index(label) for label in own], float)[codes.astype(int)]


def _text(label: object) -> str:
    if label is None or str(label) in ("nan", "<NA>", "NaT"):
        return ""
    return f"{label:g}" if isinstance(label, float) else str(label)

"""The result of `evaluate` and `nested_cv`."""

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal

import numpy as np

from lpdjax._base.extras import require
from lpdjax._base.wording import Names, counted, listing
from lpdjax._measures.catalogue import measure_of
from lpdjax._measures.jackknife import Estimate
from lpdjax._measures.predictions import Predictions
from lpdjax._solve.families.family import Family

if TYPE_CHECKING:
    import pandas as pd

Kind = Literal["validation", "nested", "cross-validated"]
_TITLES = {
    "validation": "on new rows",
    "nested": "by nested cross-validation",
    "cross-validated": "by the cross-validation that chose lambda",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How well a model predicts rows that it has not seen.

    Attributes:
        measures: Each measure's `(value, lower, upper)`, by name, with the family's measure of
            discrimination first. One for a given time is named like `"auc@365"`. One that these
            rows leave undefined is absent, and `notes` says why.
        gains: The same for the gain over the baseline, where more is better. For calibration it
            is how much nearer the ideal the model is. Empty without a baseline.
        level: That of the intervals.
        kind: "validation" from `evaluate`, and "nested" from `nested_cv`. A report also makes
            "cross-validated" ones, whose rows helped to choose lambda.
        classes: The model's sorted labels, or None. Of two, the second is the positive one.
        times: For survival, the times of the measures that have one.
        predictions: The predictions beside their outcomes: NumPy arrays `row` (the position in
            X), `fold`, `y` (for classes, a position among them), `event`, `weights`, `link` and
            `mean` (both with an axis over the outputs), and `risk` (an event's chance by each of
            `times`). A row appears once in each repeat.
        baseline_predictions: The baseline's, or None.
        frequency: From `nested_cv`, the share of the outer folds whose model used each column,
            highest first, for those that any did.
        methods: From `nested_cv`, each outer fold's method.
        notes: What was left out, and why.
    """

    measures: dict[str, Estimate]
    gains: dict[str, Estimate]
    level: float
    kind: Kind
    classes: Names
    times: tuple[float, ...]
    predictions: Predictions
    baseline_predictions: Predictions | None
    notes: tuple[str, ...]
    frequency: dict[Hashable, float] = dataclasses.field(default_factory=dict)
    methods: tuple[str, ...] = ()

    @property
    def family(self) -> Family:
        """As in `Path`."""
        return self.predictions.family

    @property
    def n_rows(self) -> int:
        """The rows that were scored: those with a response and a positive weight."""
        return len(np.unique(self.predictions.row))

    @property
    def n_events(self) -> int | None:
        """How many of them had an event, or the second of two classes. Otherwise None."""
        held = self.predictions
        if held.event is None and len(self.classes or ()) != 2:
            return None
        return len(np.unique(held.row[(held.y if held.event is None else held.event) > 0]))

    def to_frame(self) -> "pd.DataFrame":
        """The measures as a table. It needs pandas.

        Returns:
            A frame with a row for each measure: `value`, `lower` and `upper`. With a baseline it
                also has `gain`, `gain_lower` and `gain_upper`, which are NaN where the baseline
                lacks the measure.

        Examples:
            >>> import numpy as np, lpdjax
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 8))
            >>> y = 2 * X[:, 3] + rng.normal(size=100)
            >>> cv = lpdjax.cv_path(X[:60], None, y[:60])
            >>> lpdjax.evaluate(cv, X[60:], None, y[60:]).to_frame().columns.tolist()
            ['value', 'lower', 'upper']
        """
        pandas = require("pandas", "files", "to_frame")
        columns, rows = list(Estimate._fields), [list(own) for own in self.measures.values()]
        if self.baseline_predictions is not None:
            columns += ["gain", "gain_lower", "gain_upper"]
            for name, row in zip(self.measures, rows, strict=True):
                row += self.gains.get(name, [np.nan] * 3)
        return pandas.DataFrame(rows, pandas.Index(list(self.measures), name="measure"), columns)

    def __repr__(self) -> str:
        rows = counted(self.n_rows, "row")
        if self.n_events is not None:
            positive = f"{self.n_events:,} of class {self.classes[1]}" if self.classes else ""
            rows += f" ({positive or counted(self.n_events, 'event')})"
        title = f"Evaluation {_TITLES[self.kind]}: {rows}, {100 * self.level:.4g}% intervals"
        values = {name: with_interval(own) for name, own in self.measures.items()}
        name_width, width = (max(map(len, each), default=0) for each in (values, values.values()))
        lines = [
            f"{name:<{name_width}}  {text:<{width}}"
            + (f"  gain {with_interval(self.gains[name], '+')}" if name in self.gains else "")
            for name, text in values.items()
        ]
        if self.kind == "nested":
            shares = [f"{name} ({share:.2f})" for name, share in self.frequency.items()]
            lines.append(f"used in folds: {listing(shares) or 'no column'}")
        lines += [f"note: {note}" for note in self.notes]
        return "\n  ".join([title, *(line.rstrip() for line in lines)])


def with_interval(estimate: Estimate, sign: str = "") -> str:
    """To three decimals, or to four digits where those would be too few or too many."""
    size = max(map(abs, estimate))
    style = sign + (".3f" if size == 0 or 0.01 <= size < 100 else ".4g")
    value, lower, upper = (format(number + 0.0, style) for number in estimate)
    return f"{value} ({lower} to {upper})"


def in_words(name: str) -> str:
    """A measure's name as a sentence would have it."""
    time = name.partition("@")[2]
    return measure_of(name).words + (f" at time {time}" if time else "")

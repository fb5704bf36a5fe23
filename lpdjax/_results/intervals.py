"""The result of `infer`."""

from collections.abc import Hashable

import numpy as np
from jax import Array

from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._infer.flags import Flag
from lpdjax._results.lanes import Lanes
from lpdjax._results.summaries import (
    DISCOVERY,
    aligned,
    batch_of,
    clipped,
    ratio_text,
    span,
    summary_of,
)
from lpdjax._results.tabular import Tabular, Tabulated, table_of
from lpdjax._running.record import Record, static
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.status import Status

_FIGURES = ("coef", "se", "lower", "upper", "p_value", "q_value")
_RATIOS = ("ratio", "ratio_lower", "ratio_upper")
RATIO_NAMES = {"binomial": "odds", "multinomial": "odds", "poisson": "rate", "cox": "hazard"}
_MOST_LINES = 20
NOTES = {
    Flag.NONE: "",
    Flag.UNSEEN: "constant or rarely seen",
    Flag.FEW_ROWS: "rests on a few rows",
    Flag.COLLINEAR: "nearly a copy of others",
    Flag.FEW_EVENTS: "too few events",
    Flag.SEPARATED: "the outcome is separated",
    Flag.ONE_CLASS: "seen in one class only",
}


class Intervals(Record, Tabular, Lanes):
    """Debiased coefficients and how sure they are, with one entry for each column asked for.

    A multinomial's arrays have shape (classes - 1, columns): each later class against the first.
    Its `to_frame()` has a row for each class and column.

    Attributes:
        coef: The estimates, in the user's units and on the link scale. They are not sparse.
            Where `flag` is not 0, the number is no estimate.
        se: Their standard errors; infinite where `flag` is not 0.
        lower: The lower ends of the intervals.
        upper: The upper ends.
        p_value: Two-sided, for a coefficient of 0.
        q_value: Benjamini and Hochberg's, among the columns asked for. Keeping those of 0.1 or
            less holds the expected share of false discoveries to about a tenth.
        df: The degrees of freedom of the t law behind each interval and p-value.
        flag: 0, or why the data cannot bound a coefficient: 1 if its column is constant or seen
            in fewer than 10 rows, 2 if it rests on a few rows or groups, 3 if it is nearly a
            copy or a combination of others, 4 if its rows hold too few events, 5 if the outcome
            is separated, and 6 if it is seen in one class only. `notes` has these in words.
        status: The `Status` of the lassos behind each column.
        level: As given.
        n_rows: The rows that have a response and a positive weight.
        names: The columns' names, or their positions in X if only some were asked for.
        family: The response's family.
        method: The name of the method that was used.
        always: The columns that every estimate was told to adjust for.
        classes: The labels of the classes, if there are any. The first is the reference.
        units: What each column's ratio is for: "per doubling" of a column that `read_table` gave
            in log2, "per level" of an indicator, or "per unit". None for a numeric response.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = np.c_[rng.normal(size=400), rng.random(400) < 0.5]
        >>> found = lpdjax.infer(X, None, rng.poisson(3 * 2 ** X[:, 1]), family="poisson")
        >>> found.ratio_name, round(float(found.ratio[1])), found.units[1]
        ('rate ratio', 2, 'per level')
    """

    coef: Array
    se: Array
    lower: Array
    upper: Array
    p_value: Array
    q_value: Array
    df: Array
    flag: Array
    status: Array
    level: Array
    n_rows: Array
    names: Names = static()
    family: Family = static(default=Gaussian())
    method: str = static(default="lpd")
    always: tuple[Hashable, ...] = static(default=())
    classes: Names = static(default=None)
    units: tuple[str, ...] | None = static(default=None)

    @property
    def ratio_name(self) -> str | None:
        """One of "odds ratio", "rate ratio" and "hazard ratio"; None for a numeric response."""
        kind = RATIO_NAMES.get(self.family.name)
        return kind and f"{kind} ratio"

    @property
    def ratio(self) -> np.ndarray | None:
        """`exp(coef)`: the ratio for a step of 1 in each column. None for a numeric response."""
        return self._as_ratio(self.coef)

    @property
    def ratio_lower(self) -> np.ndarray | None:
        """`exp(lower)`."""
        return self._as_ratio(self.lower)

    @property
    def ratio_upper(self) -> np.ndarray | None:
        """`exp(upper)`."""
        return self._as_ratio(self.upper)

    def _as_ratio(self, values: Array) -> np.ndarray | None:
        with np.errstate(over="ignore"):
            return None if self.ratio_name is None else np.exp(np.asarray(values, float))

    @property
    def _shape(self) -> tuple[int, ...]:
        """Of one result's arrays, without the axes of a batch."""
        return self.coef.shape[-2 if self.family._n_outputs > 1 else -1 :]

    def _flat(self, values: Array | np.ndarray) -> np.ndarray:
        """With the classes and the columns on one axis."""
        return np.asarray(values).reshape(*self.coef.shape[: -len(self._shape)], -1)

    def _places(self) -> tuple[np.ndarray, list[Hashable] | None]:
        """The column and, for a multinomial, the class of each entry on that axis."""
        *outputs, p = self._shape
        if not outputs:
            return np.arange(p), None
        classes = (self.classes or range(outputs[0] + 1))[1:]
        return np.tile(np.arange(p), outputs[0]), [label for label in classes for _ in range(p)]

    @property
    def notes(self) -> np.ndarray:
        """For each column, why not to trust it; empty if there is no reason."""
        notes = np.array(list(NOTES.values()), object)[np.asarray(self.flag)]
        return np.where(np.asarray(self.status) == Status.CONVERGED, notes, "did not converge")

    @property
    def _strength(self) -> np.ndarray:
        """Orders the columns as their p-values do, and goes on where those round to 0."""
        coef, se, p_value = (
            self._flat(v).astype(float) for v in (self.coef, self.se, self.p_value)
        )
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.where(p_value > 0, 1 - np.log(p_value), 1e3 + abs(coef / se)))

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.coef.shape[: -len(self._shape)]

    def _table(self) -> Tabulated:
        (columns, classes), strength = self._places(), self._strength
        fields = {} if classes is None else {"class": np.fromiter(classes, object)}
        for name in _FIGURES + (_RATIOS if self.ratio_name else ()):
            fields[name] = self._flat(getattr(self, name))
        if self.units is not None:
            fields["unit"] = np.array(self.units, object)[columns]
        fields = {name: np.broadcast_to(field, strength.shape) for name, field in fields.items()}
        names = tuple(j if self.names is None else self.names[j] for j in columns.tolist())
        return table_of(names, strength, **fields, note=self._flat(self.notes))

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def _summary(result: Intervals) -> list[str]:
    batch, q_value = result.coef.shape[: -len(result._shape)], result._flat(result.q_value)
    title = (
        f"{batch_of(batch)}{counted(result._shape[-1], 'column')} from "
        f"{span(result.n_rows, ',')} rows, at level {span(result.level, '.6g')}; "
        f"{span(np.sum(q_value <= DISCOVERY, axis=-1), ',')} with a q-value of {DISCOVERY} or less"
    )
    if batch:
        return [title]
    notes, shown = result._flat(result.notes), np.arange(len(q_value))
    if len(shown) > _MOST_LINES:
        shown = np.argsort(-result._strength, kind="stable")[:_MOST_LINES]
    lines = [title, *_model(result), *_lines(result, shown)]
    if len(notes) > _MOST_LINES:
        noted = np.count_nonzero(notes != "")
        lines.append(
            f"These have the smallest p-values; to_frame() has all {len(notes):,}"
            + (f", {noted:,} of them with a note." if noted else ".")
        )
    return lines


def _model(result: Intervals) -> list[str]:
    """A line on what was estimated and how, unless it is the plain numeric case."""
    parts = [f"{result.ratio_name}s"] if result.ratio_name else []
    if result.classes:
        first, *rest = result.classes
        parts[0] += f" of {rest[0] if len(rest) == 1 else 'each class'} against {first}"
    if result.method != "lpd":
        parts.append(f"method {result.method}")
    if result.always:
        parts.append(f"adjusted for {listing(result.always)}")
    return ["; ".join(parts)] if parts else []


def _lines(result: Intervals, shown: np.ndarray) -> list[str]:
    columns, classes = result._places()
    cells = [["", *map(clipped, labels(result.names, columns[shown]))]]
    if classes is not None:
        cells.append(["class", *(clipped(str(classes[at])) for at in shown)])
    for name in (*_RATIOS, *_FIGURES[-2:]) if result.ratio_name else _FIGURES:
        values = result._flat(getattr(result, name))[shown]
        if name == "ratio":  # what a flagged column has there is no estimate
            values = np.where(result._flat(result.flag)[shown] == Flag.NONE, values, np.nan)
        style = ratio_text if name in _RATIOS else "{:.3g}".format
        cells.append([name.removeprefix("ratio_"), *map(style, values)])
    if result.units is not None:
        cells.append(["unit", *(result.units[j] for j in columns[shown])])
    return aligned(cells, ["", *result._flat(result.notes)[shown]])

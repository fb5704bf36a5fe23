"""The result of `infer`."""

import numpy as np
from jax import Array

from lpdjax._base.wording import Names, counted, labels
from lpdjax._infer.flags import Flag
from lpdjax._results.summaries import batch_of, span, summary_of
from lpdjax._results.tabular import Tabular, Tabulated, table_of
from lpdjax._running.record import Record, static
from lpdjax._solve.status import Status

_FIGURES = ("coef", "se", "lower", "upper", "p_value", "q_value")
_MOST_LINES, _LONGEST_NAME = 20, 32
NOTES = {
    Flag.NONE: "",
    Flag.UNSEEN: "constant or rarely seen",
    Flag.FEW_ROWS: "rests on a few rows",
    Flag.COLLINEAR: "nearly a copy of others",
}


class Intervals(Record, Tabular):
    """Debiased coefficients and how sure they are, with one entry for each column asked for.

    Attributes:
        coef: The estimates, in the user's units. They are not sparse.
        se: Their standard errors; infinite where `flag` is not 0.
        lower: The lower ends of the intervals.
        upper: The upper ends.
        p_value: Two-sided, for a coefficient of 0.
        q_value: Benjamini and Hochberg's, among the columns asked for. Keeping those of 0.1 or
            less holds the expected share of false discoveries to about a tenth.
        df: The degrees of freedom of the t law behind each interval and p-value.
        flag: 0, or why the data cannot bound a coefficient: 1 if its column is constant or seen
            in fewer than 10 rows, 2 if it rests on a few rows or groups, and 3 if it is nearly a
            copy or a combination of others. `notes` has these in words.
        status: The `Status` of the lassos behind each column.
        level: As given.
        n_rows: The rows that have a response and a positive weight.
        names: The columns' names, or their positions in X if only some were asked for.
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

    @property
    def notes(self) -> np.ndarray:
        """For each column, why not to trust it; empty if there is no reason."""
        notes = np.array(list(NOTES.values()), object)[np.asarray(self.flag)]
        return np.where(np.asarray(self.status) == Status.CONVERGED, notes, "did not converge")

    @property
    def _strength(self) -> np.ndarray:
        """Orders the columns as their p-values do, and goes on where those round to 0."""
        coef, se, p_value = (np.asarray(v, float) for v in (self.coef, self.se, self.p_value))
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.where(p_value > 0, 1 - np.log(p_value), 1e3 + abs(coef / se)))

    def _table(self) -> Tabulated:
        figures = {name: getattr(self, name) for name in _FIGURES}
        return table_of(self.names, self._strength, **figures, note=self.notes)

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def _clipped(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."


def _summary(result: Intervals) -> list[str]:
    *batch, p = result.coef.shape
    title = (
        f"{batch_of(tuple(batch))}{counted(p, 'column')} from {span(result.n_rows, ',')} rows, "
        f"at level {span(result.level, '.6g')}; "
        f"{span(np.sum(result.q_value <= 0.1, axis=-1), ',')} with a q-value of 0.1 or less"
    )
    if batch:
        return [title]
    notes, shown = result.notes, np.arange(p)
    if p > _MOST_LINES:
        shown = np.argsort(-result._strength, kind="stable")[:_MOST_LINES]
    cells = [["", *map(_clipped, labels(result.names, shown))]]
    cells += [[name, *(f"{v:.3g}" for v in getattr(result, name)[shown])] for name in _FIGURES]
    widths = [max(map(len, column)) for column in cells]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), note]).rstrip()
        for note, name, *figures in zip(["", *notes[shown]], *cells, strict=True)
    ]
    if p > _MOST_LINES:
        noted = np.count_nonzero(notes != "")
        lines.append(
            f"These have the smallest p-values; to_frame() has all {p:,}"
            + (f", {noted:,} of them with a note." if noted else ".")
        )
    return [title, *lines]

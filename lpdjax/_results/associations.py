"""The result of `associate`."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
from jax import Array

from lpdjax._associate.flags import REASONS, Untested
from lpdjax._associate.testing import Effects
from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._results.lanes import Lanes
from lpdjax._results.summaries import DISCOVERY, aligned, clipped, ratio_text, span, summary_of
from lpdjax._results.tabular import Tabular, Tabulated, long_table
from lpdjax._running.record import Record, fields_of, static
from lpdjax._solve.families.family import Family

_FIGURES = ("effect", "lower", "upper", "p_value", "q_value")
_MOST_LINES = 10
_MINOR = 0.2  # a kind of evidence with a smaller share of the score is not named


class Associations(Record, Tabular, Lanes):
    """Each column's test against the response. Many responses add a leading axis to each array.

    `result["drug"]` and `result[3]` give one response's. A column that could not be tested has
    NaN, and `notes` says why.

    Attributes:
        effect: Shape (p,), in `units`. For classes it is the column's mean in the later class less
            that in the first, which on log2 data is the log2 fold change; for many classes, the
            clearest of `contrasts`, if there is one. For a numeric response it is the column's
            change for each unit of the response. For counts and survival it is the rate or hazard
            ratio for a step of 1 in the column. It allows for the values below a detection limit.
        lower: The lower ends of the intervals. If a column is absent from a class, one end is
            infinite, since gaps cannot say how far below the limit it lies.
        upper: The upper ends.
        p_value: Two-sided. For many classes, it tests whether any differ.
        q_value: Benjamini and Hochberg's, among the columns that were tested for that response.
        contrasts: For many classes, the five fields above for each later class against the first,
            with shape (classes - 1, p). Otherwise None.
        n_seen: The rows in use where the column was seen.
        n_seen_by_class: Shape (classes, p), or None.
        detection_share: How much of the evidence came from the gaps, from 0 to 1. `evidence` has
            it in words.
        flag: 0, or why a column was not tested. `notes` has it in words.
        rho: How far detection follows abundance in this table: 0 for gaps at random, which then
            count for nothing, and 1 for a sharp limit.
        level: As given.
        n_rows: The rows that have a response, a positive weight and every covariate.
        names: The column names, if X was a data frame.
        response_names: Those of y, if it was a data frame.
        family: The response's family.
        always: The covariates.
        classes: The labels of the classes, if there are any. The first is the reference.
        units: What each column's effect is, such as "log2 fold change" for a table that
            `read_table` gave in log2, or "hazard ratio per unit".

    Examples:
        >>> import numpy as np, lpdjax
        >>> X = np.random.default_rng(0).normal(size=(12, 50))
        >>> X[6:, 7] += 5
        >>> found = lpdjax.associate(X, None, ["a"] * 6 + ["b"] * 6, family="binomial")
        >>> np.flatnonzero(found.q_value <= 0.05).tolist(), found.unit, found.evidence[7]
        ([7], 'difference in means', 'level')
    """

    effect: Array
    lower: Array
    upper: Array
    p_value: Array
    q_value: Array
    contrasts: Effects | None
    n_seen: Array
    n_seen_by_class: Array | None
    detection_share: Array
    flag: Array
    rho: Array
    level: Array
    n_rows: Array
    names: Names = static()
    response_names: Names = static()
    family: Family = static()
    always: tuple[Hashable, ...] = static()
    classes: Names = static()
    units: tuple[str, ...] = static()

    @property
    def unit(self) -> str:
        """The most common of `units`."""
        return Counter(self.units).most_common(1)[0][0]

    @property
    def evidence(self) -> np.ndarray:
        """For each column, what spoke: "level" (the values seen), "detection", "both" or ""."""
        share = np.asarray(self.detection_share)
        kinds = [share < _MINOR, share > 1 - _MINOR, share >= 0]
        return np.select(kinds, ["level", "detection", "both"], "").astype(object)

    @property
    def notes(self) -> np.ndarray:
        """For each column, why it was not tested; empty if it was."""
        return np.array(list(REASONS.values()), object)[np.asarray(self.flag)]

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.effect.shape[:-1]

    @property
    def _is_ratio(self) -> bool:
        return self.family.name in ("poisson", "cox")

    @property
    def _strength(self) -> np.ndarray:
        """Larger for a smaller p-value; 0 for a column that was not tested."""
        return np.nan_to_num(1 - np.log(np.maximum(np.asarray(self.p_value, float), 1e-320)))

    @property
    def _clearest_class(self) -> np.ndarray:
        """For many classes, the label of the one that `effect` compares with the first."""
        assert self.contrasts is not None
        later = np.fromiter([*(self.classes or ())[1:], ""], object)
        clearest = np.argmin(np.nan_to_num(self.contrasts.p_value, nan=2), axis=-2)
        return later[np.where(np.isnan(np.asarray(self.effect)), -1, clearest)]

    def _table(self) -> Tabulated:
        fields: dict[str, Any] = {name: getattr(self, name) for name in (*_FIGURES, "n_seen")}
        for at, label in enumerate(self.classes or ()):
            fields[f"n_seen: {label}"] = np.asarray(self.n_seen_by_class)[..., at, :]
        if self.contrasts is not None:
            fields["class"] = self._clearest_class
            for at, label in enumerate((self.classes or ())[1:]):
                for name, values in fields_of(self.contrasts).items():
                    fields[f"{name}: {label}"] = np.asarray(values)[..., at, :]
        fields |= {"evidence": self.evidence, "unit": np.array(self.units, object)}
        lanes = self._lane_labels() if self._batch else None
        return long_table(self.names, lanes, self._strength, fields | {"note": self.notes})

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def direction(result: Associations) -> str:
    if not result.classes:
        return ""
    first, *rest = result.classes
    return f", {rest[0] if len(rest) == 1 else 'each class'} against {first}"


def what_is_measured(result: Associations) -> str:
    """The effect's unit, which way it points, and what it is adjusted for."""
    text = result.unit + direction(result)
    if result.unit == "difference in means":
        text += " (a log2 fold change, on log2 data)"
    return text + (f"; adjusted for {listing(result.always)}" if result.always else "")


def _summary(result: Associations) -> list[str]:
    found, tested = np.sum(result.q_value <= DISCOVERY, axis=-1), result.flag == Untested.NO
    rows = f"from {span(result.n_rows, ',')} rows"
    if result._batch:
        title = f"{np.count_nonzero(found):,} of {counted(found.size, 'response')} have a column"
        most = np.argsort(-found.ravel(), kind="stable")[: np.count_nonzero(found)]
        lanes = result._lane_labels()
        counts = listing([f"{lanes[at]} ({found.flat[at]:,})" for at in most], 5)
        lines = [f"{title} with a q-value of {DISCOVERY} or less, {rows}"]
        return [*lines, f"effect: {what_is_measured(result)}", f"most:   {counts or 'none'}"]
    title = (
        f"{found:,} of {counted(int(tested.sum()), 'column')} with a q-value of {DISCOVERY} or less"
    )
    lines = [f"{title}, {rows}" if tested.any() else f"no column could be tested, {rows}"]
    lines.append(f"effect: {what_is_measured(result)}")
    if np.any(result.n_seen < result.n_rows):
        follows = f"follow abundance (rho {result.rho:.2f}), and count as evidence"
        ignored = "do not follow abundance, and count for nothing"
        lines.append(f"gaps:   {follows if result.rho else ignored}")
    if tested.any():
        lines += top_lines(result, _MOST_LINES)
    untested = Counter(result.notes[result.flag > Untested.COVARIATE]).most_common()
    return lines + [f"{count:,} could not be tested: {why}" for why, count in untested]


def top_lines(result: Associations, count: int) -> list[str]:
    """A table of the columns with the smallest p-values."""
    strength = result._strength
    shown = np.argsort(-strength, kind="stable")[: min(count, np.count_nonzero(strength))]
    cells = [["", *map(clipped, labels(result.names, shown))]]
    if result.contrasts is not None:
        cells.append(["class", *(clipped(str(label)) for label in result._clearest_class[shown])])
    for name in _FIGURES:
        style = ratio_text if result._is_ratio and name in _FIGURES[:3] else "{:.3g}".format
        cells.append([name, *map(style, np.asarray(getattr(result, name))[shown])])
    seen = np.atleast_2d(result.n_seen if result.classes is None else result.n_seen_by_class)  # type: ignore[arg-type]
    cells.append(["seen", *("/".join(map(str, seen[:, j])) for j in shown)])
    cells.append(["evidence", *result.evidence[shown]])
    units = [result.units[j] * (result.units[j] != result.unit) for j in shown]
    return aligned(cells, ["", *units])

"""The page's tables of markers and of covariates."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lpdjax._infer.flags import Flag
from lpdjax._report.contents import Coefficients, Contents, interval_names
from lpdjax._report.numbers import number
from lpdjax._results.summaries import DISCOVERY

_MOST_CELLS = 12_000  # keeps the page small, whatever was chosen
_RATIOS = {"binomial": "Odds ratio", "poisson": "Rate ratio", "cox": "Hazard ratio"}


class Cell(NamedTuple):
    text: str
    value: float | None = None  # to sort by


class TableField(NamedTuple):
    heading: str
    meaning: str
    cell: Callable[[int, int], Cell]  # of a class's position and a column's


class ColumnTable(NamedTuple):
    title: str
    noun: str
    headings: list[str]
    meanings: dict[str, str]
    rows: list[tuple[str, list[Cell]]]
    n_hidden: int


def column_tables(contents: Contents) -> list[ColumnTable]:
    """The panel, the other markers that something singles out, and the covariates."""
    order = ranked(contents)
    is_marker, in_panel = ~contents.is_covariate[order], np.isin(order, _in_panel(contents))
    fitted, refitted = (
        (None, None) if contents.model is None else (contents.fitted, contents.refitted)
    )
    tables = [_table(contents, "Markers", "Marker", order[is_marker], fitted)]
    if contents.panel is not None:
        title = "Other markers, in the model on all columns"
        others = _table(contents, title, "Marker", order[is_marker & ~in_panel], fitted)
        panel = _table(contents, "The panel", "Marker", order[is_marker & in_panel], refitted)
        tables = [panel, others] if others.rows else [panel]
    if not is_marker.all():
        tables.insert(1, _table(contents, "Covariates", "Covariate", order[~is_marker], refitted))
    return tables


def ranked(contents: Contents) -> np.ndarray:
    """The columns that the model, the selection or the intervals single out, the surest first."""
    shown, order = contents.is_kept | contents.is_stable, []
    shown[_in_panel(contents)] = True
    if contents.model is not None:
        spreads = 1 if contents.spreads is None else contents.spreads
        shown |= contents.fitted.coef.any(axis=0)
        order += [~contents.is_stable]
        for own in (contents.refitted, contents.fitted):
            order.append(-np.abs(own.coef * spreads).max(axis=0))
    if contents.selection is not None:
        frequency = np.asarray(contents.selection.frequency, float)
        shown |= (frequency > 0) & (contents.model is None)
        order.append(-frequency)
    if contents.intervals is not None:
        q_value, p_value = (_inferred(contents, field) for field in ("q_value", "p_value"))
        shown |= (q_value <= (DISCOVERY if contents.model is not None else 1)).any(axis=0)
        shown |= _is_one_sided(contents)
        order.append(np.nan_to_num(p_value, nan=2).min(axis=0))
    found = np.lexsort(order[::-1])
    return found[shown[found]]


def is_discovery(contents: Contents) -> np.ndarray:
    return (_inferred(contents, "q_value") <= DISCOVERY).any(axis=0) & ~contents.is_covariate


def steps(contents: Contents) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the rise that its ratio is for: in its own units, and in words."""
    words = np.select([contents.is_indicator, contents.is_log2], ["level", "doubling"], "unit")
    if contents.spreads is None:
        if (intervals := contents.intervals) is not None and intervals.units is not None:
            units = [unit.removeprefix("per ") for unit in intervals.units]
            words[contents.places(interval_names(intervals))] = units
        return np.ones(len(words)), words
    # A marker's unit is often arbitrary, where a covariate's is one that the reader knows.
    by_spread = (words == "unit") & ~contents.is_covariate & (contents.spreads > 0)
    return np.where(by_spread, contents.spreads, 1), np.where(by_spread, "sd", words)


def _in_panel(contents: Contents) -> list[int]:
    return [] if contents.panel is None else contents.places(contents.panel.markers)


def _is_one_sided(contents: Contents) -> np.ndarray:
    """Seen in one class only: it has no interval, and may be the best marker of all."""
    return (_inferred(contents, "flag") == Flag.ONE_CLASS).any(axis=0)


def _inferred(contents: Contents, field: str, absent: object = np.nan) -> np.ndarray:
    """A field of the intervals on the page's columns; for a multinomial, a row a class."""
    assert contents.intervals is not None
    own = np.atleast_2d(np.asarray(getattr(contents.intervals, field)))
    n_rows = len(own) + (np.ndim(contents.intervals.coef) > 1)  # the reference class has none
    found = np.full((n_rows, len(contents.names)), absent, object if absent == "" else float)
    found[-len(own) :, contents.places(interval_names(contents.intervals))] = own
    return found


def _table(
    contents: Contents, title: str, noun: str, columns: np.ndarray, model: Coefficients | None
) -> ColumnTable:
    fields = list(_fields(contents, columns, model))
    places = [(k, j) for j in columns for k in _shown_classes(contents, j, model)]
    most = max(20, _MOST_CELLS // (1 + len(fields)))
    rows = [(contents.names[j], [own.cell(k, j) for own in fields]) for k, j in places[:most]]
    filled = [place for place in range(len(fields)) if any(row[place].text for _, row in rows)]
    return ColumnTable(
        title,
        noun,
        [fields[place].heading for place in filled],
        {_term(own.heading): own.meaning for own in map(fields.__getitem__, filled) if own.meaning},
        [(name, [row[place] for place in filled]) for name, row in rows],
        max(0, len(places) - most),
    )


def _term(heading: str) -> str:
    """Without the unit and the level, which vary from table to table."""
    return re.split(r" per | \(", heading)[0]


def _shown_classes(contents: Contents, j: int, model: Coefficients | None) -> list[int]:
    """A row for each class, and not a column, keeps the table within a page's width."""
    if (count := len(_class_names(contents))) == 1:
        return [0]
    shown = np.zeros(count, bool) if model is None else model.coef[:, j] != 0
    if contents.intervals is not None:
        q_value = np.asarray(contents.intervals.q_value)
        for own in np.flatnonzero(
            np.array(interval_names(contents.intervals)) == contents.names[j]
        ):
            shown[1:] |= q_value[:, own] <= (1 if model is None else DISCOVERY)
    return np.flatnonzero(shown).tolist() or list(range(count))


def _class_names(contents: Contents) -> list[str]:
    """One for each row of coefficients."""
    if contents.model is not None:
        return list(map(str, contents.classes)) if len(contents.fitted.coef) > 1 else [""]
    if (intervals := contents.intervals) is None or np.ndim(intervals.coef) == 1:
        return [""]
    return list(map(str, intervals.classes or range(len(intervals.coef) + 1)))


def _fields(
    contents: Contents, columns: np.ndarray, model: Coefficients | None
) -> Iterator[TableField]:
    classes = _class_names(contents)
    yield TableField("Class", "", lambda k, _: Cell(classes[k]))
    if model is not None:
        yield _numbers("Coefficient", "in the column's own units", model.coef, digits=4)
        if contents.spreads is not None:
            meaning = "that, times the column's standard deviation"
            yield _numbers("Per sd", meaning, model.coef * contents.spreads)
    if contents.cohort is not None:
        seen = np.mean(~np.isnan(contents.cohort.X), axis=0)
        meaning = "the share of rows that have a value"
        yield TableField("Observed", meaning, lambda _, j: Cell(f"{seen[j]:.0%}", seen[j]))
    if contents.selection is not None:
        often = np.asarray(contents.selection.frequency, float)
        yield TableField(
            "Stability",
            "the share of resamples that chose it",
            lambda _, j: Cell("") if contents.is_kept[j] else Cell(f"{often[j]:.2f}", often[j]),
        )
    if contents.intervals is not None:
        yield from _of_intervals(contents, columns)
    elif model is not None and (ratio := _RATIOS.get(contents.family)) is not None:
        suffix, units = _units(contents, columns)
        meaning = "from the coefficient, so shrunk toward 1 if that is penalised"
        yield _numbers(ratio + suffix, meaning, _exp(model.coef * steps(contents)[0]))
        yield units


def _of_intervals(contents: Contents, columns: np.ndarray) -> Iterator[TableField]:
    intervals = contents.intervals
    assert intervals is not None
    ends = [_inferred(contents, field) for field in ("coef", "lower", "upper")]
    name, (suffix, units) = intervals.ratio_name, _units(contents, columns)
    meaning = "without the penalty's shrinkage, and adjusted for the other columns"
    if name is None:
        name, suffix = "debiased coefficient", ""
    else:
        ends = [_exp(end * steps(contents)[0]) for end in ends]
    if len(classes := _class_names(contents)) > 1:
        meaning += f"; each class against {classes[0]}"

    cautions = _inferred(contents, "notes", "")
    # What the data cannot bound has no estimate either, and a number would mislead.
    is_bounded = np.isfinite(_inferred(contents, "se"))

    def cell(k: int, j: int) -> Cell:
        if not is_bounded[k, j]:
            return Cell(cautions[k, j])
        value, lower, upper = (end[k, j] for end in ends)
        interval = f"({number(lower)} to {number(upper)})".replace(" ", "\N{NO-BREAK SPACE}")
        return Cell(f"{number(value)} {interval} {cautions[k, j]}".rstrip(), min(value, 1e308))

    level = f"{100 * float(intervals.level):g}%"
    meaning += ". Words in its place say why it is not to be trusted"
    yield TableField(f"{name.capitalize()}{suffix} ({level} interval)", meaning, cell)
    if intervals.ratio_name is not None:
        yield units
    for heading, meaning in (("p", "the p-value"), ("q", "the Benjamini-Hochberg q-value")):
        values = np.where(is_bounded, _inferred(contents, f"{heading}_value"), np.nan)
        yield _numbers(heading, meaning, values, digits=2)


def _units(contents: Contents, columns: np.ndarray) -> tuple[str, TableField]:
    """The unit goes in the ratio's heading if these columns share it, and else beside each."""
    words = steps(contents)[1]
    if len(shared := set(words[columns])) == 1:
        return f" per {shared.pop()}", TableField("Per", "", lambda *_: Cell(""))
    return "", TableField("Per", "the rise that the ratio is for", lambda _, j: Cell(str(words[j])))


def _numbers(heading: str, meaning: str, values: np.ndarray, digits: int = 3) -> TableField:
    def cell(k: int, j: int) -> Cell:
        if np.isnan(value := values[k, j]):
            return Cell("")
        return Cell(number(value, digits), float(np.clip(value, -1e308, 1e308)))

    return TableField(heading, meaning, cell)


def _exp(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.exp(values)

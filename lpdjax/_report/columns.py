"""The page's table of columns."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from lpdjax._report.contents import Contents, interval_names

_MOST_CELLS = 12_000  # keeps the page small, whatever was chosen
DISCOVERY = 0.05


class Cell(NamedTuple):
    text: str
    value: float | None  # to sort by


class ColumnTable(NamedTuple):
    headings: list[tuple[str, str]]  # with what each means
    rows: list[tuple[str, bool, list[Cell]]]  # the name, whether it is unpenalised, and the cells
    n_hidden: int


def spreads(contents: Contents) -> np.ndarray | None:
    """Each column's standard deviation, over the rows that have a response."""
    if contents.X is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an empty column
        return np.nan_to_num(np.nanstd(contents.X, axis=0, ddof=1))


def column_table(contents: Contents) -> ColumnTable:
    """The columns that the model, the selection or the intervals single out, largest first."""
    names = contents.names
    shown, order = np.zeros(len(names), bool), []
    parts: list[tuple[str, str, Any, str]] = []
    if contents.model is not None:
        coef, spread = contents.coef, spreads(contents)
        effect = coef if spread is None else coef * spread
        shown |= coef.any(axis=0)
        order.append(-np.abs(effect).max(axis=0))
        parts += _coefficients(contents, effect if spread is not None else None)
    if contents.X is not None:
        observed = np.mean(~np.isnan(contents.X), axis=0)
        parts.append(("Observed", "the share of rows that have a value", observed, ".0%"))
    if (selection := contents.selection) is not None:
        frequency = np.asarray(selection.frequency, float)
        shown |= np.asarray(selection.selected)
        if contents.model is None:
            shown |= frequency > 0
        order.append(-frequency)
        parts.append(("Stability", "the share of resamples that chose it", frequency, ".2f"))
    if (intervals := contents.intervals) is not None:
        places = {name: place for place, name in enumerate(interval_names(intervals))}
        rows = np.array([places.get(name, -1) for name in names])

        def own(field: str) -> np.ndarray:
            return np.where(rows < 0, np.nan, np.asarray(getattr(intervals, field), float)[rows])

        shown |= (own("q_value") <= DISCOVERY) | (contents.model is None) & (rows >= 0)
        order.append(np.nan_to_num(own("p_value"), nan=2))
        level = f"of the {100 * float(intervals.level):g}% confidence interval"
        parts += [
            ("Debiased", "the coefficient without the lasso's shrinkage", own("coef"), ".3g"),
            ("Lower", f"the lower end {level}", own("lower"), ".3g"),
            ("Upper", "its upper end", own("upper"), ".3g"),
            ("p", "the p-value", own("p_value"), ".2g"),
            ("q", "the Benjamini-Hochberg q-value", own("q_value"), ".2g"),
        ]
        if (cautions := np.where(rows < 0, "", intervals.notes[rows]))[shown].any():
            parts.append(("Caution", "why its interval is not to be trusted", cautions, ""))
    chosen = [j for j in np.lexsort(order[::-1]) if shown[j]]
    most = max(20, _MOST_CELLS // (1 + len(parts)))
    return ColumnTable(
        [(heading, meaning) for heading, meaning, *_ in parts],
        [
            (names[j], names[j] in contents.kept, [_cell(v[j], form) for *_, v, form in parts])
            for j in chosen[:most]
        ],
        max(0, len(chosen) - most),
    )


def _coefficients(contents: Contents, effect: np.ndarray | None) -> list[tuple[str, str, Any, str]]:
    coef = contents.coef
    if len(coef) > 1:
        meaning = "" if effect is None else " times the column's standard deviation"
        each = zip(contents.classes, coef if effect is None else effect, strict=True)
        return [
            (str(name), f"each class has its coefficient{meaning}" * (k == 0), own, ".3g")
            for k, (name, own) in enumerate(each)
        ]
    parts = [("Coefficient", "in the column's own units", coef[0], ".4g")]
    if effect is not None:
        parts.append(("Per sd", "that, times the column's standard deviation", effect[0], ".3g"))
        ratio = {"binomial": "Odds", "poisson": "Rate", "cox": "Hazard"}.get(contents.family)
        if ratio is not None:
            meaning = "for one standard deviation more, and shrunk toward 1"
            parts.append((f"{ratio} ratio", meaning, np.exp(np.minimum(effect[0], 700)), ".3g"))
    return parts


def _cell(value: Any, form: str) -> Cell:
    if isinstance(value, str):
        return Cell(value, None)
    if np.isnan(value):
        return Cell("", None)
    text = format(value + 0.0, form).replace("inf", "∞").replace("-", "\N{MINUS SIGN}")
    return Cell(text, float(np.clip(value, -1e308, 1e308)))

"""Warnings about classes and events."""

from typing import Any

import numpy as np

from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._fit.options import FitOptions
from lpdjax._input.outcomes import OutcomeTerms
from lpdjax._moments.rows import Rows
from lpdjax._running.tracing import fetch, is_eager, is_traced
from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.multinomial import Multinomial
from lpdjax._solve.status import Status


def _kinds(rows: Rows, outcome: OutcomeTerms) -> list[tuple[str, Any]]:
    """What a fit needs some of, with the rows that have it."""
    answered = (rows.weights > 0) & ~np.isnan(rows.y[:, 0])
    if rows.annotations.event is not None:
        return [("events", answered & (rows.annotations.event > 0))]
    return [
        (f"class {label!r}", answered & (rows.y[:, 0] == code))
        for code, label in enumerate(outcome.classes or ())
    ]


def warn_of_rare_classes(
    rows: Rows, outcome: OutcomeTerms, groups: Any, minimum: int, unit: str, folds: Any = None
) -> None:
    """Rare is in fewer than `minimum` rows or groups; or, given each row's fold, not in each."""
    if is_traced((rows.y, rows.weights, rows.annotations, groups, folds)):
        return
    units = np.arange(len(rows.y)) if groups is None else groups
    rare = [
        f"{name} ({counted(len(np.unique(units[own])), 'row' if groups is None else 'group')})"
        for name, own in _kinds(rows, outcome)
        if len(np.unique(units[own] if folds is None else folds[own & (folds >= 0)])) < minimum
    ]
    if rare:
        warn(
            f"Some {unit}s may have none of: {listing(rare)}. The result rests on very few of "
            "them. Merge rare classes, or use fewer folds.",
            DataWarning,
        )


def warn_of_separation(rows: Rows, options: FitOptions, status: Any, names: Names) -> None:
    """An unpenalised column that separates the classes has no finite coefficient."""
    if not isinstance(options.family, Binomial | Multinomial) or not is_eager(
        (rows, options, status)
    ):
        return
    free = fetch(options.penalty)._scaled(np.ones_like(rows.x[0]))._unpenalised()
    if free is None or not (columns := np.flatnonzero(free)).size:
        return
    x, separating = rows.x[:, columns], np.zeros(len(columns), bool)
    for y in rows.y.T:
        answered = (rows.weights > 0) & ~np.isnan(y)
        for code in np.unique(y[answered]):
            own, rest = x[answered & (y == code)], x[answered & (y != code)]
            low, high, other_low, other_high = (
                pick.reduce(part, axis=0, initial=np.nan)
                for part in (own, rest)
                for pick in (np.fmin, np.fmax)
            )
            apart = (low >= other_high) | (high <= other_low)
            separating |= apart & (np.fmin(low, other_low) < np.fmax(high, other_high))
    if separating.any() or np.any(status[:, 1:2] == Status.SATURATED):
        named = listing(labels(names, columns[separating] if separating.any() else columns))
        warn(
            f"Unpenalised columns separate the classes: {named}. Their coefficients have no finite "
            "best value, so those reported are arbitrary. Give them a small positive factor.",
            DataWarning,
        )

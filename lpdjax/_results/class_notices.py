"""Warnings about classes and events."""

from typing import Any

import numpy as np

from lpdjax._base.doors import term
from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import counted, listing
from lpdjax._input.outcomes import OutcomeTerms
from lpdjax._moments.rows import Rows
from lpdjax._running.tracing import is_traced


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
        remedy = "Merge rare classes" if outcome.classes else "Add rows with an event"
        fewer = f", or lower {term('folds')}" if unit == "fold" else ""
        warn(
            f"Some {unit}s may have none of: {listing(rare)}. The result rests on very few of "
            f"them. {remedy}{fewer}.",
            DataWarning,
            f"rare classes in a {unit}",
        )

"""The table of the participants, which is a paper's first."""

from typing import NamedTuple

import numpy as np

from lpdjax._report.cohort import Cohort
from lpdjax._report.contents import Contents
from lpdjax._report.numbers import number

_MOST_SPLITS, _MOST_LEVELS = 3, 12


class Participants(NamedTuple):
    headings: list[tuple[str, str]]  # a cohort, and a class if the cohort is split by class
    rows: list[tuple[str, list[str]]]


def participants(contents: Contents) -> Participants | None:
    if contents.cohort is None or contents.response is None:
        return None
    is_split = 0 < len(contents.classes) <= _MOST_SPLITS
    parts: dict[tuple[str, str], tuple[Cohort, np.ndarray]] = {}
    for title, cohort in contents.cohorts.items():
        if is_split:
            for k, label in enumerate(contents.classes):
                parts[title, contents.class_name(label)] = cohort, cohort.y == k
        else:
            parts[title, ""] = cohort, np.ones(len(cohort.y), bool)
    columns = [_described(contents, *part, is_split) for part in parts.values()]
    rows = [(name, [own.get(name, "") for own in columns]) for name in columns[0]]
    return Participants(list(parts), rows)


def _described(
    contents: Contents, cohort: Cohort, rows: np.ndarray, is_split: bool
) -> dict[str, str]:
    found = {"Rows": f"{rows.sum():,}"}
    if cohort.groups is not None:
        found[f"Distinct {contents.groups}"] = f"{len(np.unique(cohort.groups[rows])):,}"
    response, y = contents.response or "Response", cohort.y[rows]
    if cohort.event is not None:
        found["Events"] = _count(cohort.event[rows] * 1.0)
        found[f"{response}, to the event or censoring"] = _quartiles(y)
    elif not contents.classes:
        found[response] = _quartiles(y)
    elif not is_split:
        found |= {f"{response}: {own}": _count(y == k) for k, own in enumerate(contents.classes)}
    for j in np.flatnonzero(contents.is_covariate):
        describe = _count if contents.is_indicator[j] else _quartiles
        found[contents.names[j]] = describe(cohort.X[rows, j])
    if cohort.batch is not None and len(levels := contents.batches) <= _MOST_LEVELS:
        for level in filter(None, levels):
            found[f"{contents.batch}: {level}"] = _count(cohort.batch[rows] == level)
    if (markers := cohort.X[rows][:, ~contents.is_covariate]).size:
        found["Marker values missing"] = f"{np.isnan(markers).mean():.1%}"
    return found


def _count(values: np.ndarray) -> str:
    if not (seen := values[~np.isnan(values)]).size:
        return _gaps(values).removeprefix("; ")
    return f"{seen.sum():,.0f} ({seen.mean():.0%}){_gaps(values)}"


def _quartiles(values: np.ndarray) -> str:
    if not (seen := values[~np.isnan(values)]).size:
        return _gaps(values).removeprefix("; ")
    low, middle, high = map(number, np.percentile(seen, (25, 50, 75)))
    return f"{middle} ({low} to {high}){_gaps(values)}"


def _gaps(values: np.ndarray) -> str:
    count = np.isnan(values).sum()
    return f"; {count:,} missing" if count else ""

"""Survival records, and times whose order no later rounding can change."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import listing
from lpdjax._input.frames import column_names
from lpdjax._input.labels import is_missing
from lpdjax._running.arrays import namespace, stop_gradient
from lpdjax._running.delivery import Unrounded
from lpdjax._running.tracing import fetch, is_traced

_TOLERANCE = 2.0**-26  # the root of float64's epsilon, as in `coxph`
_ROUNDING = 2e-13  # of a time: what a few subtractions can leave
_MOST_OF_SPAN = 1e-6
_FEW_LEVELS = 10
_CENSORING = re.compile(
    r"cnsr|(?<!un)censor|(?<![a-z])cens(?!us)|alive|living|survive?(d|or)", re.IGNORECASE
)
_ENTRY = re.compile(r"(?<![a-z])(entry|enter(ed)?|t?start|begin)(?![a-z])", re.IGNORECASE)
_FIELD_WORDS = {
    "time": ("time", "duration", "day", "week", "month", "year", "follow"),
    "event": ("event", "status", "death", "dead", "died", "fustat", "observed"),
    "strata": ("strat",),
}


def survival_parts(y: Any) -> tuple[Any, ...]:
    """Time, event and perhaps strata, from a tuple, from records or from a frame."""
    if names := column_names(y):
        columns = {str(name): _field(y[name]) for name in names}
        layout = [(name, column.dtype) for name, column in columns.items()]
        y = np.rec.fromarrays(list(columns.values()), layout)
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields:
        _check_for_entry(y, fields)
        names = tuple(_fields_by_role(y, fields))
        parts = tuple(np.asarray(y[name]) for name in names)
        _check_parts(parts, names, labelled=True)
        return parts
    if not isinstance(y, tuple) or len(y) not in (2, 3):
        raise TypeError(
            "For the Cox family, y is the tuple (time, event), or (time, event, strata), or an "
            "array of records or a frame with those fields. An array of two columns would be two "
            "responses."
        )
    _check_parts(y, tuple(str(getattr(part, "name", None) or "") for part in y), labelled=False)
    return y


def _check_for_entry(y: Any, fields: tuple[str, ...]) -> None:
    """Before the roles are given, at which an entry time could be taken for the time itself."""
    numeric = [name for name in fields if y.dtype[name].kind in "fiu"]
    for entry in filter(_is_named_like_entry, numeric if len(fields) == 3 else ()):
        # With no later time beside it, as for "days since entry", it is the time.
        for later in (y[name] for name in numeric if name != entry):
            if len(np.unique(later)) > 2 and not np.any(y[entry] > later):
                _refuse_third(entry)


def _check_parts(parts: tuple[Any, ...], names: tuple[str, ...], labelled: bool) -> None:
    """A field of a frame gets its role by a guess, and a part of a tuple by the caller's order."""
    warn_if_censoring_flag(names[1])
    if len(parts) < 3 or "strat" in names[2].lower() or is_traced(parts):
        return
    time, third = np.asarray(parts[0]), np.asarray(parts[2])
    if third.ndim != 1 or time.shape != third.shape:  # a later check says so
        return
    mostly_alone = len(set(third.tolist())) > 0.9 * len(third)
    before_time = (
        third.dtype.kind == "f"
        and time.dtype.kind in "fiu"
        and len(np.unique(third[np.isfinite(third) & (third != np.round(third))])) > _FEW_LEVELS
        and not np.any(third > time)
    )
    named = third.dtype.kind in "fiu" and _is_named_like_entry(names[2])
    if named or before_time or (mostly_alone and labelled):
        _refuse_third(names[2])
    if mostly_alone:
        warn(
            "Nearly every row is alone in its stratum, and is compared with no other. The third "
            "part of y is the strata, not an identifier or an entry time.",
            DataWarning,
            "strata of one row",
        )


def _is_named_like_entry(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return bool(_ENTRY.search(words)) and "strat" not in name.lower()


def _refuse_third(name: str) -> None:
    field = f"third field, {name!r}," if name else "third part"
    raise ValueError(
        f"y's {field} would be taken for the strata, but it looks like an entry time or an "
        "identifier. Delayed entry is not supported. Leave it out, or name it 'strata'."
    )


def warn_if_censoring_flag(name: object) -> None:
    """Some tables so named hold 1 for an event, so the name cannot settle it."""
    if _CENSORING.search(str(name)):
        warn(
            f"{name!r} is taken for the event, so 1 means that the event happened. If 1 means "
            "censored, as in CDISC's CNSR, use 1 minus it.",
            DataWarning,
            "censoring flag",
        )


def _field(column: Any) -> np.ndarray:
    """A frame's column, with the nulls of a nullable type as None."""
    values = np.asarray(column)
    if values.dtype != object:
        return values
    return np.array([None if is_missing(item) else item for item in values], object)


def _fields_by_role(y: Any, fields: tuple[str, ...]) -> list[str]:
    """Each clue in turn gives a role to a field, if it points to that field alone."""
    roles = ("time", "event", "strata")[: len(fields)]

    def values(name: str) -> set[Any]:
        return {value for value in y[name].tolist() if value is not None and value == value}

    def is_named_like(role: str, name: str) -> bool:
        possible = role != "event" or len(values(name)) <= 2
        possible &= role != "time" or y.dtype[name].kind != "b"
        return possible and any(word in name.lower() for word in _FIELD_WORDS[role])

    clues: tuple[Callable[[str, str], bool], ...] = (
        lambda role, name: name.lower() == role,
        is_named_like,
        lambda role, name: role == "event" and y.dtype[name].kind == "b",
        lambda role, name: role == "event" and values(name) <= {0, 1},
        lambda role, name: role == "strata" and y.dtype[name].kind in "OSU",
        lambda role, name: role == "time" and y.dtype[name].kind == "f",
        lambda role, name: True,
    )
    found: dict[str, str] = {}
    for clue in clues:
        for role in [role for role in roles if role not in found]:
            matches = [name for name in fields if name not in found.values() and clue(role, name)]
            if len(matches) == 1:
                found[role] = matches[0]
    if len(fields) == 2 and not found:  # scikit-survival's order
        return [fields[1], fields[0]]
    if len(fields) not in (2, 3) or len(found) < len(fields):
        raise ValueError(
            f"y has the fields {listing([repr(name) for name in fields])}. Survival records need "
            "two or three: name them 'time', 'event' and, if there are any, 'strata'."
        )
    return [found[role] for role in roles]


def with_ties(time: Any) -> Any:
    """Times that differ only by rounding, each replaced by the earliest of them.

    The tolerance is `coxph`'s, but at most a millionth of the span of the times: a distant origin,
    as of a timestamp, or a tiny unit then ties nothing.
    """
    if time.dtype != np.float64:  # its own rounding is coarser than the tolerance
        return time
    xp, time = namespace(time), stop_gradient(time)
    known = xp.isfinite(time)
    ordered = xp.sort(xp.where(known, time, xp.max(time, where=known, initial=0)))
    steps = xp.diff(ordered, prepend=-1 - 2 * ordered[-1:])
    size = xp.mean(ordered, where=steps > 0)
    tolerance = xp.minimum(
        _TOLERANCE * xp.maximum(size, 1), _MOST_OF_SPAN * (ordered[-1] - ordered[0])
    )
    starts = xp.sort(xp.where(steps > xp.maximum(tolerance, _ROUNDING * size), ordered, np.inf))
    earliest = starts[xp.searchsorted(starts, xp.where(known, time, ordered[-1]), side="right") - 1]
    if not is_traced(time) and tolerance > 0:
        # A curve read at 0.1 must count the deaths at 0.1 + 1e-15.
        written = np.round(earliest, min(1 - int(np.floor(np.log10(tolerance))), 300))
        just_below = (written < earliest) & (earliest - written <= 1e-3 * tolerance)
        earliest = np.where(just_below, written, earliest)
    return xp.where(known, earliest, time)


def ranks_among(time: Any, ordered: Any) -> Any:
    """How many times are earlier. A gap stays one, and a traced invalid time reaches the status."""
    xp = namespace(time, ordered)
    valid = xp.isfinite(time) & (time >= 0)
    return xp.where(valid, xp.searchsorted(ordered, time).astype(time.dtype), time)


def times_at(ranks: Any, ordered: Any) -> Any:
    """The inverse of `ranks_among`, kept in float64 if float32 would move a curve's steps."""
    ranks = fetch(ranks)
    xp = namespace(ranks, ordered)
    times = xp.asarray(ordered)[xp.nan_to_num(ranks, posinf=0).astype(np.int32)]
    if is_traced(times):
        return times.astype(ranks.dtype)
    distinct = np.unique(times)
    with np.errstate(over="ignore"):
        rounded = distinct.astype(np.float32)
    moved = np.abs(rounded - distinct).max() > _MOST_OF_SPAN * np.ptp(distinct)
    return times.view(Unrounded) if moved or len(np.unique(rounded)) < len(distinct) else times

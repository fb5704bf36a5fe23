"""The response that the flags describe, and its family."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.wording import listing
from lpdjax._files.names import folded
from lpdjax._files.notes import note
from lpdjax._files.table import Annotation


class ResponseColumn(NamedTuple):
    name: str
    family: str
    y: Any  # a Series; for survival, the times and the events; for many responses, a frame
    observed: np.ndarray
    reference: Hashable = None  # the first class, if it was chosen

    @property
    def is_many(self) -> bool:
        return isinstance(self.y, pd.DataFrame)

    @property
    def classes(self) -> list[Hashable]:
        if self.family not in ("binomial", "multinomial"):
            return []
        found = sorted(set((self.y.stack() if self.is_many else self.y).dropna()))
        return sorted(found, key=lambda label: label != self.reference)


def responses_of(columns: Sequence[Annotation], family: str | None) -> ResponseColumn:
    each = [response_of(column, None, family) for column in columns]
    for one in each[1:]:
        if (one.family, one.classes) != (each[0].family, each[0].classes):
            raise ValueError(
                f"{each[0].name!r} and {one.name!r} are of different kinds. Responses that are "
                "fitted together must all be numbers, or have the same classes."
            )
    y = pd.DataFrame({one.name: one.y for one in each})
    return ResponseColumn(
        f"{len(each):,} responses", each[0].family, y, np.asarray(y.count(axis=1) > 0)
    )


def with_chosen_class(
    response: ResponseColumn, positive: str | None, reference: str | None
) -> ResponseColumn:
    classes, chosen = response.classes, set()
    for flag, given in {"--positive": positive, "--reference": reference}.items():
        if given is None:
            continue
        if not classes:
            raise ValueError(f"{flag} is for classes. Pass --family binomial, or leave it out.")
        if flag == "--positive" and len(classes) > 2:
            raise ValueError(
                f"--positive is for two classes. Of {len(classes)}, name a --reference."
            )
        named = [label for label in classes if str(label) == given]
        if len(named := named or [c for c in classes if folded(str(c)) == folded(given)]) != 1:
            raise ValueError(f"{flag} is {given!r}, but {response.name!r} has {listing(classes)}.")
        chosen.add(classes[1 - classes.index(named[0])] if flag == "--positive" else named[0])
    if len(chosen) > 1:
        raise ValueError("--positive and --reference name the same class.")
    return response._replace(reference=chosen.pop()) if chosen else response


def response_of(column: Annotation, event: Annotation | None, family: str | None) -> ResponseColumn:
    if (family == "cox") != (event is not None) and family is not None:
        raise ValueError("Survival needs --event NAME, and no other --family takes it.")
    if event is not None:
        times, events = column.numbers(), _events(event)
        observed = ~np.isnan(times + events)
        y = pd.Series(times, name=column.name), pd.Series(events, name=event.name)
        return ResponseColumn(column.name, "cox", y, observed)
    is_words = column.values is None and not (column.n_numbers or column.broken)
    if family in ("binomial", "multinomial") or (family is None and is_words):
        return _classes(column, family)
    values = column.numbers()
    observed = ~np.isnan(values)
    if family is None and set(values[observed]) == {0, 1}:
        note(f"{column.name!r} is fitted as a number. For two classes, pass --family binomial.")
    return ResponseColumn(
        column.name, family or "gaussian", pd.Series(values, name=column.name), observed
    )


def response_like(
    column: Annotation, event: Annotation | None, family: str, classes: Sequence[Hashable]
) -> ResponseColumn:
    """The response of new rows, in the terms of a model of this family and these classes."""
    if (family == "cox") != (event is not None):
        remedy = "Pass --event NAME" if event is None else "Leave out --event"
        raise ValueError(f"The model is of the {family} family. {remedy}.")
    if not classes:
        return response_of(column, event, family)
    known = {spelling: own for own in classes for spelling in (str(own), own)}
    labels = column.labels()
    values = labels if column.values is None else column.values
    y = [known.get(label, known.get(value)) for label, value in zip(labels, values, strict=True)]
    if strange := sorted({w for w, own in zip(labels, y, strict=True) if own is None} - {None}):
        raise ValueError(
            f"In the rows to score, {column.name!r} holds {listing(strange)}, and the model's "
            f"classes are {listing(classes)}. Spell them alike, or pass those to leave out to --na."
        )
    return ResponseColumn(
        column.name, family, pd.Series(y, name=column.name, dtype=object), pd.notna(y)
    )


def _events(event: Annotation) -> np.ndarray:
    codes = set(event.labels()) - {None}
    if event.values is None and not event.n_numbers and {*map(folded, codes)} <= {"yes", "no"}:
        return np.array([np.nan if w is None else folded(w) == "yes" for w in event.words], float)
    if (
        event.values is None
        or not np.isin(event.values[event.values == event.values], (0, 1)).all()
    ):
        raise ValueError(
            f"{event.name!r} holds {listing(sorted(codes))}. Write 1 for an event, and 0 for a "
            "censored time."
        )
    return event.values


def _classes(column: Annotation, family: str | None) -> ResponseColumn:
    y = pd.Series(column.labels() if column.values is None else column.values, name=column.name)
    if column.values is not None and (y.dropna() % 1 == 0).all() and not y.abs().max() > 2**53:
        y = y.astype("Int64")  # so that a class is called 1, and not 1.0
    classes, observed = sorted(set(y.dropna())), y.notna().to_numpy()
    if len(classes) < 2:
        raise ValueError(
            f"{column.name!r} has only one class, {listing(classes)}. A fit needs two."
        )
    if family is None and len(classes) > max(2, observed.sum() / 2):
        raise ValueError(
            f"{column.name!r} holds {len(classes):,} different words in {observed.sum():,} rows, "
            f"such as {classes[0][:20]!r}. Choose a response of numbers, or of a few classes."
        )
    if family == "binomial" and len(classes) > 2:
        raise ValueError(
            f"{column.name!r} has {len(classes)} classes: {listing(classes)}. Pass --family "
            "multinomial, or pass the classes to leave out to --na."
        )
    spellings = [folded(str(label)) for label in classes]
    if alike := [c for c, own in zip(classes, spellings, strict=True) if spellings.count(own) > 1]:
        note(f"{listing(alike)} differ only in case or spaces, and are taken as different classes.")
    return ResponseColumn(
        column.name, family or ("multinomial", "binomial")[len(classes) == 2], y, observed
    )

"""Categories as columns of 0 and 1."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lpdjax._base.provenance import level_name
from lpdjax._base.wording import listing
from lpdjax._files.notes import note, option
from lpdjax._files.table import Annotation, SampleTable

_MOST_LEVELS = 50  # text with more is taken for names or remarks, unless it is asked for
_MOST_CODES = 20
_CODED_NAME = re.compile(r"(?i)(.*[\W_])?(batch|plate|plex|site|cent(er|re)|cohort)([\W_].*)?")


def levels_of(annotation: Annotation) -> list[str]:
    """In order. The first is the reference, which gets no column."""
    distinct = set(annotation.levels()) - {None}
    return sorted(distinct, key=None if annotation.values is None else float)


def encoded(annotation: Annotation, levels: Sequence[str]) -> dict[str, np.ndarray]:
    """A column of 0 and 1 for each level but the first."""
    labels = annotation.levels()
    known = pd.Series(labels, dtype=object).isin(levels).to_numpy()
    if new := sorted(set(labels[~known]) - {None}):
        note(f"The model has not seen {listing(new)} in {annotation.name}, so those are gaps.")
    return {
        level_name(annotation.name, level): np.where(known, labels == level, np.nan)
        for level in levels[1:]
    }


def text_columns(table: SampleTable, rows: np.ndarray) -> list[str]:
    """An ordinary table's columns of text that look like categories in these rows."""
    most = min(_MOST_LEVELS, rows.sum() / 2)
    own = [each for each in table.annotations if each.name in table.set_aside and each.is_text]
    return [each.name for each in own if 1 < len(levels_of(each.take(rows))) <= most]


def note_if_coded(name: str, values: np.ndarray) -> None:
    """Batches that are numbered 1 to 7 would be fitted as a straight line."""
    codes = np.unique(values[~np.isnan(values)])
    if not 2 < len(codes) <= len(values) / 2 or np.any(codes % 1):
        return
    counts_up = codes[0] in (0, 1) and codes[-1] - codes[0] < len(codes) <= _MOST_CODES
    if counts_up or _CODED_NAME.fullmatch(name):
        note(
            f"{name!r} has {len(codes)} whole values, from {codes[0]:g} to {codes[-1]:g}, and is "
            f"fitted as a straight line. If they are labels, add {option('categories', name)}."
        )

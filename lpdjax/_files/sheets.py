"""Choosing among a workbook's sheets."""

import re

from lpdjax._base.wording import listing
from lpdjax._files.exports import recognised
from lpdjax._files.grid import TOP_ROWS, Candidate
from lpdjax._files.matching import loosely
from lpdjax._files.names import Header
from lpdjax._files.notes import note, option
from lpdjax._files.samples import DesignTable

_NUMBER, _FRACTION = re.compile(r"-?[\d.]+(e[-+]?\d+)?"), re.compile(r"-?\d*[.,]\d+")
_ENOUGH = TOP_ROWS // 2  # only a sheet's top is seen, so more names than this tell no more


def asked_for(candidates: list[Candidate], sheet: str | None, usual: str | None) -> list[Candidate]:
    """The sheet of that name, or else the `usual` one if it is there, or else them all."""
    names = [candidate.sheet for candidate in candidates if candidate.sheet is not None]
    found = Header(names).matches(sheet or usual or "")
    if found or sheet is None:
        return [candidates[position] for position in found[:1]] or candidates
    if not names:
        raise ValueError(f"It is no workbook, so {option('sheet')} does not apply.")
    raise ValueError(
        f"It has no sheet named {sheet!r}. Its sheets are {listing([*map(repr, names)])}."
    )


def with_samples(
    candidates: list[Candidate], design: DesignTable, format: str | None
) -> list[Candidate]:
    """The sheet that names the most of the design's samples and, of those, has the most numbers.

    An export comes before any other sheet, such as the design itself.
    """
    if len(candidates) < 2 or candidates[0].sheet is None:
        return candidates
    if format != "table":
        candidates = [each for each in candidates if recognised([each], None)] or candidates
    keys = [
        set(map(loosely, filter(None, cells)))
        for cells in design.keys.values()
        if not any(map(_FRACTION.fullmatch, cells))
    ]
    # Any sheet of numbers holds some ages, so numbers name samples only if no words can.
    distinct = [own for own in keys if len(own) == max(map(len, keys))]
    keys = [own for own in distinct if not all(map(str.isdigit, own))] or distinct
    merits = []
    for candidate in candidates:
        cells = [cell for row in candidate.top(TOP_ROWS) for cell in row if cell]
        words = {cell for cell in cells if not _FRACTION.fullmatch(cell)}
        # An export writes a sample's name beside its quantity's.
        names = {loosely(part) for cell in words for part in (cell, *cell.split())}
        n_named = max((len(own & names) for own in keys), default=0)
        merits.append((min(n_named, _ENOUGH), sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)))
    best = candidates[merits.index(max(merits))]
    if not (most := max(merits)[0]):
        return candidates
    rivals = [repr(c.sheet) for c, m in zip(candidates, merits, strict=True) if m[0] == most]
    said = f"Read the sheet {best.sheet!r}, which names the samples."
    if len(rivals) > 1:
        said += f" Of {listing(rivals)} it has the most numbers; choose with {option('sheet')}."
    note(said)
    return [best]

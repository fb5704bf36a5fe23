"""The files that laboratories' programs write. Each format is listed here."""

import re

from lpdjax._files.exports import (
    diann,
    fragpipe,
    gct,
    maxquant,
    olink,
    peaks,
    perseus,
    records,
    somascan,
    spectronaut,
    tidy,
    unread,
)
from lpdjax._files.exports.format import Format
from lpdjax._files.grid import Candidate
from lpdjax._files.layout import Located
from lpdjax._files.notes import option

# Those with a signature come first: a Perseus matrix may have MaxQuant's columns too.
_MODULES = (gct, perseus, somascan, maxquant, fragpipe, diann, spectronaut, olink)
_ALL = (*records.FORMATS, *(module.FORMAT for module in _MODULES), *peaks.FORMATS, tidy.FORMAT)
FORMATS = {format.key: format for format in _ALL}
_TOP_ROWS = 12  # someone may have put a title above the header


def recognised(candidates: list[Candidate], name: str | None) -> tuple[Format, Located] | None:
    """The format whose header the file has. Given a name, that format's identifier is enough."""
    key = None if name is None else re.sub(r"\W", "", str(name).lower())
    if key == "table":
        return None
    if key is not None and key not in FORMATS:
        raise ValueError(
            f"{option('format')} must be one of {', '.join(FORMATS)} or table; got {name!r}."
        )
    formats = list(FORMATS.values()) if key is None else [FORMATS[key]]
    for candidate in candidates:
        if found := _among(formats, candidate, asked_for=key is not None):
            return found
    if key is not None:
        for candidate in candidates:
            refuse_if_unread(candidate)
        raise ValueError(
            f"It is not {FORMATS[key].source}: it has no {FORMATS[key].signs.sought}. "
            f"Pass another {option('format')}, or export it again."
        )
    return None


def refuse_if_unread(candidate: Candidate) -> None:
    top = candidate.top(_TOP_ROWS)
    for source, signs, remedy in unread.FILES:
        if signs.locate(candidate, top, False):
            raise ValueError(
                f"It is {source}, which is not read. {remedy} If you have cut it down to names and "
                f"measurements, pass {option('format', 'table')}."
            )


def _among(
    formats: list[Format], candidate: Candidate, asked_for: bool
) -> tuple[Format, Located] | None:
    top = candidate.top(_TOP_ROWS)
    for format in formats:
        if located := format.signs.locate(candidate, top, asked_for):
            return format, located
    return None

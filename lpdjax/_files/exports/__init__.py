"""The files that laboratories' programs write. Each format is one module, listed here."""

import re

from lpdjax._files.exports import diann, fragpipe, maxquant, olink, spectronaut
from lpdjax._files.exports.sheet import Fields, Format
from lpdjax._files.grid import Candidate
from lpdjax._files.layout import Located
from lpdjax._files.names import Header
from lpdjax._files.notes import option

FORMATS = {
    module.FORMAT.key: module.FORMAT for module in (maxquant, fragpipe, diann, spectronaut, olink)
}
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
    marks = re.compile("|".join(n.replace(" ", r"[\W_]*") for f in formats for n in f.identifiers))
    for candidate in candidates:
        for row, cells in enumerate(candidate.top(_TOP_ROWS)):
            if len(cells) > 1 and marks.search("\n".join(cells).lower()):
                fields = Fields(header := Header(cells))
                for format in formats:
                    if fields.has(*format.identifiers) and (key or format.recognises(fields)):
                        return format, Located(candidate, row, header)
    if key is not None:
        raise ValueError(
            f"It is not an export of {formats[0].name}: it has no column named "
            f"{formats[0].identifiers[0]!r}. Pass another {option('format')}, or export it again."
        )
    return None

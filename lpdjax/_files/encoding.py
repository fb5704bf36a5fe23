"""Which encoding a text file has."""

import codecs
import itertools
import re
from collections.abc import Callable, Iterator

from lpdjax._files.notes import note, option

Blocks = Callable[[], Iterator[bytes]]

UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_BYTES = 1 << 16


def encoding_of(blocks: Blocks, given: str | None, usual: str | None) -> tuple[str, str]:
    """The encoding and, if it is a guess, a sentence that says so."""
    start = next(blocks(), b"")[:_SAMPLE_BYTES]
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if given is not None and marked is None:
        if (place := _first_error(blocks, given)) is not None:
            raise ValueError(
                f"Byte {place:,} is not valid {given}. Pass another {option('encoding')}."
            )
        return given, ""
    if marked is None and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if (place := _first_error(blocks, marked or "utf-8")) is None:
        return marked or "utf-8", ""
    if marked or 0 in start:
        raise ValueError(
            f"It is damaged at byte {place:,}, or is not text. Save it as CSV or xlsx."
        )
    encoding = usual or _code_page(blocks)
    guess = (
        f"The table is not valid UTF-8, and was read as {encoding}, which is a guess. If its names "
        f"look wrong, pass {option('encoding')} (cp1250, cp1254, mac_roman and so on) or save it "
        "as UTF-8."
    )
    note(guess)
    return encoding, guess


def _first_error(blocks: Blocks, encoding: str) -> int | None:
    try:
        "a".encode(encoding)  # which also refuses codecs that are not for text
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise ValueError(
            f"{option('encoding')} is {encoding!r}, which is unknown. Try cp1252."
        ) from None
    place, found = 0, None
    for block in itertools.chain(blocks(), [b""]):  # to the end, where gzip has its checksum
        try:
            if found is None:
                decoder.decode(block, final=not block)
        except UnicodeError as error:
            found = place + getattr(error, "start", 0)
        place += len(block)
    return found


def _code_page(blocks: Blocks) -> str:
    # The detector judges language, which a table's digits would drown.
    lines = (line for block in blocks() for line in block.splitlines() if not line.isascii())
    cells = (re.split(rb'[\t;,|"]', line) for line in itertools.islice(lines, 200))
    words = [word for row in cells for word in row if not word.isascii()]
    sample = b" ".join(words)[:_SAMPLE_BYTES]
    # Other encodings seldom form valid UTF-8 by chance, so this is UTF-8 with a stray byte.
    as_utf8 = sample.decode(errors="replace")
    if sum(not letter.isascii() for letter in as_utf8) >= 2 * as_utf8.count(UNREADABLE):
        return "utf-8"
    # A few accents fit many code pages equally well, and Windows-1252 is much the commonest.
    if sum(byte > 127 for byte in sample) < len(sample) / 2 or len(set(words)) < 2:
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample).best()
    return "cp1252" if best is None or best.encoding.startswith("utf") else best.encoding

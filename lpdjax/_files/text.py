"""Delimited text, in any encoding."""

import codecs
import csv
import functools
import io
import itertools
import re
import warnings
from collections.abc import Iterator

import charset_normalizer
import numpy as np
import pandas as pd

from lpdjax._files import limits
from lpdjax._files.grid import TOP_ROWS, Candidate, Grid

_DELIMITERS = "\t;|,"  # the comma loses a tie, since in a table of one column it is a decimal mark
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_BYTES = 1 << 16
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def delimited(data: bytes) -> list[Candidate]:
    text = _decoded(data).replace("\ufeff", "").rstrip("\x1a\0")
    text = text.replace("\0", _UNREADABLE)  # pandas would end the cell there
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    csv.field_size_limit(limits.MOST_BYTES)
    limits.check_shape(text.count("\n"), 1)
    candidates = []
    for delimiter in _DELIMITERS:
        # Counted first, so that no row of absurd width is ever built.
        top_lines = itertools.islice(_lines(text), TOP_ROWS)
        limits.check_shape(1, max((line.count(delimiter) for line in top_lines), default=0))
        top = list(itertools.islice(_rows(text, delimiter), TOP_ROWS))
        candidates.append(Candidate(top, functools.partial(_grid, text, delimiter)))
    return candidates


def _decoded(data: bytes) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start = data[:_SAMPLE_BYTES]
    if marked is None and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked or 0 in start:
            raise ValueError(
                f"It is damaged at byte {error.start:,}, or is not text. Save it as CSV or xlsx."
            ) from error
    encoding = _code_page(data)
    warnings.warn(
        f"The table is not valid UTF-8, and was read as {encoding}. If its names look wrong, "
        "save it as UTF-8.",
        stacklevel=1,
    )
    return data.decode(encoding, errors="replace")


def _code_page(data: bytes) -> str:
    # The detector judges language, which a table's digits would drown.
    lines = itertools.islice((line for line in data.splitlines() if not line.isascii()), 200)
    words = [word for line in lines for word in re.split(rb'[\t;,|"]', line) if not word.isascii()]
    sample = b" ".join(words)[:_SAMPLE_BYTES]
    # Other encodings seldom form valid UTF-8 by chance, so this is UTF-8 with a stray byte.
    as_utf8 = sample.decode(errors="replace")
    if sum(not letter.isascii() for letter in as_utf8) >= 2 * as_utf8.count(_UNREADABLE):
        return "utf-8"
    # A few accents fit many code pages equally well, and Windows-1252 is much the commonest.
    western = sum(byte > 127 for byte in sample) < len(sample) / 2 or len(set(words)) < 2
    best = None if western else charset_normalizer.from_bytes(sample).best()
    return "cp1252" if best is None or best.encoding.startswith("utf") else best.encoding


def _lines(text: str) -> Iterator[str]:
    return (match.group() for match in re.finditer(r".+\n?|\n", text))


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)


def _grid(text: str, delimiter: str) -> Grid:
    limits.check_shape(text.count("\n"), text.count(delimiter) // (text.count("\n") + 1))
    # pandas pads a short row without a word, and must be told the length of the longest.
    lengths = np.fromiter(map(len, _rows(text, delimiter)), int)
    limits.check_shape(len(lengths), lengths.max())
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            header=None,
            names=range(lengths.max()),
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if "EOF inside string" not in str(error):
            raise
        raise ValueError(f"Row {len(lengths)} opens a quotation that never closes.") from error
    return Grid(np.frompyfunc(str.strip, 1, 1)(frame.to_numpy()), lengths, delimiter)

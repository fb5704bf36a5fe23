"""The two ways to write a number: with a decimal point, and with a decimal comma."""

import contextlib
import math
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lpdjax._files.grid import flags

_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: math.inf for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_GROUPING = "'\N{RIGHT SINGLE QUOTATION MARK}" + _SPACES
_MINUS = "\N{MINUS SIGN}\N{EN DASH}"
_DECIMAL = re.compile(r"-?(0\.\d+|\d*\.(\d\d?|\d{4,})([eE][-+]?\d+)?)")


class _Style:
    """A way to write numbers: a decimal mark, with the other mark to group thousands."""

    def __init__(self, mark: str, other: str) -> None:
        whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+)"
        self._pattern = re.compile(
            rf"[-+{_MINUS}]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        )
        self._mark, self._other = mark, other
        self._simple = rf"^-?\d+(?:[{mark}]\d+)?(?:[eE][-+]?\d+)?$"
        self._hopeless = rf"^-?\d*[{other}](?:\d{{1,2}}|\d{{4,}})$"
        self._plain = str.maketrans(mark + _MINUS, ".--", other + _GROUPING)

    def read_all(self, text: Any) -> np.ndarray:
        # Most columns hold only plain numbers, which need no look at each cell.
        if not holds(text, self._other):
            with contextlib.suppress(pa.ArrowInvalid):
                return self._cast(text)
        values = np.full(len(text), np.nan)
        simple = flags(pc.match_substring_regex(text, self._simple))
        values[simple] = self._cast(text.filter(simple))
        rest = ~(simple | flags(pc.match_substring_regex(text, self._hopeless)))
        codes = text.filter(rest).dictionary_encode()
        distinct = np.array([self.read(cell) for cell in codes.dictionary.to_pylist()], float)
        values[rest] = distinct[codes.indices.to_numpy()]
        return values

    def _cast(self, text: Any) -> np.ndarray:
        if self._mark != ".":
            text = pc.replace_substring(text, self._mark, ".")
        return pc.cast(text, pa.float64()).to_numpy()

    def read(self, cell: str) -> float:
        """NaN for what is not a number."""
        if self._pattern.fullmatch(cell):
            return float(cell.translate(self._plain))
        return _WORDS.get(cell.lower(), math.nan)


STYLES = {"point": _Style(".", ","), "comma": _Style(",", ".")}


def holds(text: Any, mark: str) -> bool:
    """Whether any cell has this character. One search of the column's bytes tells."""
    _, offsets, data = text.buffers()
    if not len(text) or data is None:
        return False
    start, end = np.frombuffer(offsets, np.int64)[[text.offset, text.offset + len(text)]]
    return mark.encode() in data[start:end].to_pybytes()


def shows_a_point(text: Any) -> bool:
    """Whether one of the first cells is plainly decimal, as 0.25 is and 1.250 is not."""
    return any(_DECIMAL.fullmatch(cell) for cell in text[:16].to_pylist())

"""Column names, as they are written and as they are asked for."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from lpdjax._base.wording import listing

RUN_ENDING = re.compile(r"(?<=.)\.(raw|d|mzml|mzxml|wiff2?|dia|htrms)$", re.IGNORECASE)


def as_text(cell: object) -> str:
    """A cell as a spreadsheet shows it, with no ".0" after a whole number."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def tidy(name: str) -> str:
    """Without what the eye cannot tell apart: kinds of space, and ways to compose an accent."""
    words = " ".join(unicodedata.normalize("NFC", name).split())
    return words if words.isprintable() else "".join(filter(str.isprintable, words)).strip()


def folded(name: str) -> str:
    return tidy(name).casefold()


class Header:
    """Finds columns by name: exactly if it can, and otherwise in any letter case."""

    def __init__(self, names: Sequence[str], hint: str = "") -> None:
        self._hint = hint
        self.names = [tidy(name) for name in names]
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            self._positions.setdefault(name.casefold(), []).append(position)

    def matches(self, name: str) -> list[int]:
        alike, exact = self._positions.get(folded(name), []), tidy(name)
        return [position for position in alike if self.names[position] == exact] or alike

    def position(self, name: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            places = listing([position + 1 for position in found])
            raise ValueError(f"Columns {places} are all named {name!r}. Rename all but one.")
        if not found:
            raise self.lacks([name])
        return found[0]

    def lacks(self, absent: Sequence[str]) -> ValueError:
        near = difflib.get_close_matches(folded(absent[0]), list(self._positions), n=1)
        hint = f"Its columns are {listing([repr(name[:40]) for name in self.names])}."
        if near and len(absent) == 1 and len(self.names) > 1:
            hint = f"The nearest is {self.names[self._positions[near[0]][0]]!r}."
        elif len(self.names) == 1:
            hint += " Separate columns by commas, semicolons or tabs."
        if self._hint and not all(name.isascii() for name in absent):
            hint += f" {self._hint}"
        return ValueError(f"It has no column named {listing([repr(n) for n in absent])}. {hint}")

    def require(self, names: Sequence[str]) -> None:
        if absent := [name for name in names if not self.matches(name)]:
            raise self.lacks(absent)

    def split(self, name: str) -> list[str]:
        """The names that are joined by commas in this, unless it is a column's own."""
        return [name] if self.matches(name) else name.split(",")

    def find(self, name: str) -> list[int]:
        return [position for part in self.split(name) for position in self.matches(part)]


def run_name(path: str) -> str:
    """An instrument's file, without its folders and its last ending."""
    return RUN_ENDING.sub("", re.split(r"[\\/]", path.rstrip("\\/"))[-1])

"""Warnings as the command says them: one line each, and each once."""

import re
import warnings
from collections.abc import Iterable

# The library's warnings end with calls to try, which the command makes or cannot make.
_PYTHON_ADVICE = re.compile(r"cv_path\(|with_cutoff")
# A second fit of one table warns of the same columns, in slightly other numbers.
_OF_COLUMNS = re.compile(r"[\d,]+ (?:column|pair)s? ([^:]*):")


def remarks(caught: Iterable[warnings.WarningMessage]) -> list[str]:
    said: dict[str, str] = {}
    for warning in caught:
        message = str(warning.message)
        if "persistent compilation cache" not in message:  # that costs time, and changes no result
            sentences = re.split(r"(?<=\.) ", message)
            kept = " ".join(each for each in sentences if not _PYTHON_ADVICE.search(each))
            kind = _OF_COLUMNS.match(message)
            said.setdefault(kind[1] if kind else kept, one_line(kept))
    return list(said.values())


def one_line(message: str) -> str:
    return "".join(character if character.isprintable() else " " for character in message).strip()

"""What the reader says. It speaks of the command's flags, which `read_table` rewords."""

import contextlib
import contextvars
import re
import warnings
from collections.abc import Iterator

_collected: contextvars.ContextVar[list[str]] = contextvars.ContextVar("notes")
_FLAG = re.compile(
    r"--(decimal|encoding|format|keep-contaminants|log|na|quantity|sample-column|samples|transpose)"
    r"\b(?: (point|comma|table)\b)?"
)


class FileError(ValueError):
    """An error that already names its file."""


def note(message: str) -> None:
    if (notes := _collected.get(None)) is None:
        warnings.warn(message, stacklevel=2)
    else:
        notes.append(message)


@contextlib.contextmanager
def collecting() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


@contextlib.contextmanager
def naming(file: str) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except ValueError as error:
        raise FileError(f"{file}: {error}") from error


def in_python_terms(message: str) -> str:
    def argument(flag: re.Match[str]) -> str:
        return flag[1].replace("-", "_") + "=" + (f'"{flag[2]}"' if flag[2] else "")

    return _FLAG.sub(
        argument,
        message.replace("fit with --drop on that column", "name that column in annotations="),
    )

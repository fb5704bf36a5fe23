"""What the reader says, in the terms of Python or of the command."""

import contextlib
import contextvars
from collections.abc import Iterator

from lpdjax._base.doors import phrase
from lpdjax._base.warning import warn

_collected: contextvars.ContextVar[list[str]] = contextvars.ContextVar("notes")


class FileError(ValueError):
    """An error that already names its file."""


def note(message: str) -> None:
    if (notes := _collected.get(None)) is None:
        warn(message, UserWarning)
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
def provisional() -> Iterator[None]:
    """The notes are given only if nothing is raised."""
    with collecting() as notes:
        yield
    for message in notes:
        note(message)


@contextlib.contextmanager
def naming(file: str) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except ValueError as error:
        raise FileError(f"{file}: {error}") from error


def option(name: str, value: str | bool | None = None) -> str:
    """An argument of `read_table`, or the command's flag of the same name."""
    flag = name.replace("_", "-")
    if value is None:
        return phrase(f"{name}=", command=f"--{flag}")
    if isinstance(value, bool):
        return phrase(f"{name}={value}", command=f"--{'' if value else 'no-'}{flag}")
    return phrase(f'{name}="{value}"', command=f"--{flag} {repr(value) if ' ' in value else value}")


def long_table_advice() -> str:
    return (
        "If each row is one measurement, head its columns 'sample', 'feature' and 'value', and "
        f"pass {option('format', 'long')}."
    )


def setting_aside() -> str:
    """How to say that a column of an ordinary table is no feature."""
    return phrase("name that column in annotations=", command="fit with --drop on that column")

"""The door that the reader came through, so that a message can speak in its terms."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Literal

Door = Literal["python", "estimator", "command"]

_door: contextvars.ContextVar[Door] = contextvars.ContextVar("door", default="python")


@contextlib.contextmanager
def through(door: Door) -> Iterator[None]:
    """Word the errors and warnings of this block for the users of `door`."""
    token = _door.set(door)
    try:
        yield
    finally:
        _door.reset(token)


def current_door() -> Door:
    return _door.get()


def phrase(python: str, *, estimator: str | None = None, command: str | None = None) -> str:
    """A name or a remedy in the reader's terms. A door with none of its own gets Python's.

    Call it when the message is made, not at import.
    """
    own = {"python": python, "estimator": estimator, "command": command}[_door.get()]
    return python if own is None else own

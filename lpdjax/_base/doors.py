"""The door that the reader came through, so that a message can speak in its terms."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from typing import Literal

from lpdjax._base.wording import listing

Door = Literal["python", "estimator", "command"]

_door: contextvars.ContextVar[Door] = contextvars.ContextVar("door", default="python")
_index: contextvars.ContextVar[Sequence[object] | None] = contextvars.ContextVar(
    "index", default=None
)

# Where an argument of the functions goes by another name.
_TERMS: dict[Door, dict[str, str]] = {
    "python": {},
    "estimator": {
        "X_new": "X",
        "folds": "cv",
        "key": "random_state",
        "lambda": "alpha",
        "lambda_min_ratio": "alpha_min_ratio",
        "lambdas": "alphas",
        "n_lambdas": "alphas",
        "weights": "sample_weight",
    },
    "command": {
        "X": "the table",
        "X_new": "the table",
        "y": "the response",
        "key": "--seed",
        **{name: f"--{name}" for name in ("event", "family", "folds", "groups", "method")},
        **{name: f"--{name}" for name in ("penalty", "repeats", "times")},
    },
}


@contextlib.contextmanager
def through(door: Door) -> Iterator[None]:
    """Word the errors and warnings of this block for the users of `door`."""
    token = _door.set(door)
    try:
        yield
    finally:
        _door.reset(token)


def phrase(python: str, *, estimator: str | None = None, command: str | None = None) -> str:
    """A name or a remedy in the reader's terms. A door with none of its own gets Python's.

    Call it when the message is made, not at import.
    """
    own = {"python": python, "estimator": estimator, "command": command}[_door.get()]
    return python if own is None else own


def term(argument: str, first: bool = False) -> str:
    """What the reader calls an argument of the functions, perhaps `first` in a sentence."""
    own = _TERMS[_door.get()].get(argument, argument)
    return own.capitalize() if first and " " in own and own != argument else own


def setting(argument: str, value: str) -> str:
    """An option with its value, as the reader would type it."""
    return phrase(f'{term(argument)}="{value}"', command=f"{term(argument)} {value}")


def for_float64() -> str:
    """How the reader turns on double precision."""
    return phrase("turn on jax_enable_x64", command="set JAX_ENABLE_X64=1")


@contextlib.contextmanager
def rows_labelled(index: Sequence[object] | None) -> Iterator[None]:
    """Give `rows_named` the labels of the rows that this block reads."""
    token = _index.set(index)
    try:
        yield
    finally:
        _index.reset(token)


def rows_named(positions: Sequence[int], limit: int = 5) -> str:
    """By position in Python. The command joins and drops rows, so there by label if it can be."""
    if _door.get() != "command":
        return f"row {listing(positions, limit)}"
    if (index := _index.get()) is None or type(index).__name__ == "RangeIndex":
        return f"sample number {listing([row + 1 for row in positions], limit)}"
    return f"sample {listing([index[row] for row in positions], limit)}"

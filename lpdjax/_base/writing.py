"""Writing a file whole, or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO


def check_replaces(
    file: str | os.PathLike[str], kind: str, is_kind: Callable[[Path], bool]
) -> None:
    """Refuse to replace a file of another kind. An empty one may be a name that was reserved."""
    target = Path(file).resolve()
    if target.exists() and not (
        target.is_file() and (not target.stat().st_size or is_kind(target))
    ):
        raise ValueError(f"{file} exists and is not {kind}. Choose another name.")


@contextlib.contextmanager
def replacing(file: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A stream whose contents take the place of `file` if the block ends without an error."""
    target = Path(file).resolve()  # write through a link, not over it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {file}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {file}: it exists, and is not an ordinary file.")
    partial = target.with_name(f".lpdjax-{uuid.uuid4().hex}.part")
    try:
        with partial.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)

"""Writing a file whole, or not at all."""

import contextlib
import errno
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
    except OSError as error:
        # An error about some other file, which the block was reading, is not the write's.
        if error.errno is None or str(error.filename or partial) not in (str(partial), str(target)):
            raise
        cause = f"{error.strerror}, so nothing was written. {_remedy(error)}"
        raise OSError(error.errno, cause, os.fspath(file)) from None
    finally:
        with contextlib.suppress(OSError):  # a read-only disk refuses even to look for it
            partial.unlink()


def _remedy(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Free some space, or choose another folder"
    if error.errno == errno.ENAMETOOLONG:
        return "Choose a shorter name"
    return "Choose a folder that you may write in, and close the file if a program has it open"

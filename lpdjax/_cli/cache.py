"""JAX's compilation cache, which spares a large table's second fit the compiling."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
import platformdirs

MOST_BYTES = 200_000_000
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([\w.-]+)'")


@contextlib.contextmanager
def compilation_cache(caught: Sequence[warnings.WarningMessage]) -> Iterator[None]:
    """Keep compiled programs in the user's cache folder, unless JAX has been given another."""
    # By default JAX keeps only what took over a second, and few of these programs do.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    own = platformdirs.user_cache_dir("lpdjax", appauthor=False)
    if (folder := jax.config.jax_compilation_cache_dir) is None:  # type: ignore[attr-defined]
        try:
            os.makedirs(folder := own, mode=0o700, exist_ok=True)  # private, since it holds code
        except OSError as error:
            warnings.warn(f"Every run compiles anew, for want of a cache: {error}", stacklevel=1)
        else:
            jax.config.update("jax_compilation_cache_dir", folder)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # another run may be tidying too
            _remove_damaged(Path(folder), caught)
            if folder == own:  # any other may hold the user's own programs
                _trim(Path(folder))


def _remove_damaged(folder: Path, caught: Sequence[warnings.WarningMessage]) -> None:
    """JAX compiles anew for an entry that it cannot read, but never replaces it."""
    for warning in caught:
        if found := _UNREADABLE.match(str(warning.message)):
            for entry in folder.glob(f"{found[1]}-*-cache"):
                entry.unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    """Remove the least recently used. JAX's own bound fails for good on one missing time stamp."""
    entries = [(entry.stat(), entry) for entry in folder.glob("*-cache")]
    total = 0
    for status, entry in sorted(entries, key=lambda e: -max(e[0].st_atime, e[0].st_mtime)):
        if (total := total + status.st_size) > MOST_BYTES:
            entry.unlink(missing_ok=True)

"""How much memory the default device has, and how the host's is reused."""

import contextlib
import functools
import math
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

_LARGEST_KEPT = 30 << 20  # bytes; glibc's own limit is 32 MiB
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@functools.cache
def device_bytes() -> int | None:
    """The device's memory, or this job's share of it. None when the system does not say."""
    statistics = jax.local_devices()[0].memory_stats()
    if statistics and "bytes_limit" in statistics:
        return int(statistics["bytes_limit"])
    limits = group_limits(_OWN_GROUPS, _GROUPS)
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):  # some schedulers limit a job as `ulimit -v` does
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=None)


def group_limits(membership: Path, root: Path) -> list[int]:
    """The limits of this process's control group and its parents. Slurm sets one far down."""
    places = ["/"]
    with contextlib.suppress(OSError, ValueError):
        entries = [line.split(":", 2) for line in membership.read_text().splitlines()]
        places += [place for _, kinds, place in entries if not kinds or "memory" in kinds]
    limits = []
    for place in places:
        own = Path(place.lstrip("/"))
        for folder in (own, *own.parents):
            for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((root / file).read_text()))
    return limits


@functools.cache
def keep_freed_blocks() -> None:
    """Have glibc reuse the memory of a fit's temporary tables, and not fault it in each time.

    It keeps blocks up to the size of the largest that it has been handed back. This one is never
    written, so it takes no memory.
    """
    np.empty(_LARGEST_KEPT, np.uint8)


def fits_in_float64(arrays: Any) -> bool:
    """Whether the device has float64, and room for a copy of the arrays in it."""
    size = 8 * sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(arrays))
    return size < (device_bytes() or math.inf) / 4 and jax.default_backend() in ("cpu", "gpu")

"""How much memory a call has."""

import contextlib
import functools
import math
import os
from pathlib import Path
from typing import Any

import jax

from lpdjax._running.executor import on_cpu, on_host

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def device_bytes(host: bool | None = None) -> int | None:
    """The memory of the host or of the default device; by default, of where the call is running.

    None when the system does not say.
    """
    if on_cpu() or (on_host() if host is None else host):
        return _host_bytes()
    return _accelerator_bytes() or _host_bytes()


def _accelerator_bytes() -> int | None:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")


@functools.cache
def _host_bytes() -> int | None:
    """All of it, or this job's share."""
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


def fits_in_float64(arrays: Any) -> bool:
    """Whether the executor has float64, and room for a copy of the arrays in it."""
    size = 8 * sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(arrays))
    capable = on_host() or jax.default_backend() in ("cpu", "gpu")
    return capable and size < (device_bytes() or math.inf) / 4

"""The hardware and versions that a measurement was made on."""

import platform
from importlib import metadata
from pathlib import Path

import jax

from lpdjax._running.memory import device_bytes
from lpdjax._running.threads import cpu_count


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def describe(*packages: str) -> str:
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "numpy", *packages))
    return (
        f"{cpu_count()} cores of {_processor()}, {(device_bytes(host=True) or 0) / 2**30:.0f} GiB; "
        f"JAX on {jax.devices()[0].device_kind}; Python {platform.python_version()}, {versions}"
    )

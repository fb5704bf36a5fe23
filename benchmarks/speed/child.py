"""One call in a new process, for its first-call time and its peak memory. Prints JSON."""

import json
import resource
import sys
import time
import warnings
from pathlib import Path


def _peak_bytes() -> int:
    # Linux's ru_maxrss starts from the parent's.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(folder: Path, function: str, options: dict, mapped: bool, repeats: int, drop: int) -> None:
    """Each repeat has `drop` rows fewer than the call before it."""
    start = time.perf_counter()
    import jax

    import_time = time.perf_counter() - start
    import numpy as np

    import lpdjax

    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("error", lpdjax.ConvergenceWarning)
    warnings.simplefilter("ignore", lpdjax.DataWarning)
    call = getattr(lpdjax, function)
    idle = _peak_bytes()
    X, y = np.load(folder / "X.npy", mmap_mode="r" if mapped else None), np.load(folder / "y.npy")
    times, peaks = [], []
    for turn in range(1 + repeats):
        start = time.perf_counter()
        jax.block_until_ready(call(X[turn * drop :], None, y[turn * drop :], **options))
        times.append(time.perf_counter() - start)
        peaks.append(_peak_bytes())
    later = times[1:] or times
    seconds = [import_time, times[0], float(np.median(later)), max(later)]
    print(json.dumps([*seconds, idle, peaks[0], X.nbytes]))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *json.loads(sys.argv[2]))

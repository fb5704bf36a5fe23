"""Ctrl-C reaches only the main thread, and only between Python's own steps. This passes it on."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

_worker = threading.local()


@contextlib.contextmanager
def workers(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool whose work is abandoned when the block ends by an exception."""
    flag = np.zeros(1, np.int32)
    pool = ThreadPoolExecutor(count, initializer=setattr, initargs=(_worker, "flag", flag))
    try:
        yield pool
    except BaseException:
        flag[0] = 1
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def run_interruptibly(work: Callable[[np.ndarray], None], is_long: bool) -> None:
    """The work is native, and must end soon after the flag that it is given is set."""
    if is_long and threading.current_thread() is threading.main_thread():
        with workers(1) as pool:
            running = pool.submit(run_interruptibly, work, False)
            while not wait([running], 0.2).done:  # Windows interrupts no endless wait
                pass
            return running.result()
    flag = getattr(_worker, "flag", np.zeros(1, np.int32))
    work(flag)
    if flag[0]:
        raise KeyboardInterrupt

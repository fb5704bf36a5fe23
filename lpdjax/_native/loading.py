"""Run the native functions, from machine code that is kept on disk.

Numba's own cache would have each process import Numba and build its tables, which takes ten
times as long as linking the code with llvmlite does.
"""

import contextlib
import ctypes
import hashlib
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from lpdjax._native.layout import FUNCTIONS, IN_EVERY_FIT, fields

MARK = b"<machine code>"  # what the compiling process printed before it is not code
_SOURCES = Path(__file__).parent
# Numba's convention: places for a result and an error, then the argument. The call frees the GIL.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_lock = threading.Lock()
_loaded: dict[tuple[np.dtype, tuple[str, ...]], dict[Any, Any]] = {}


def run(arrays: Any) -> None:
    """Call the function that takes this tuple of `layout`. The arrays receive its results."""
    kind: Any = type(arrays)
    real, listed = arrays[0].dtype, []
    for array, (name, dtype, ndim) in zip(arrays, fields(kind, real), strict=True):
        if not (array.dtype == dtype and array.ndim == ndim and array.flags.c_contiguous):
            raise TypeError(f"{name} must be contiguous, of {dtype}, with {ndim} axes.")
        listed += [array.ctypes.data, *array.shape]
    home = FUNCTIONS[kind][0]
    key = real, IN_EVERY_FIT if home in IN_EVERY_FIT else (home,)
    with _lock:
        if key not in _loaded:
            _loaded[key] = _load(*key)
    unread = (ctypes.c_size_t * 2)()
    if _loaded[key][kind](unread, unread, (ctypes.c_size_t * len(listed))(*listed)):
        raise RuntimeError(f"The native function of {kind.__name__} failed.")


def host_machine() -> tuple[Any, str]:
    """LLVM's model of this processor, and all that its code depends on."""
    import llvmlite
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), ""
    with contextlib.suppress(RuntimeError):  # not every system lists them
        features = llvm.get_host_cpu_features().flatten()
    target = llvm.Target.from_triple(triple)
    machine = target.create_target_machine(cpu, features, opt=2, jit=True)
    return machine, f"{llvmlite.__version__} {triple} {cpu} {features}"


def _load(real: np.dtype, modules: tuple[str, ...] = IN_EVERY_FIT) -> dict[Any, Any]:
    import llvmlite.binding as llvm

    machine, described = host_machine()  # the nodes of a cluster share a disk, not a processor
    key = hashlib.sha256(described.encode())
    for source in sorted(_SOURCES.glob("*.py")):
        key.update(source.read_bytes())

    def code_of(module: str) -> bytes:
        paths = [folder / f"{module}-{real}-{key.hexdigest()[:16]}.o" for folder in _folders()]
        if (code := next(filter(None, map(_read, paths)), None)) is None:
            code = _compile(real, module)
            any(_write(path, code) for path in paths)
        return code

    with ThreadPoolExecutor() as pool:  # so that the modules compile side by side
        code = list(pool.map(code_of, modules))
    empty = llvm.parse_assembly(f'target triple = "{machine.triple}"')
    engine = llvm.create_mcjit_compiler(empty, machine)
    for each in code:
        engine.add_object_file(llvm.ObjectFileRef.from_data(each))
    engine.finalize_object()
    names = {kind: name for kind, (module, name) in FUNCTIONS.items() if module in modules}
    found = {kind: _SIGNATURE(engine.get_function_address(name)) for kind, name in names.items()}
    return found | {"owners": (engine, code)}


def _compile(real: np.dtype, module: str) -> bytes:
    """In a process of its own, which can take short cuts; or else in this one."""
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    settings["NUMBA_OPT"] = "1"
    settings["PYTHONPATH"] = os.pathsep.join(
        [*map(os.path.abspath, sys.path), str(_SOURCES.parents[1])]
    )
    command = [sys.executable, "-P", "-m", "lpdjax._native", real.name, module]
    if "python" in Path(sys.executable or "").name.lower():  # it need not be, when embedded
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            child = subprocess.run(command, env=settings, capture_output=True, check=True)
            return child.stdout.partition(MARK)[2]
    from lpdjax._native.compiling import object_code

    return object_code(real, module)


def _folders() -> list[Path]:
    """As Numba chooses them. A shared temporary folder is no place for code that will be run."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "lpdjax"]
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return [_SOURCES / "__pycache__", *([own / "lpdjax"] if own.is_absolute() else [])]


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:  # damaged code would crash
            return content[32:]
    return None


def _write(path: Path, code: bytes) -> bool:
    """Whole or not at all, since another process may be compiling too."""
    partial = path.with_suffix(f".{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            partial.unlink()
        return False
    return True

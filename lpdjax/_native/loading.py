"""Run the native functions, from machine code that is kept on disk.

Numba's own cache would serve, but for its first compile, which takes over twice as long as ours.
"""

import contextlib
import ctypes
import hashlib
import importlib.resources
import os
import signal
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import numpy as np

from lpdjax import __version__
from lpdjax._base.warning import warn
from lpdjax._native.layout import FUNCTIONS, IN_EVERY_FIT, SelfTest, Work, fields

MARK = b"<machine code>"  # what the compiling process printed before it is not code
_SOURCES = Path(__file__).parent
# Numba's convention: places for a result and an error, then the argument. The call frees the GIL.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_INTERRUPTED = -signal.SIGINT, 0xC000013A  # a process's exit status after Ctrl-C; and on Windows
_loads: dict[tuple[np.dtype, tuple[str, ...]], Future[dict[Any, Any]]] = {}
_failures: list[str] = []


def is_available(real: Any, kind: Any = Work) -> bool:
    """Whether `run` can take this tuple of `layout`, on tables of one type. Else use arrays."""
    return kind in _functions(np.dtype(real), kind)


def run(arrays: Any) -> None:
    """Call the function that takes this tuple of `layout`. The arrays receive its results."""
    _call(_functions(arrays[0].dtype, type(arrays))[type(arrays)], arrays)


def _call(function: Any, arrays: Any) -> None:
    kind: Any = type(arrays)
    listed, unread = [], (ctypes.c_size_t * 2)()
    for array, (name, dtype, ndim) in zip(arrays, fields(kind, arrays[0].dtype), strict=True):
        if not (array.dtype == dtype and array.ndim == ndim and array.flags.c_contiguous):
            raise TypeError(f"{name} must be contiguous, of {dtype}, with {ndim} axes.")
        listed += [array.ctypes.data, *array.shape]
    if function(unread, unread, (ctypes.c_size_t * len(listed))(*listed)):
        raise RuntimeError(f"The native function of {kind.__name__} failed.")


def _functions(real: np.dtype, kind: Any) -> dict[Any, Any]:
    """The first thread to ask loads them, and the others share its outcome."""
    home, own = FUNCTIONS[kind][0], Future[dict[Any, Any]]()
    key = real, IN_EVERY_FIT if home in IN_EVERY_FIT else (home,)
    if (load := _loads.setdefault(key, own)) is own:
        try:
            load.set_result(_load(*key))
        except Exception as error:  # a broken install can raise anything
            load.set_result({})
            _failures.append(cause := f"{type(error).__name__}: {error}".splitlines()[0])
            if _failures[0] is cause:
                advice = "The results are the same, but slower. It needs numba and llvmlite."
                warn(f"lpdjax cannot run its native code ({cause}). {advice}", RuntimeWarning)
        except BaseException as interruption:  # a later call starts again
            _loads.pop(key).set_exception(interruption)
    return load.result()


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

    llvm.check_jit_execution()  # where executable memory is refused, linking would crash
    # The nodes of a cluster share a disk, not a processor.
    key = hashlib.sha256(f"{__version__} {host_machine()[1]}".encode())
    for source in sorted(importlib.resources.files(__package__).iterdir(), key=str):
        key.update(source.read_bytes() if source.name.endswith((".py", ".pyc")) else b"")
    ending = f"-{real}-{key.hexdigest()[:16]}.o"
    paths = {module: [folder / (module + ending) for folder in _folders()] for module in modules}
    code = {module: next(filter(None, map(_read, paths[module])), b"") for module in modules}
    fresh = _compile(real, [module for module in modules if not code[module]])
    functions = link(real, code | fresh)
    for module in fresh:
        any(_write(path, fresh[module]) for path in paths[module])
    return functions


def link(real: np.dtype, code: dict[str, bytes]) -> dict[Any, Any]:
    """The functions in each module's machine code, once it has passed its test."""
    import llvmlite.binding as llvm

    machine = host_machine()[0]
    empty = llvm.parse_assembly(f'target triple = "{machine.triple}"')
    engine = llvm.create_mcjit_compiler(empty, machine)
    for each in code.values():
        engine.add_object_file(llvm.ObjectFileRef.from_data(each))
    engine.finalize_object()

    def function(name: str) -> Any:
        if not (address := engine.get_function_address(name)):
            raise RuntimeError(f"the machine code lacks {name}")
        return _SIGNATURE(address)

    for module in code:
        test = SelfTest(np.arange(6, dtype=real).reshape(2, 3), np.zeros(2))
        _call(function(f"test_{module}"), test)
        if not np.allclose(test.sums, np.exp(test.table).sum(axis=1)):
            raise RuntimeError("the machine code failed its test")
    found = {kind: function(name) for kind, (module, name) in FUNCTIONS.items() if module in code}
    return found | {"owners": (engine, code)}


def _compile(real: np.dtype, modules: list[str]) -> dict[str, bytes]:
    """Side by side, in processes of their own, which can take short cuts; or else in this one."""
    if modules and hasattr(sys.stderr, "isatty") and sys.stderr.isatty():
        print(f"lpdjax: compiling for {real}, once. This takes some seconds.", file=sys.stderr)
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    folders = os.pathsep.join([*map(os.path.abspath, sys.path), str(_SOURCES.parents[1])])
    settings |= {"NUMBA_OPT": "1", "PYTHONPATH": folders}
    options: Any = {"env": settings, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command, children, code = [sys.executable, "-P", "-m", "lpdjax._native", real.name], {}, {}
    has_python = "python" in Path(sys.executable or "").name.lower()  # not so when embedded
    with contextlib.suppress(OSError), contextlib.ExitStack() as leaving:
        for module in modules if has_python else ():
            children[module] = leaving.enter_context(
                subprocess.Popen([*command, module], **options)
            )
            leaving.callback(children[module].kill)
        for module, child in children.items():
            code[module] = child.communicate()[0].partition(MARK)[2]
            if child.returncode in _INTERRUPTED:
                raise KeyboardInterrupt
            if child.returncode not in (0, 1):  # it would crash this process too
                raise RuntimeError(f"the compiler ended with status {child.returncode}")
    for module in modules:
        if not code.get(module):
            from lpdjax._native.compiling import object_code

            code[module] = object_code(real, module)
    return code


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

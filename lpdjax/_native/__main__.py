"""The process that compiles one module of native functions for `loading`."""

import ctypes
import gc
import sys
from unittest.mock import patch

import llvmlite.binding as llvm
import numpy as np

from lpdjax._native.loading import MARK, link

if __name__ == "__main__":
    gc.disable()
    real, module, unread = np.dtype(sys.argv[1]), sys.argv[2], ctypes.c_void_p()
    address = ctypes.addressof(unread)
    # Numba would optimise and assemble each function with all that it calls, and so the innermost
    # many times over. It runs none of them, so once at the end is enough.
    with (
        patch.object(llvm.ModulePassManager, "run", lambda *_: None),
        patch.object(llvm.ExecutionEngine, "finalize_object", lambda *_: None),
        patch.object(llvm.ExecutionEngine, "get_global_value_address", lambda *_: address),
    ):
        from lpdjax._native.compiling import object_code

        code = object_code(real, module)
    link(real, {module: code})  # if its test crashes, the user's process lives on
    sys.stdout.buffer.write(MARK + code)

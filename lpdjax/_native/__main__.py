"""The process that compiles one module of native functions for `loading`."""

import ctypes
import gc
import sys

import llvmlite.binding as llvm
import numpy as np

from lpdjax._native.loading import MARK

if __name__ == "__main__":
    # Numba would optimise and assemble each function with all that it calls, and so the innermost
    # many times over. This process runs none of them, so once at the end is enough.
    unread = ctypes.c_void_p()
    llvm.ExecutionEngine.finalize_object = llvm.ModulePassManager.run = lambda *_: None
    llvm.ExecutionEngine.get_global_value_address = lambda *_: ctypes.addressof(unread)
    gc.disable()
    from lpdjax._native.compiling import object_code

    sys.stdout.buffer.write(MARK + object_code(np.dtype(sys.argv[1]), sys.argv[2]))

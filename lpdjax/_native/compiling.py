"""Compile the native functions, to machine code that runs without Numba."""

import functools
import importlib
import math
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite.binding.newpassmanagers import NewPassManager
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from lpdjax._native.algebra import native
from lpdjax._native.layout import FUNCTIONS, SelfTest, fields
from lpdjax._native.loading import host_machine

_IN_EVERY_PROCESS = ("llvm.", "exp", "log", "sqrt", "memcpy", "memmove", "memset")


class _Listed(types.Type):
    """A named tuple of arrays, as a pointer to a list: each one's address, then its shape.

    Numba would pass its own tuple as a hundred arguments, and take far longer to compile the calls.
    """

    def __init__(self, arrays: type, real: np.dtype) -> None:
        self.fields, at = {}, 0
        for name, dtype, ndim in fields(arrays, real):
            kind = numba.from_dtype(dtype)  # with no axes, it is read as its one record
            kind = types.Array(kind, ndim, "C") if ndim else kind
            self.fields[name], at = (kind, dtype.itemsize, at), at + 1 + ndim
        super().__init__(f"{arrays.__name__}_{real}")


register_model(_Listed)(models.OpaqueModel)


@infer_getattr
class _Field(AttributeTemplate):
    key = _Listed

    def generic_resolve(self, listed: _Listed, name: str) -> Any:  # type: ignore[override]
        return listed.fields[name][0]


@lower_getattr_generic(_Listed)
def _read_field(context: Any, builder: Any, listed: _Listed, pointer: Any, name: str) -> Any:
    kind, itemsize, at = listed.fields[name]
    model, size = context.data_model_manager[kind], context.get_value_type(types.intp)
    pointer, ndim = builder.bitcast(pointer, size.as_pointer()), getattr(kind, "ndim", 0)
    address, *shape = (builder.load(builder.gep(pointer, [size(at + i)])) for i in range(1 + ndim))
    if ndim == 0:
        return builder.inttoptr(address, model.get_value_type())
    strides = [size(itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = model.get_value_type()(None)
    data = builder.inttoptr(address, context.get_value_type(model.get_type("data")))
    parts = {"data": data, "itemsize": strides[-1], "nitems": functools.reduce(builder.mul, shape)}
    for part, value in parts.items():
        array = builder.insert_value(array, value, model.get_field_position(part))
    for part, values in (("shape", shape), ("strides", strides)):
        for axis, value in enumerate(values):
            array = builder.insert_value(array, value, [model.get_field_position(part), axis])
    return array


@native
def _self_test(work: SelfTest) -> None:
    """It relies on all that we assume of Numba: how it calls, and how it lays out an array."""
    for i in range(len(work.table)):
        for value in work.table[i]:
            work.sums[i] += math.exp(value)


def object_code(real: np.dtype, module: str) -> bytes:
    """The machine code of a module's native functions, for tables of one type."""
    source = importlib.import_module(f"lpdjax._native.{module}")
    own = [(kind, name) for kind, (home, name) in FUNCTIONS.items() if home == module]
    code, names = llvm.parse_assembly(""), {}
    for kind, name in [*own, (SelfTest, f"test_{module}")]:
        function = _self_test if kind is SelfTest else getattr(source, name)
        signature = (_Listed(kind, real),)
        function.compile(signature)
        code.link_in(llvm.parse_assembly(function.inspect_llvm(signature)))
        names[function.overloads[signature].fndesc.llvm_func_name] = name
    for each in (*code.functions, *code.global_variables):
        if each.name in names:
            each.name = names[each.name]
        elif not each.is_declaration:
            each.linkage = "internal"
    machine, tuning = host_machine()[0], llvm.create_pipeline_tuning_options(speed_level=2)
    # The loops are short, and unrolled they would spend most of their time in the remainder.
    tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    NewPassManager.run(passes.getModulePassManager(), code, passes)  # see `__main__`
    for each in (*code.functions, *code.global_variables):
        if each.is_declaration and not each.name.startswith(_IN_EVERY_PROCESS):
            raise RuntimeError(f"The native code needs {each.name}, which only Numba provides.")
    return machine.emit_object(code)

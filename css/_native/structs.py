"""Dataclasses that compiled code takes as one pointer, and reads by name: `state.belief[bit]`.

Numba counts references to an array whenever it passes one on, even inside a tuple, a `jitclass` or a
`structref`. In loops as short as ours that takes longer than the work. The arrays of a `Struct` are owned by
the Python object, so compiled code has nothing to count. They are still arrays, with optional bounds checks.
"""

import dataclasses
import functools
import hashlib
from typing import Any, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

_WORD = ir.IntType(64)


@dataclass_transform(eq_default=False)
class Struct:
    """A field is a bool, an integer, a float, a contiguous array or another `Struct`.

    Compiled code sees a table of 64-bit words: a number itself, or an address and then any shape. It may
    assign to a number, which changes the table alone. Python may replace a field by a value of the same type.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, eq=False, repr=False)

    def __post_init__(self) -> None:
        words: list[int] = []
        fields = []
        for name, value in vars(self).items():
            fields.append((name, len(words), _type_of(value)))
            words += _words(value)
        self._table = np.array(words, np.int64)
        self._address, self._type = self._table.ctypes.data, _struct_type(tuple(fields))

    def replace(self, name: str, value: Any) -> None:
        place, kind = self._type.fields[name]
        assert _type_of(value) == kind
        vars(self)[name], words = value, _words(value)
        self._table[place : place + len(words)] = words


def _type_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return _array_type(value.dtype, value.ndim)
    if isinstance(value, Struct):
        return value._type
    return {bool: types.boolean, float: types.float64}.get(type(value), types.int64)


def _words(value: Any) -> list[int]:
    if isinstance(value, np.ndarray):
        return [value.ctypes.data, *value.shape]
    if isinstance(value, Struct):
        return [value._address]
    return [int(np.float64(value).view(np.int64) if isinstance(value, float) else value)]


@functools.cache
def _array_type(dtype: np.dtype, axes: int) -> Any:
    return types.Array(numba.from_dtype(dtype), axes, "C")


class StructType(types.Type):
    """Numba's type for a `Struct`. `fields` gives each field's place in the table, and its type."""

    def __init__(self, fields: tuple[tuple[str, int, Any], ...]) -> None:
        self.fields = {name: (place, kind) for name, place, kind in fields}
        super().__init__(f"Struct{hashlib.sha256(str(fields).encode()).hexdigest()[:16]}")


_struct_type = functools.cache(StructType)
extending.register_model(StructType)(extending.models.OpaqueModel)
extending.typeof_impl.register(Struct)(lambda value, _: value._type)


@extending.unbox(StructType)
def _from_python(kind: StructType, value: Any, unboxing: Any) -> Any:
    address = unboxing.pyapi.object_getattr_string(value, "_address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return extending.NativeValue(pointer)


@extending.infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name][1] if name in kind.fields else None


def _word_at(builder: Any, table: Any, place: int, holds: Any) -> Any:
    word = builder.gep(builder.bitcast(table, _WORD.as_pointer()), [_WORD(place)])
    return builder.bitcast(word, holds.as_pointer())


@extending.lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, struct: StructType, table: Any, name: str) -> Any:
    place, kind = struct.fields[name]
    if not isinstance(kind, types.Array):
        word = _word_at(builder, table, place, context.get_data_type(kind))
        return context.unpack_value(builder, kind, word)
    element = context.get_data_type(kind.dtype)
    data = builder.load(_word_at(builder, table, place, element.as_pointer()))
    shape = [builder.load(_word_at(builder, table, place + 1 + axis, _WORD)) for axis in range(kind.ndim)]
    strides = [size := _WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()  # Despite its name, this is how Numba's manual returns a structure.


@extending.lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    place, kind = signature.args[0].fields[name]
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    word = _word_at(builder, arguments[0], place, context.get_data_type(kind))
    context.pack_value(builder, kind, value, word)

"""MATLAB's .mat files, versions 5 to 7.

SciPy parses them, but it unpacks without limit and can crash the interpreter on a damaged tag. So it is
handed only the real numeric variables, unpacked, with their tags checked.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import scipy.io

from css._files.errors import check_bytes
from css._files.numpy_files import checked_sparse

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_COMPLEX = 0x800
# For MATLAB's sparse class (5) and numeric classes, the count of elements in a variable: flags, shape,
# name, then the values or the three sparse parts.
_ELEMENTS = {5: 6} | dict.fromkeys(range(6, 16), 4)


def read_mat(content: bytes) -> dict[str, Any]:
    """The dense and sparse matrices by name."""
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(content[_HEADER - 4 : _HEADER])
    if order is None:
        raise ValueError("only MATLAB files of versions 5 to 7 can be read; save it with the option -v7")
    clean = [content[:_HEADER]]
    for variable in _variables(memoryview(content)[_HEADER:], order):
        elements = list(_elements(variable, order))
        (flags,) = struct.unpack_from(f"{order}I", elements[0][1])
        if flags & 0xFF not in _ELEMENTS or flags & _COMPLEX:
            continue
        kinds = [kind for kind, _ in elements]
        if len(kinds) != _ELEMENTS[flags & 0xFF] or len(elements[0][1]) != 8 or set(kinds) - _NUMBER_TYPES:
            raise ValueError("a variable in it is damaged")
        clean += [struct.pack(f"{order}II", _MATRIX, len(variable)), bytes(variable)]
    variables = scipy.io.loadmat(io.BytesIO(b"".join(clean)), spmatrix=False)
    return {name: checked_sparse(value) for name, value in variables.items() if not name.startswith("__")}


def _variables(body: memoryview, order: str) -> Iterator[memoryview]:
    unpacked = 0
    for kind, data in _elements(body, order):
        if kind == _COMPRESSED:
            # The tag inside declares the size, so a huge variable is refused before it is unpacked.
            _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(data, 8))
            check_bytes(unpacked := unpacked + size)
            stream = zlib.decompressobj()
            inner = stream.decompress(data, size + 16)
            if not stream.eof:
                raise ValueError("a compressed variable in it is damaged")
            kind, data = next(_elements(memoryview(inner), order))
        if kind != _MATRIX:
            raise ValueError("it holds something that is not a variable, so it is damaged")
        yield data


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each tagged element in a sequence."""
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # a small element shares eight bytes with its tag
            kind, size, start, stop = kind & 0xFFFF, kind >> 16, 4, 8
        else:
            start, stop = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(stop, len(data)):
            raise ValueError("it ends in the middle of a variable; is it cut short?")
        yield kind, data[start : start + size]
        data = data[stop:]

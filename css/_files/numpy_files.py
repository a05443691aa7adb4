"""NumPy's .npy and .npz files. Nothing is unpickled."""

import io
import math
import zipfile
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from css._binary.arrays import check_shape
from css._files.errors import check_bytes

# A CSS code is saved as version 1, which every release reads. Version 2 holds x_part and z_part instead.
FORMAT_VERSION = 2
_VERSION_KEY = "css_format_version"
_INDEX_PARTS = ("indices", "indptr", "row", "col", "coords", "offsets", "shape")


def read_npy(content: bytes) -> np.ndarray | None:
    """The array, or None if it is pickled."""
    stream, npy = io.BytesIO(content), np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return None
    size, present = math.prod(shape) * dtype.itemsize, len(content) - stream.tell()
    if size != present:
        raise ValueError(f"an array of shape {shape} takes {size:,} bytes, but {present:,} are there")
    return np.load(io.BytesIO(content), allow_pickle=False)


def read_npz(content: bytes) -> dict[str, Any]:
    """The matrices by name, from a SciPy sparse matrix, dense arrays, or CSR parts. A pickled one is None."""
    arrays = _members(content)
    if (version := np.asarray(arrays.get(_VERSION_KEY, FORMAT_VERSION)).tolist()) not in (1, FORMAT_VERSION):
        raise ValueError(f"it has format version {version}, but this release reads 1 and 2; upgrade")
    if {"format", "shape", "data"} <= arrays.keys():
        _check_parts(arrays, "the matrix")
        return {"": checked_sparse(sparse.load_npz(io.BytesIO(content)))}
    matrices = {name: array for name, array in arrays.items() if array is None or array.ndim == 2}
    for prefix in [key[: -len("indptr")] for key in arrays if key.lower().endswith("indptr")]:
        parts = {key[len(prefix) :].lower(): array for key, array in arrays.items() if key.startswith(prefix)}
        if (name := prefix.rstrip("_")) in matrices:
            raise ValueError(f"it holds {name} both whole and in parts; keep one")
        matrices[name] = _from_parts(parts, name or "the matrix")
    return matrices


def _members(content: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            cure = "unpack a zip file, or save a spreadsheet as CSV"
            raise ValueError(f"this archive is not a .npz file; {cure}")
        # Only these two methods unpack no more than they are asked for.
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise ValueError("it is not compressed as NumPy does; save it with numpy.savez_compressed")
        check_bytes(sum(member.file_size for member in members))
        arrays = {}
        for member in members:
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = read_npy(file.read(member.file_size))
    return arrays


def _from_parts(parts: dict[str, Any], name: str) -> Any:
    if missing := {"indices", "shape"} - parts.keys():
        raise ValueError(f"{name} is stored as CSR parts, but lacks its {' and '.join(sorted(missing))}")
    _check_parts(parts, name)
    if np.asarray(parts.get("format", "csr")).astype(str) != "csr":
        raise ValueError(f"the parts of {name} are not those of a CSR matrix; convert it with .tocsr()")
    data = parts.get("data", np.ones(len(parts["indices"]), np.uint8))
    return checked_sparse(sparse.csr_array((data, parts["indices"], parts["indptr"]), tuple(parts["shape"])))


def _check_parts(parts: dict[str, Any], name: str) -> None:
    for part in parts.keys() & _INDEX_PARTS:
        if np.asarray(parts[part]).dtype.kind not in "iu":
            raise ValueError(f"the {part} of {name} must be integers")
    check_shape(tuple(parts["shape"].tolist()), name)


def checked_sparse(matrix: Any) -> Any:
    """A sparse matrix from a file, with its indices checked: SciPy's routines trust them."""
    if hasattr(matrix, "indptr"):
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError("the sparse matrix is damaged: its index pointers decrease")
        matrix.check_format(full_check=True)
    return matrix


def write_code_npz(file: BinaryIO, matrices: dict[str, sparse.csr_array]) -> None:
    """Writes the CSR parts of a code's matrices, and the oldest format version that has them."""
    arrays: dict[str, Any] = {_VERSION_KEY: 1 if "hx" in matrices else FORMAT_VERSION}
    for name, matrix in matrices.items():
        arrays |= {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
    np.savez_compressed(file, **arrays)

"""Telling the format of a file, and picking a matrix out of it."""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from css._binary.arrays import as_matrix
from css._files.alist import looks_like_alist, read_alist
from css._files.errors import PathLike as PathLike
from css._files.errors import read_bytes
from css._files.json_files import read_json
from css._files.matlab import read_mat
from css._files.matrix_market import complex_parts, read_market
from css._files.numpy_files import read_npy, read_npz
from css._files.pauli_strings import looks_like_paulis, read_paulis
from css._files.printed import looks_printed, read_printed
from css._files.qubit_lists import looks_like_lists
from css._files.table import read_table
from css._files.text import decode
from css._support.suffixes import inner_name


@dataclass(frozen=True)
class Contents:
    """The matrices of a file by name, not yet checked to be binary. A lone matrix may be named ""."""

    matrices: dict[str, Any]
    is_alist: bool = False
    is_lists: bool = False  # its one matrix is still text, for `read_lists`
    is_reordered: bool = False  # X-type generators were moved ahead of Z-type ones
    table_text: str = ""  # the file's text, if it is a table or lists

    @property
    def code_names(self) -> tuple[str, str] | None:
        """The names of the two matrices, if this is a whole code."""
        pairs = ("hx", "hz"), ("x_part", "z_part")
        return next((pair for pair in pairs if all(map(self.named, pair))), None)

    def named(self, name: str) -> list[str]:
        """The names that match, ignoring letter case and underscores."""
        if name in self.matrices and name != name.lower():
            return [name]
        return [key for key in self.matrices if key.lower().replace("_", "") == name.lower().replace("_", "")]

    def pick(self, name: str | None) -> Any:
        """The matrix of this name, or the only one."""
        # MATLAB stores a number, such as n or k, as a 1 x 1 matrix.
        larger = [key for key, value in self.matrices.items() if getattr(value, "shape", None) != (1, 1)]
        keys = (larger or list(self.matrices)) if name is None else self.named(name)
        if len(keys) != 1:
            wanted = "one matrix" if name is None else f"one matrix named {name}, in any letter case"
            held = ", ".join(key or "one with no name" for key in self.matrices) or "none"
            cure = "; css.load_matrix(path, name=...) picks one" if len(self.matrices) > 1 else ""
            raise ValueError(f"expected {wanted}, but it holds {held:.200}{cure}")
        if self.matrices[keys[0]] is None:
            cure = "save a dense array, or use css.save or scipy.sparse.save_npz"
            raise ValueError(f"{keys[0] or 'the array'} is a pickled object, which is never loaded; {cure}")
        return self.matrices[keys[0]]


def read(path: PathLike) -> Contents:
    """What a file holds. Its first bytes tell the format where they can, and otherwise its extension."""
    return parse(read_bytes(path), inner_name(path).suffix.lower())


def parse(content: bytes, suffix: str) -> Contents:
    if not content:
        raise ValueError("the file is empty")
    if content.startswith(b"\x93NUMPY"):
        return Contents({"": read_npy(content)})
    if content.startswith(b"PK\3\4") or suffix == ".npz":
        return Contents(read_npz(content))
    if suffix == ".npy":
        raise ValueError("it does not start as a .npy file does; save it with numpy.save")
    if content.startswith(b"MATLAB 5") or suffix == ".mat":
        return Contents(read_mat(content))
    return _read_text(decode(content), suffix)


def _read_text(text: str, suffix: str) -> Contents:
    if suffix == ".mtx" or re.match(r"\s*%%?MatrixMarket", text, re.IGNORECASE):
        matrix = read_market(text)
        return _generators(*complex_parts(matrix)) if matrix.dtype.kind == "c" else Contents({"": matrix})
    if suffix == ".json" or re.match(r"\s*\{", text):
        return Contents(read_json(text))
    if looks_printed(text):
        is_json = re.match(r"\s*\[\s*\[", text) and _is_json(text)
        return Contents(read_json(text) if is_json else {"": read_printed(text)})
    if suffix != ".alist" and looks_like_lists(text):
        return Contents({"": text}, is_lists=True, table_text=text)
    if suffix == ".alist" or looks_like_alist(text):
        matrix, has_values = read_alist(text)
        if has_values:
            return _generators((matrix == 1) + (matrix == 3), matrix > 1)
        return Contents({"": matrix}, is_alist=True)
    if looks_like_paulis(text):
        return _generators(*np.hsplit(read_paulis(text), 2))
    return Contents({"": read_table(text)}, table_text=text)


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except json.JSONDecodeError:
        return False
    return True


def _generators(x_part: Any, z_part: Any) -> Contents:
    """A CSS code's hx and hz if each generator is all X or all Z, and otherwise the two parts."""
    x_part, z_part = as_matrix(x_part, "the X part"), as_matrix(z_part, "the Z part")
    has_x, has_z = (np.diff(part.indptr) > 0 for part in (x_part, z_part))
    if (has_x & has_z).any():
        return Contents({"x_part": x_part, "z_part": z_part})
    after_z = np.cumsum(has_z) > 0
    in_hz = after_z & ~has_x  # a row of identities keeps its place
    matrices = {"hx": x_part[np.flatnonzero(~in_hz)], "hz": z_part[np.flatnonzero(in_hz)]}
    return Contents(matrices, is_reordered=bool((after_z & has_x).any()))

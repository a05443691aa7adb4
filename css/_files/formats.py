"""Telling the format of a file, and picking a matrix out of it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from css._files.alist import looks_like_alist, read_alist
from css._files.errors import MAX_BYTES, check_bytes
from css._files.json_files import read_json
from css._files.matlab import read_mat
from css._files.matrix_market import read_market
from css._files.numpy_files import read_npy, read_npz
from css._files.table import read_table
from css._files.text import decode

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Contents:
    """The matrices of a file by name, not yet checked to be binary. A lone matrix may be named ""."""

    matrices: dict[str, Any]
    is_alist: bool = False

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
            raise ValueError(
                f"{keys[0] or 'the array'} is a pickled object, which is never loaded; save a dense array, "
                "or use css.save or scipy.sparse.save_npz"
            )
        return self.matrices[keys[0]]


def read(path: PathLike) -> Contents:
    """What a file holds. Its first bytes tell the format where they can, and otherwise its extension."""
    path = Path(path).expanduser()
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        content = file.read(path.stat().st_size or MAX_BYTES + 1)  # a pipe declares no size
    check_bytes(len(content))
    suffix = path.suffix.lower()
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
    text = decode(content)
    if suffix == ".mtx" or re.match(r"\s*%%?MatrixMarket", text, re.IGNORECASE):
        return Contents({"": read_market(text)})
    if suffix == ".json" or re.match(r"\s*(\{|\[\s*\[)", text):
        return Contents(read_json(text))
    if suffix == ".alist" or looks_like_alist(text):
        return Contents({"": read_alist(text)}, is_alist=True)
    return Contents({"": read_table(text)})

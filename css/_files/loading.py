"""Codes, matrices and tables of bits from files."""

from typing import Literal

import numpy as np
from jaxtyping import Bool
from scipy import sparse

from css._binary.arrays import as_bits, as_matrix
from css._binary.gf2 import odd_overlap
from css._codes.css_code import Code, as_pair
from css._codes.stabilizer_code import StabilizerCode
from css._files.errors import PathLike, as_file_error, check_bytes
from css._files.formats import Contents, read
from css._files.qubit_lists import read_lists
from css._files.table import read_table
from css._files.text import warn_of_gap

Orientation = Literal["columns", "rows"] | None
Pair = tuple[sparse.csr_array, sparse.csr_array]
_CHOOSE = (
    "choose the orientation 'columns' if an alist file starts with its number of columns, or else 'rows'"
)


def load(
    path: PathLike, hz_path: PathLike | None = None, *, orientation: Orientation = None
) -> Code | StabilizerCode:
    """A code from one file that holds all of it, or a CSS code from a file for hx and a file for hz.

    Reads alist, MatrixMarket, .npz, .npy, .mat, JSON, CSV, dense text, lists of qubits and Pauli strings,
    plain or compressed. Generators that are each all X or all Z give a `Code`. An alist file does not say
    whether it gives `"columns"` or `"rows"` first: by default the one `orientation` in which the pair is a
    code is taken. Raises `FileError` for any fault in the files.
    """
    matrices = load_checks(path, hz_path, orientation=orientation)
    with as_file_error(*filter(None, [path, hz_path])):
        return code_of(matrices)


def load_checks(
    path: PathLike, hz_path: PathLike | None = None, *, orientation: Orientation = None
) -> dict[str, sparse.csr_array]:
    """The matrices that `load` reads: hx and hz, or x_part and z_part. They need not commute."""
    _check_orientation(orientation)
    if hz_path is None:
        with as_file_error(path):
            return _whole_code(read(path))
    pairs = zip(_one_of_pair(path, "hx", orientation), _one_of_pair(hz_path, "hz", orientation), strict=True)
    with as_file_error(path, hz_path):
        hx, hz = as_pair(*_only_valid_pair(list(pairs)))
    return {"hx": hx, "hz": hz}


def code_of(matrices: dict[str, sparse.csr_array]) -> Code | StabilizerCode:
    """The code that has these matrices."""
    return Code(**matrices) if "hx" in matrices else StabilizerCode(sparse.hstack(list(matrices.values())))


def _whole_code(contents: Contents) -> dict[str, sparse.csr_array]:
    if len(contents.matrices) == 1:
        raise ValueError("it holds one matrix, but a code needs two: give a file for hx and one for hz")
    if contents.code_names != ("x_part", "z_part"):
        hx, hz = as_pair(contents.pick("hx"), contents.pick("hz"))
        return {"hx": hx, "hz": hz}
    x_part, z_part = (as_matrix(contents.pick(name), name) for name in contents.code_names)
    if x_part.shape != z_part.shape:
        raise ValueError(f"x_part and z_part must have one shape, but have {x_part.shape} and {z_part.shape}")
    return {"x_part": x_part, "z_part": z_part}


def load_matrix(
    path: PathLike, *, name: str | None = None, orientation: Orientation = None
) -> sparse.csr_array:
    """One 0/1 matrix from a file in any format that `load` reads.

    `name` picks one of several. A lone alist file needs `orientation`: `"columns"` if it starts with its
    number of columns, as MacKay's files and those of `save_matrix` do, or else `"rows"`.
    """
    _check_orientation(orientation)
    with as_file_error(path):
        first, *others = _readings(read(path), name, None, orientation)
        if others and not _equal(first, others[0]):
            raise ValueError(f"the matrix has shape {first.shape} or is its transpose; {_CHOOSE}")
        return first


def load_bits(path: PathLike, name: str, width: int) -> Bool[np.ndarray, "shots width"]:
    """A dense table with `width` bits in each row, such as syndromes. A vector is one row."""
    with as_file_error(path):
        contents = read(path)
        warn_of_gap(contents.table_text, path)
        table = read_table(contents.table_text) if contents.is_lists else contents.pick(None)
        if sparse.issparse(table):
            check_bytes(table.shape[0] * table.shape[1])
            table = as_matrix(table, name)
        if table.ndim > 2:
            raise ValueError(f"{name} must have a row for each shot, but has shape {table.shape}")
        if table.ndim and table.shape[-1] != width:
            found = table.shape[-1]
            raise ValueError(f"{name} must have {width} bits in each row, but the rows have {found}")
        return np.atleast_2d(as_bits(table, name, width))


def _check_orientation(orientation: Orientation) -> None:
    if orientation not in (None, "columns", "rows"):
        raise ValueError(f"orientation must be 'columns', 'rows' or None, but got {orientation!r}")


def _one_of_pair(path: PathLike, name: str, orientation: Orientation) -> list[sparse.csr_array]:
    with as_file_error(path):
        contents = read(path)
        if contents.code_names == ("x_part", "z_part"):
            raise ValueError(f"it holds a whole code that is not CSS, so it has no {name}; give it alone")
        return _readings(contents, name if contents.named(name) else None, name, orientation)


def _readings(
    contents: Contents, key: str | None, half: str | None, orientation: Orientation
) -> list[sparse.csr_array]:
    """The matrix in this orientation, or in both; only alist's differ. In a pair, `half` is hx or hz."""
    matrix = contents.pick(key)
    if contents.is_lists:
        matrix = read_lists(matrix, orientation, alone=half is None)
    matrix = as_matrix(matrix, half or key or "the matrix")
    ways = [orientation] if orientation else ["columns", "rows"]
    return [matrix.T.tocsr() if contents.is_alist and way == "rows" else matrix for way in ways]


def _only_valid_pair(pairs: list[Pair]) -> Pair:
    """Of the pairs (hx, hz) that the orientations give, the only one that can be a code."""
    if len(pairs) == 1 or all(map(_equal, *pairs)):
        return pairs[0]
    fits = [(hx, hz) for hx, hz in pairs if hx.shape[1] == hz.shape[1]]
    if len(fits) > 1:
        fits = [pair for pair in fits if odd_overlap(*pair) is None]
        fault = "commute in both orientations" if fits else "do not commute in either orientation"
    else:
        fault = "differ in width in both orientations"
    if len(fits) != 1:
        shapes = " or ".join(f"{hx.shape} and {hz.shape}" for hx, hz in pairs)
        cure = _CHOOSE if fits else "check that the files belong to one code"
        raise ValueError(f"hx and hz {fault} of alist, with shapes {shapes}; {cure}")
    return fits[0]


def _equal(a: sparse.csr_array, b: sparse.csr_array) -> bool:
    return a.shape == b.shape and (a != b).nnz == 0

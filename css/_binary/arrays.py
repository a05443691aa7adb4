"""Validation of binary matrices, arrays of bits and counts."""

import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

MAX_SIDE = 20_000_000  # rows or columns of one matrix


def as_count(value: Any, name: str, *, least: int, most: int | None = None) -> int:
    """`value` as a Python integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, but got {value!r}")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} is limited to {most:,}, but is {int(value):,}")
    return int(value)


Seed = int | np.random.SeedSequence | np.random.Generator | None


def as_generator(seed: Seed) -> np.random.Generator:
    """A NumPy generator from `seed`. None gives different numbers in each call."""
    is_numpys = seed is None or isinstance(seed, np.random.SeedSequence | np.random.Generator)
    return np.random.default_rng(seed if is_numpys else as_count(seed, "seed", least=0))


def as_whole_seed(seed: Seed) -> int:
    """`seed` as an integer, which can be stored. Any other kind of seed is used to draw one."""
    rng = as_generator(seed)
    return int(seed if isinstance(seed, numbers.Integral) else rng.integers(2**63))


def as_detectors(given: Any, name: str, count: int) -> Int[np.ndarray, " _"]:
    """Indices of detectors, checked against their `count`, sorted and without repeats."""
    try:
        numbers = np.array(list(given))
    except (TypeError, ValueError):
        numbers = np.array(None)
    if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
        expected = "the numbers of detectors, such as [0, 1, 2]"
        raise ValueError(f"{name} must list {expected}, but is {given!r:.60}")
    if (outside := (numbers < 0) | (numbers >= count)).any():
        raise ValueError(f"{name} names detector {numbers[outside][0]}, but there are only {count:,}, from 0")
    return np.unique(numbers).astype(int)


def check_shape(shape: tuple[int, ...], name: str) -> None:
    """Refuses a shape that is not that of a matrix within the size limit."""
    if len(shape) != 2 or min(shape) < 0:
        raise ValueError(f"{name} must be a matrix, with rows and columns, but has shape {shape}")
    if max(shape) > MAX_SIDE:
        raise ValueError(f"{name} is {shape[0]} x {shape[1]}, past the limit of {MAX_SIDE:,} rows or columns")


def as_matrix(obj: Any, name: str) -> sparse.csr_array:
    """A copy of a dense or sparse 0/1 matrix as uint8 CSR, with sorted indices and no stored zeros."""
    source: Any = obj if sparse.issparse(obj) else _as_numbers(obj, name)
    check_shape(source.shape, name)
    if sparse.issparse(source):
        entries = source.tocoo(copy=True)
        rows, columns, values = entries.row, entries.col, _as_numbers(entries.data, name)
    else:
        rows, columns = np.nonzero(source)
        values = source[rows, columns]
    # Repeated entries add up, in floating point so that they can neither wrap round nor saturate.
    matrix = sparse.csr_array((values.astype(np.float64), (rows, columns)), shape=source.shape)
    matrix.eliminate_zeros()
    if (wrong := np.flatnonzero(matrix.data != 1)).size:
        row = np.searchsorted(matrix.indptr, wrong[0], side="right") - 1
        raise ValueError(
            f"{name} must hold only 0 and 1, but row {row}, column {matrix.indices[wrong[0]]} is "
            f"{float(matrix.data[wrong[0]])!r}".removesuffix(".0")
            + "; if it is the result of integer arithmetic, reduce it mod 2"
        )
    index = np.int32 if matrix.nnz < 2**31 else np.int64
    parts = np.ones(matrix.nnz, np.uint8), matrix.indices.astype(index), matrix.indptr.astype(index)
    return sparse.csr_array(parts, shape=matrix.shape)


def from_ones(rows: Any, columns: Any, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix that counts how often each (row, column) is listed. The two arrays broadcast."""
    rows, columns = (np.ravel(axis).astype(np.int64) for axis in np.broadcast_arrays(rows, columns))
    return sparse.csr_array((np.ones(rows.size, np.int32), (rows, columns)), shape=shape)


def column_hashes(
    matrix: sparse.csc_array, rows: Bool[np.ndarray, " rows"] | bool = True, seed: int = 0
) -> Int[np.ndarray, " columns"]:
    """A 64-bit hash of each column's ones in these `rows`. That of a sum is the XOR of the hashes."""
    words = (random_words(matrix.shape[0], seed) * rows)[matrix.indices]
    running = np.bitwise_xor.accumulate(np.append(0, words))
    return running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]]


def find_hashes(
    wanted: Int[np.ndarray, " wanted"], hashes: Int[np.ndarray, " columns"], among: Int[np.ndarray, " _"]
) -> Int[np.ndarray, " wanted"]:
    """For each `wanted` hash, the first column `among` these that has it, or -1."""
    if not len(among):
        return np.full(len(wanted), -1)
    among = among[np.argsort(hashes[among], kind="stable")]
    found = among[np.searchsorted(hashes[among], wanted) % len(among)]
    return np.where(hashes[found] == wanted, found, -1)


def random_words(count: int, seed: int = 0) -> Int[np.ndarray, " count"]:
    return np.random.default_rng(seed).integers(-(2**63), 2**63, count)


def as_bits(obj: Any, name: str, width: int) -> Bool[np.ndarray, "*batch width"]:
    """`obj` as booleans of shape (..., width). Arrays of bool or uint8 are not copied."""
    if type(obj) is np.ndarray and obj.dtype.kind in "biuf":  # The usual case, in a fraction of the time.
        array = obj
    else:
        array = _as_numbers(obj.toarray() if sparse.issparse(obj) else obj, name)
    if array.shape[-1:] != (width,):
        raise ValueError(f"{name} must have {width} bits on its last axis, but has shape {array.shape}")
    if array.dtype == bool:
        return array
    # On one shot, deleting the bytes 0 and 1 is several times quicker than NumPy's maximum.
    if array.dtype == np.uint8 and (
        not array.tobytes().translate(None, b"\0\1") if array.size < 1000 else array.max() < 2
    ):
        return array.view(bool)
    bits = array == 1
    if not (valid := bits | (array == 0)).all():
        place = np.unravel_index(valid.argmin(), valid.shape)
        entry = f"{name}[{', '.join(map(str, place))}]"
        raise ValueError(f"{name} must hold only 0 and 1, but {entry} is {array[place]}")
    return bits


def check_plain(obj: Any, name: str, axes: int) -> None:
    """Refuses masked entries, and objects that NumPy would mistake for rows, in the first `axes` levels.

    NumPy drops a mask silently, and reads anything indexable, such as a `stim.PauliString`, as a row.
    """
    level = [obj]
    for axis in range(max(axes, 1)):
        if axis:
            level = [item for row in level if isinstance(row, Sequence) for item in row]
        for item in level:
            if isinstance(item, np.ma.MaskedArray) and np.ma.is_masked(item):
                raise ValueError(f"{name} has masked entries; give them values with .filled()")
            if axes and not (isinstance(item, Sequence) or hasattr(item, "__array__")):
                cure = "; css.StabilizerCode takes those, and .to_numpy() gives their bits"
                found = type(item).__name__ + (cure if is_pauli_string(item) else "")
                raise ValueError(f"{name} must be an array or lists of numbers, but got {found}")


def is_pauli_string(obj: Any) -> bool:
    """Whether this is a `stim.PauliString`. If nothing has imported stim, there are none."""
    return isinstance(obj, getattr(sys.modules.get("stim"), "PauliString", ()))


def _as_numbers(obj: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(obj)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array, but its rows differ in length") from None
    check_plain(obj, name, array.ndim)
    if array.dtype == object and all(isinstance(entry, numbers.Real) for entry in array.flat):
        return array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        found = f"{type(obj).__name__} of {array.dtype}"
        raise ValueError(f"{name} must be an array of the numbers 0 and 1, but got {found}")
    return array

import copy

import numpy as np
import pytest
from scipy import sparse

from css._binary.arrays import as_bits, as_matrix

R = [[1, 1, 0], [0, 1, 1]]


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


@pytest.mark.parametrize(
    "given",
    [
        R,
        *(np.array(R, dtype) for dtype in (bool, float, np.float16, np.int32, object)),
        sparse.csr_array(R),
        sparse.csc_matrix(R),
        sparse.lil_matrix(R),
        sparse.dok_array(R),
        sparse.coo_array(([1, 1, 1, 1], ([1, 0, 1, 0], [2, 1, 1, 0]))),
        sparse.csr_array(([1, 0, 1, 1, 1], [1, 2, 0, 2, 1], [0, 3, 5])),
    ],
)
def test_every_kind_of_matrix_gives_the_same_canonical_copy(given):
    before = copy.deepcopy(given)
    matrix = as_matrix(given, "h")
    assert isinstance(matrix, sparse.csr_array) and matrix.dtype == np.uint8
    assert (matrix.indices.tolist(), matrix.indptr.tolist()) == ([0, 1, 1, 2], [0, 2, 4])
    matrix.data[:] = 0
    assert np.array_equal(dense(given), R)
    assert np.array_equal(getattr(given, "indices", []), getattr(before, "indices", []))


@pytest.mark.parametrize("entry", [2, 0.5, np.nan, -1, 256, np.inf])
def test_an_entry_that_is_no_bit_is_refused_by_place(entry):
    given = [[1, 0, 0], [0, 0, entry]]
    for kind in (list, sparse.csr_array):
        with pytest.raises(ValueError, match=f"row 1, column 2 is {entry};"):
            as_matrix(kind(given), "h")
    with pytest.raises(ValueError, match=rf"s\[1, 2\] is {entry}"):
        as_bits(given, "s", 3)


@pytest.mark.parametrize(("dtype", "repeats"), [(int, 2), (bool, 2), (np.uint8, 257)])
def test_repeated_entries_are_refused(dtype, repeats):
    given = sparse.coo_array((np.ones(repeats, dtype), ([0] * repeats, [1] * repeats)))
    with pytest.raises(ValueError, match=f"row 0, column 1 is {repeats}"):
        as_matrix(given, "h")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1, 0], "must be a matrix"),
        ([[1, 0], [1]], "differ in length"),
        ("hx.alist", "got str"),
        ([[1j]], "complex"),
        (sparse.coo_array((10**12, 3)), "limit"),
    ],
)
def test_what_is_no_matrix_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        as_matrix(given, "h")


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_bytes_are_checked_without_a_copy(dtype):
    given = np.array(R, dtype)
    bits = as_bits(given, "s", 3)
    assert bits.dtype == bool and np.shares_memory(bits, given)
    with pytest.raises(ValueError, match=r"4 bits .* shape \(2, 3\)"):
        as_bits(given, "s", 4)


def test_a_byte_above_one_is_refused():
    with pytest.raises(ValueError, match=r"s\[1\] is 2"):
        as_bits(np.array([0, 2], np.uint8), "s", 2)

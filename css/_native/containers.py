"""Two containers for compiled code: the rows of a sparse matrix, and a set that is quick to empty."""

from typing import Any

import numpy as np
from jaxtyping import Bool, UInt32
from scipy import sparse

from css._native.compiling import helper, inlined
from css._native.structs import Struct

# Indices are unsigned, which spares Numba its test for a negative one.
Indices = UInt32[np.ndarray, " _"]
# An index as a signed 64-bit integer. In compiled code `int` would leave its type as it is.
signed: Any = np.int64


class Rows(Struct):
    """Row i of a binary matrix has its ones at `items[starts[i] : starts[i + 1]]`."""

    starts: Indices
    items: Indices


def rows_of(matrix: sparse.sparray) -> Rows:
    matrix = sparse.csr_array(matrix).sorted_indices()
    return Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))


@inlined
def row(rows: Rows, index: int) -> Indices:
    return rows.items[rows.starts[index] : rows.starts[index + 1]]


@inlined
def places(rows: Rows, index: int) -> range:
    """Where a row's entries are in `items`, and in any other array with a value for each entry."""
    return range(np.uint64(rows.starts[index]), np.uint64(rows.starts[index + 1]))


class IndexSet(Struct):
    """Its members are the first `count` items, in the order in which they were added."""

    has: Bool[np.ndarray, " size"]
    items: Indices
    count: int


def index_set(size: int) -> IndexSet:
    return IndexSet(np.zeros(size, bool), np.zeros(size, np.uint32), 0)


@inlined
def add(indices: IndexSet, index: int) -> bool:
    """Add an index, and say whether it is new."""
    if indices.has[index]:
        return False
    indices.has[index], indices.items[indices.count] = True, index
    indices.count += 1
    return True


@helper
def add_all(indices: IndexSet, more: Indices) -> None:
    for index in more:
        add(indices, index)


@inlined
def members(indices: IndexSet) -> Indices:
    return indices.items[: indices.count]


@inlined
def clear(indices: IndexSet) -> None:
    has = indices.has
    for index in members(indices):
        has[index] = False
    indices.count = 0

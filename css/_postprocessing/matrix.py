"""A sparse binary matrix as the plain arrays that kernels take."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int32
from scipy import sparse

Indices = Int32[np.ndarray, " _"]


class SparseMatrix(NamedTuple):
    """Column j has ones in `column_rows[column_starts[j]:column_starts[j + 1]]`, and rows are alike."""

    column_starts: Indices
    column_rows: Indices
    row_starts: Indices
    row_columns: Indices

    @staticmethod
    def of(matrix: sparse.sparray) -> "SparseMatrix":
        by_column = sparse.csc_array(matrix != 0)
        by_column.sort_indices()
        by_row = by_column.tocsr()
        parts = by_column.indptr, by_column.indices, by_row.indptr, by_row.indices
        return SparseMatrix(*(part.astype(np.int32) for part in parts))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_starts) - 1, len(self.column_starts) - 1

    def to_scipy(self) -> sparse.csr_array:
        ones = np.ones(len(self.row_columns), np.uint8)
        return sparse.csr_array((ones, self.row_columns, self.row_starts), self.shape)

    def for_kernel(self) -> "SparseMatrix":
        return SparseMatrix(*(for_kernel(part, np.int32) for part in self))


def for_kernel(array: Any, dtype: type) -> np.ndarray:
    """A writable, contiguous array. Numba would compile again for any other, such as JAX's read-only ones."""
    array = np.asarray(array, dtype)
    return array if array.flags.carray else array.copy()

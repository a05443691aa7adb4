"""The parts of a matrix that OSD solves apart, padded to one shape so that one program serves them all."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
import scipy.sparse
from jax import Array
from jaxtyping import Int32
from scipy.sparse.csgraph import connected_components

from css._osd.elimination import column_supports

_MEMORY_LIMIT = 2 << 30


class Blocks(eqx.Module):
    """The rows and columns of each block. An index past the end of the matrix is padding."""

    rows: Int32[Array | np.ndarray, "blocks rows"]
    columns: Int32[Array | np.ndarray, "blocks columns"]
    support: Int32[Array | np.ndarray, "blocks columns weight"]
    # The place of each column's partner in its block, or past the end; None if no qubit has both in one.
    partner: Int32[Array | np.ndarray, "blocks columns"] | None

    def __init__(
        self,
        matrix: scipy.sparse.csr_array,
        parts: Sequence[Int32[np.ndarray, " _"]],
        partner: Int32[np.ndarray, " bits"],
    ) -> None:
        rows = [np.flatnonzero(np.diff(matrix[:, columns].indptr)) for columns in parts]
        self.rows, self.columns = _stacked(rows, matrix.shape[0]), _stacked(parts, matrix.shape[1])
        padded = matrix.copy()
        padded.resize(matrix.shape[0] + 1, matrix.shape[1] + 1)
        weight = max(2, np.bincount(matrix.indices).max())
        self.support = np.stack(
            [column_supports(padded[r][:, c], weight) for r, c in zip(self.rows, self.columns, strict=True)]
        )
        none = self.columns.shape[1] + 1
        inside = [np.isin(partner[c], c) & (partner[c] != c) for c in parts]
        places = [
            np.where(i, np.searchsorted(c, partner[c]), none) for i, c in zip(inside, parts, strict=True)
        ]
        self.partner = _stacked(places, none) if any(map(np.any, inside)) else None


def _stacked(lists: Sequence[np.ndarray], fill: int) -> Int32[np.ndarray, "lists longest"]:
    longest = max(map(len, lists))
    return np.array(
        [np.pad(each, (0, longest - len(each)), constant_values=fill) for each in lists], np.int32
    )


def split(matrix: scipy.sparse.csr_array, first: slice, second: slice) -> list[Int32[np.ndarray, " _"]]:
    """The columns that are in some check: in two sets if no chain of checks joins `first` to `second`."""
    rows, columns = matrix.shape
    row, column = matrix.nonzero()
    edges = scipy.sparse.coo_array((matrix.data, (column, columns + row)), shape=(rows + columns,) * 2)
    component = connected_components(edges, directed=False)[1][:columns]
    later = np.isin(component, component[second])
    checked = np.bincount(column, minlength=columns) > 0
    masks = [checked] if later[first].any() else [checked & ~later, checked & later]
    return [np.flatnonzero(mask).astype(np.int32) for mask in masks if mask.any()]


def _memory(part: scipy.sparse.csr_array, order: int, paired: bool, rounds: int = 1) -> int:
    rows = int(np.count_nonzero(np.diff(part.indptr)))
    columns = int(np.count_nonzero(np.bincount(part.indices)))
    if rounds > 1:  # Each check may have a measurement error.
        rows, columns = rounds * rows, rounds * (columns + rows)
    words, weight = -(-rows // 32), int(np.bincount(part.indices).max())
    size = 8 * words * rows + 12 * weight * columns
    if order:
        candidates = columns + min(order, columns) ** 2 // 2
        size += (4 * weight + 12) * words * columns * paired + (12 * words * paired + 48) * candidates
    return size


def fits_in_memory(matrix: scipy.sparse.csr_array, order: int, *, paired: bool, rounds: int = 1) -> bool:
    """`paired` says that some qubit has both its bits among the columns."""
    return not matrix.nnz or _memory(matrix, order, paired, rounds) <= _MEMORY_LIMIT


def check_size(part: scipy.sparse.csr_array, order: int, *, paired: bool) -> None:
    if not fits_in_memory(part, order, paired=paired):
        rows = np.count_nonzero(np.diff(part.indptr))
        raise ValueError(
            f"OSD of order {order} on {rows:,} checks and {part.shape[1]:,} bits needs about "
            f"{_memory(part, order, paired) / 2**30:,.1f} GiB, and the limit is {_MEMORY_LIMIT >> 30} GiB: "
            "lower the order, or use relay in place of OSD"
        )

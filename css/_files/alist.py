"""The alist format: two sizes, two largest weights, all weights, then the supports along both axes.

MacKay's orientation gives the columns first in each of those. Other programs give the rows first.
"""

import re
from itertools import dropwhile, pairwise
from typing import Any, BinaryIO

import numpy as np
from jaxtyping import Int
from scipy import sparse

from css._binary.arrays import as_matrix, check_shape
from css._files.text import content_lines

# The most entries that are written with padding: one heavy row would make the file as large as a dense one.
_MAX_PADDED = 2**26


def looks_like_alist(text: str) -> bool:
    """Whether the text starts with two pairs of integers that no table of bits starts with."""
    head = " ; ".join(" ".join(line.split()) for _, line in content_lines(text[:10_000])[:3])
    return bool(re.match(r"([2-9]|[1-9]\d+) [1-9]\d* ; \d+ \d+ ; \d+ \d+", head))


def read_alist(text: str) -> tuple[sparse.csr_array, bool]:
    """The matrix in MacKay's orientation, columns first, and whether its entries are Paulis, from 1 to 3."""
    numbers = _integers(text)
    if len(numbers) < 4:
        raise ValueError("an alist file starts with two sizes and two largest weights, but this ends sooner")
    width, height = numbers[:2].tolist()
    check_shape((height, width), "the declared matrix")
    column_weights, row_weights, rest = np.split(numbers[4:], [width, width + height])
    entries = rest[rest > 0] - 1  # zeros are padding
    if len(column_weights) + len(row_weights) < width + height:
        sizes = f"the sizes {width} and {height}"
        raise ValueError(f"{sizes} call for more weights than follow; is it cut short?")
    total = column_weights.sum() + row_weights.sum()
    if len(entries) not in (total, 2 * total):
        raise ValueError(
            f"the weights call for {total} indices, counted from 1, but {len(entries)} follow; "
            + ("is it cut short?" if len(entries) < total else "values after them must be as many again")
        )
    in_columns, in_rows, values = np.split(entries, [column_weights.sum(), total])
    values = values + 1  # only the indices should have been shifted to count from 0
    by_column = _from_lists(column_weights, in_columns, height)
    by_row = _from_lists(row_weights, in_rows, width)
    rows, columns = (by_row != by_column.T).nonzero()
    if len(rows):
        lists = f"list {columns[0] + 1} of the first and list {rows[0] + 1} of the second"
        raise ValueError(f"its two halves describe different matrices: {lists} disagree")
    if not len(values):
        return by_row, False
    if values.max() > 3:
        raise ValueError(f"it lists the value {values.max()}, but only 1 (X), 2 (Z) and 3 (Y) can be read")
    as_matrix(by_row, "the matrix")  # refuses an index that is listed twice, whose values would add up
    of_rows, of_columns = np.split(values, 2)
    by_row = _from_lists(row_weights, in_rows, width, of_rows)
    rows, columns = (by_row != _from_lists(column_weights, in_columns, height, of_columns).T).nonzero()
    if len(rows):
        rule = "those of the rows come first, then those of the columns"
        raise ValueError(f"the values of row {rows[0] + 1} and of column {columns[0] + 1} disagree; {rule}")
    return by_row, True


def _integers(text: str) -> Int[np.ndarray, " numbers"]:
    lines = list(dropwhile(lambda line: re.search(r"[^\W\d]", line[1]), content_lines(text)))  # a title
    for number, line in lines:
        if wrong := re.search(r"[^0-9\s,;]\S*|[0-9]{10,}", line):
            rule = "alist has only whole numbers of up to 9 digits"
            raise ValueError(f"line {number} holds {wrong[0]!r:.30}, but {rule}")
    words = " ".join(line for _, line in lines).replace(",", " ").replace(";", " ").split()
    return np.array(words, np.int64)


def _from_lists(weights: np.ndarray, entries: np.ndarray, width: int, values: Any = 1) -> sparse.csr_array:
    if entries.max(initial=-1) >= width:
        raise ValueError(f"it lists the index {entries.max() + 1}, past the declared size {width}")
    places = np.repeat(np.arange(len(weights)), weights), entries
    return sparse.csr_array((np.broadcast_to(values, len(entries)), places), shape=(len(weights), width))


def write_alist(file: BinaryIO, matrix: sparse.csr_array) -> None:
    """Writes MacKay's orientation, padded with zeros."""

    def write(numbers: list[int]) -> None:
        file.write(f"{' '.join(map(str, numbers))}\n".encode())

    halves = matrix.tocsc(), matrix
    weights = [np.diff(half.indptr).tolist() for half in halves]
    largest = [max(half, default=0) for half in weights]
    for line in [[len(half) for half in weights], largest, *weights]:
        write(line)
    for half, most in zip(halves, largest, strict=True):
        padded = most if most * len(half.indptr) <= _MAX_PADDED else 0
        indices = (half.indices + 1).tolist()
        for start, stop in pairwise(half.indptr.tolist()):
            write(indices[start:stop] + [0] * (padded - (stop - start)))

"""Gauss-Jordan elimination over GF(2), on a matrix that is given one row and one column at a time.

The matrix is never stored. `transform` holds what the row operations have made of each unit vector, and a
*reduced* column is the sum of the few of those that the column selects. Vectors are packed 64 rows to a word.
"""

import numpy as np
from jaxtyping import Int64

from css._native.compiling import helper, inlined, lowest_one
from css._native.containers import IndexSet, Indices, add, index_set, signed
from css._native.structs import Struct

NONE = -1
Words = Int64[np.ndarray, " words"]
Transform = Int64[np.ndarray, "words rows"]


class Elimination(Struct):
    checks: IndexSet  # the check of each row
    row_of: Indices  # by check
    pivot: Indices  # by row: its pivot column
    has_pivot: Words
    target: Words  # the right-hand side, after the row operations
    reduced: Words  # the last column that was reduced
    # Enough for most clusters. A full one would take the square of the number of checks.
    small_transform: Transform


def new_elimination(checks: int) -> Elimination:
    words = checks // 64 + 1
    row_of, pivot = np.zeros((2, checks), np.uint32)
    mask, target, reduced = np.zeros((3, words), np.int64)
    transform = np.zeros((16, 16 * 64), np.int64)
    return Elimination(index_set(checks), row_of, pivot, mask, target, reduced, transform)


@inlined
def words_of(matrix: Elimination) -> range:
    return range(np.uint64((matrix.checks.count + 63) >> 6))


@helper
def enlarged(transform: Transform) -> Transform:
    words, rows = transform.shape
    larger = np.zeros((2 * words, 2 * rows), np.int64)
    for word in range(words):
        for own in range(rows):
            larger[word, own] = transform[word, own]
    return larger


@inlined
def add_row(matrix: Elimination, transform: Transform, check: int, target: bool) -> None:
    """Add a row, in which all the columns so far have a zero."""
    own = matrix.row_of[check] = matrix.checks.count
    add(matrix.checks, check)
    word, mask = own >> 6, 1 << (own & 63)
    if mask == 1:
        matrix.has_pivot[word] = matrix.target[word] = 0
        for other in range(own):
            transform[word, other] = 0
    for other in range(word):
        transform[other, own] = 0
    transform[word, own] = mask
    matrix.target[word] |= mask * target


@inlined
def reduce(matrix: Elimination, transform: Transform, checks: Indices) -> int:
    """Reduce the column with ones at these checks. Gives a row that it can be the pivot of, or NONE."""
    own = NONE
    for word in words_of(matrix):
        bits = 0
        for check in checks:
            bits ^= transform[word, matrix.row_of[check]]
        matrix.reduced[word], bits = bits, bits & ~matrix.has_pivot[word]
        own = 64 * signed(word) + lowest_one(bits) if bits else own
    return own


@inlined
def make_pivot(matrix: Elimination, transform: Transform, own: int, column: int) -> None:
    """Add row `own` to every other in which the reduced column has a one, which makes that a unit vector."""
    own_word, shift, count = np.uint64(own >> 6), own & 63, matrix.checks.count
    matrix.pivot[own] = column
    matrix.has_pivot[own_word] |= 1 << shift
    matrix.reduced[own_word] ^= 1 << shift
    is_target, selector = (matrix.target[own_word] >> shift) & 1, transform[own_word]
    for word in words_of(matrix):
        bits, line = matrix.reduced[word], transform[word]
        matrix.target[word] ^= bits * is_target
        if bits and word == own_word:  # Written apart, since LLVM vectorizes no loop whose arrays overlap.
            for other in range(count):
                line[other] ^= bits & -((line[other] >> shift) & 1)
        elif bits:
            for other in range(count):
                line[other] ^= bits & -((selector[other] >> shift) & 1)


@inlined
def is_solvable(matrix: Elimination) -> bool:
    """Whether the columns so far can add up to the target."""
    left = 0
    for word in words_of(matrix):
        left |= matrix.target[word] & ~matrix.has_pivot[word]
    return left == 0


@helper
def list_pivots(matrix: Elimination, vector: Words, out: Indices, end: int) -> int:
    """Write the pivots that add up to a reduced vector into `out`, from `end` on. Gives the new end."""
    for word in words_of(matrix):
        bits = vector[word]
        while bits:
            out[end], end = matrix.pivot[64 * signed(word) + lowest_one(bits)], end + 1
            bits &= bits - 1
    return end

"""Bit-packed linear algebra over GF(2), on sparse matrices in the form that `as_matrix` returns."""

from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Int, UInt8, UInt64
from scipy import sparse

MAX_ELIMINATION = 2**33  # rows times columns: 1 GiB when packed
MAX_KERNEL_ONES = 2**27
_CHUNK = 2**22  # entries of a temporary array


def parities(matrix: sparse.csr_array, bits: Bool[np.ndarray, "shots n"]) -> UInt8[np.ndarray, "shots rows"]:
    """`matrix @ shot` mod 2 for each shot."""
    words = _pack_shots(bits)  # one XOR then serves 64 shots
    sums = np.zeros((matrix.shape[0], words.shape[1]), np.uint64)
    filled = np.flatnonzero(np.diff(matrix.indptr))  # reduceat cannot give the sum of an empty row
    step = 1 + _CHUNK // (1 + matrix.nnz)
    for start in range(0, words.shape[1], step):
        terms = words[:, start : start + step].take(matrix.indices, axis=0)
        sums[filled, start : start + step] = np.bitwise_xor.reduceat(terms, matrix.indptr[filled])
    return _unpack_shots(sums, len(bits))


def mod_2(matrix: sparse.sparray) -> sparse.csr_array:
    """A matrix of whole numbers, such as a product, reduced to zeros and ones."""
    matrix = sparse.csr_array(matrix).astype(np.uint8)
    matrix.data &= 1
    matrix.eliminate_zeros()
    return matrix


def _pack_shots(bits: Bool[np.ndarray, "shots n"]) -> UInt64[np.ndarray, "n words"]:
    # Eight passes over whole rows are many times faster than np.packbits along the first axis.
    octets = np.zeros((-(-len(bits) // 64) * 8, bits.shape[1]), np.uint8)
    for bit in range(8):
        shots = bits[bit::8].view(np.uint8)
        octets[: len(shots)] |= shots * np.uint8(1 << bit)
    return octets.T.copy().view(np.uint64)


def _unpack_shots(words: UInt64[np.ndarray, "n words"], count: int) -> UInt8[np.ndarray, "shots n"]:
    octets = words.view(np.uint8).T.copy()
    bits = np.empty((count, len(words)), np.uint8)
    for bit in range(8):
        shots = bits[bit::8]
        np.bitwise_and(octets[: len(shots)] >> bit, 1, out=shots)
    return bits


def odd_overlap(a: sparse.csr_array, b: sparse.csr_array) -> tuple[int, int] | None:
    """The first pair (row of `a`, row of `b`) that shares an odd number of columns, or None."""
    transposed = b.T.tocsr()
    # Rows go in blocks of bounded work, since one heavy column makes the whole product dense.
    work = np.cumsum(a @ np.diff(transposed.indptr).astype(np.int64)) // _CHUNK
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(work)) + 1), a.shape[0]]):
        overlaps = (a[start:stop] @ transposed).tocoo()  # uint8 wraps round, which keeps the parity
        odd = overlaps.data % 2 == 1
        if odd.any():
            row = overlaps.row[odd].min()
            return int(start + row), int(overlaps.col[odd & (overlaps.row == row)].min())
    return None


class Echelon:
    """A row echelon form of a matrix, in which the columns `without` count as zero.

    Each row is a Python integer, bit j for column j, and its highest bit is its pivot.
    """

    def __init__(self, matrix: sparse.csr_array, *, without: Int[np.ndarray, " zeros"] | None = None) -> None:
        height, self.width = matrix.shape
        if height * self.width > MAX_ELIMINATION:
            raise ValueError(
                f"k, the logical operators and is_stabilizer need elimination on a {height} x {self.width} "
                f"matrix, past the limit of {MAX_ELIMINATION:,} entries; syndromes and decoding still work"
            )
        kept = np.ones(self.width, bool)
        if without is not None:
            kept[without] = False
        self._rows: dict[int, int] = {}
        for start, stop in pairwise(matrix.indptr.tolist()):
            support = matrix.indices[start:stop]
            row = sum(1 << column for column in support[kept[support]].tolist())
            while (pivot := row.bit_length() - 1) in self._rows:
                row ^= self._rows[pivot]
            if row:
                self._rows[pivot] = row
        self.pivots = np.array(sorted(self._rows), np.int64)

    def kernel(self, free: Int[np.ndarray, " k"]) -> sparse.csr_array:
        """For each column in `free`, the kernel vector that holds that column and otherwise only pivots."""
        solved = np.zeros((len(self.pivots), -(-len(free) // 8)), np.uint8)
        for i, pivot in enumerate(self.pivots.tolist()):
            octets = np.frombuffer(self._rows[pivot].to_bytes(-(-self.width // 8), "little"), np.uint8)
            row = np.unpackbits(octets, bitorder="little").view(bool)
            earlier = solved[np.flatnonzero(row.take(self.pivots[:i]))]
            solved[i] = np.packbits(row.take(free)) ^ np.bitwise_xor.reduce(earlier)
        if (ones := int(np.bitwise_count(solved).sum())) > MAX_KERNEL_ONES:
            limit = f"the limit of {MAX_KERNEL_ONES:,}"
            raise ValueError(f"the logical operators hold {ones:,} ones, past {limit}")
        step = 1 + _CHUNK // (1 + len(free))
        blocks = [
            sparse.csr_array(np.unpackbits(solved[start : start + step], axis=1, count=len(free)))
            for start in range(0, len(solved), step)
        ]
        by_column = sparse.vstack([*blocks, sparse.eye_array(len(free), dtype=np.uint8, format="csr")]).T
        columns = np.concatenate([self.pivots, free]).astype(np.int32)
        vectors = by_column.tocsr()
        parts = vectors.data, columns[vectors.indices], vectors.indptr
        return sparse.csr_array(parts, shape=(len(free), self.width)).sorted_indices()


def standard_form(a: sparse.csr_array, b: sparse.csr_array) -> tuple[Echelon, Echelon, Int[np.ndarray, " k"]]:
    """For `a @ b.T = 0`: echelon forms of both with disjoint pivots, and the columns left free.

    The kernel vectors of the two forms at the free columns are dual bases of the kernel of `a` modulo
    the rows of `b`, and of the kernel of `b` modulo the rows of `a`.
    """
    first = Echelon(a)
    # `b` keeps its rank: its rows span vectors in the kernel of `a`, and none of those is on pivots alone.
    second = Echelon(b, without=first.pivots)
    free = np.ones(first.width, bool)
    free[first.pivots] = free[second.pivots] = False
    return first, second, np.flatnonzero(free)

"""Low-weight vectors in the kernel of a binary matrix, found from random information sets.

A *trial* eliminates with the columns in a random order. Each free column, with the pivot columns that cancel
it, is then a vector of the kernel, as is the sum of two. A vector's *label* is a 64-bit linear hash of the
logical operators or observables that it flips. Only logical errors, whose label is nonzero, are returned.
"""

import numpy as np
from jaxtyping import Bool, Int, UInt64
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

MAX_ENTRIES = 2**28  # rows times columns of one matrix, which is unpacked to a byte each
_PAIRED = 256  # This many of the lightest vectors of a trial are also added in pairs.
Labels = UInt64[np.ndarray, " columns"]


def random_labels(logicals: sparse.csr_array, rng: np.random.Generator) -> Labels:
    """The label of each column: its entries in 64 random sums of the rows of `logicals`."""
    labels = np.zeros(logicals.shape[1], np.uint64)
    words = rng.integers(2**64, size=logicals.shape[0], dtype=np.uint64)
    np.bitwise_xor.at(labels, logicals.indices, np.repeat(words, np.diff(logicals.indptr)))
    return labels


class LightVectors:
    """A search for light vectors in the kernel of `checks`.

    `parts` is 1, or 2 if the columns are concat(x, z). A *site* is a column, or a qubit with its two columns.
    The weight of a vector is the number of sites at which it is not zero.
    """

    def __init__(self, checks: sparse.sparray, labels: Labels, parts: int = 1) -> None:
        checks = sparse.csr_array(checks)
        self.checks = checks[np.flatnonzero(np.diff(checks.indptr))].tocoo()
        self.labels, self.parts, self.sites = labels, parts, len(labels) // parts
        self.tanner = sparse.block_array([[None, self.checks.T], [self.checks, None]], format="csr")

    def lightest(self, rng: np.random.Generator, trial: int, count: int = 1) -> Bool[np.ndarray, "_ columns"]:
        """Up to `count` logical errors from one trial, the lightest first. There may be none."""
        order = self._by_distance(rng) if trial % 2 == 0 else self._shuffled(rng)
        vectors = _kernel(self.checks, order)
        packed = _packed(vectors.reshape(-1, self.parts, self.sites))
        labels = np.zeros(len(vectors), np.uint64)
        for column in np.array_split(np.arange(len(self.labels)), 1 + vectors.size // 2**20):
            labels ^= np.bitwise_xor.reduce(vectors[:, column] * self.labels[column], axis=1)
        if not (logical := np.flatnonzero(labels)).size:
            return vectors[:0]
        weights = _weights(packed)
        firsts = logical[np.argsort(weights[logical], kind="stable")[:_PAIRED]]
        seconds = np.argsort(weights, kind="stable")[:_PAIRED]
        sums = _weights(packed[firsts, None] ^ packed[seconds])
        sums[labels[firsts, None] == labels[seconds]] = self.sites + 1  # such a sum is no logical error
        # The candidates are the single vectors, then the pairs.
        candidates = np.append(weights[firsts], sums)
        best = np.argsort(candidates, kind="stable")[:count]
        best = best[candidates[best] <= self.sites]
        is_pair, (first, second) = best >= len(firsts), np.divmod(best - len(firsts), len(seconds))
        return vectors[firsts[np.where(is_pair, first, best)]] ^ (vectors[seconds[second]] & is_pair[:, None])

    def _shuffled(self, rng: np.random.Generator) -> Int[np.ndarray, " columns"]:
        """The columns in a random order that keeps those of a site together."""
        return (rng.permutation(self.sites)[:, None] + self.sites * rng.permutation(self.parts)).ravel()

    def _by_distance(self, rng: np.random.Generator) -> Int[np.ndarray, " columns"]:
        """The columns by distance from a random one, in the Tanner graph with random edge lengths.

        With sparse checks a light operator is local, so this order tends to put all of one among the pivots.
        """
        lengths = self.tanner.astype(float)
        lengths.data = rng.random() ** 2 + rng.random(lengths.nnz) ** 4 + 1e-9
        shuffled = self._shuffled(rng)
        return shuffled[np.argsort(dijkstra(lengths, indices=shuffled[0])[shuffled], kind="stable")]


def _packed(bits: Bool[np.ndarray, "*rows columns"]) -> UInt64[np.ndarray, "*rows words"]:
    octets = np.zeros((*bits.shape[:-1], -(-bits.shape[-1] // 64) * 8), np.uint8)
    octets[..., : -(-bits.shape[-1] // 8)] = np.packbits(bits, axis=-1, bitorder="little")
    return octets.view("<u8")


def _weights(operators: UInt64[np.ndarray, "*batch parts words"]) -> Int[np.ndarray, "*batch"]:
    return np.bitwise_count(operators[..., 0, :] | operators[..., -1, :]).sum(axis=-1, dtype=np.int32)


def _kernel(checks: sparse.coo_array, order: Int[np.ndarray, " columns"]) -> Bool[np.ndarray, "free columns"]:
    """A basis of the kernel. Each vector has one free column, and else only pivots, taken in this order.

    `gf2.Echelon` gives the same vectors, but takes about three times as long on the small matrices of a
    search. It stays sparse, which suits large codes, and need not reduce fully to give a rank.
    """
    dense = np.zeros(checks.shape, bool)
    dense[checks.row, np.argsort(order)[checks.col]] = True
    rows, pivots = _packed(dense), {}
    for index, row in enumerate(rows):
        if row_bits := int.from_bytes(row.tobytes(), "little"):
            word, bit = divmod(pivot := (row_bits & -row_bits).bit_length() - 1, 64)
            has_pivot = rows[:, word] & np.uint64(1 << bit)
            has_pivot[index] = 0
            rows[has_pivot.nonzero()[0]] ^= row
            pivots[pivot] = index
    free = np.delete(np.arange(len(order)), list(pivots))
    reduced = np.unpackbits(rows[list(pivots.values())].view(np.uint8), axis=1, bitorder="little")
    vectors = np.zeros((len(order), len(free)), bool)
    vectors[order[list(pivots)]] = reduced.take(free, axis=1)
    vectors[order[free], np.arange(len(free))] = True
    return np.ascontiguousarray(vectors.T)

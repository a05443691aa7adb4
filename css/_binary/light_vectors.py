"""Light vectors in the kernel of a binary matrix, found from random information sets.

A trial puts the columns in a random order and eliminates. Each free column, with its pivots, is then a vector
of the kernel, and so is the sum of two of those. A vector counts if it has a *label*: a hash, not zero, of
the logical operators or observables that it flips.
"""

import numpy as np
from jaxtyping import Bool, Int, UInt64
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

MAX_ENTRIES = 2**28  # rows times columns of one matrix, which is unpacked to a byte each
_PAIRED = 256  # This many of the lightest vectors of a trial are also added in pairs.


def random_labels(tests: sparse.csr_array, rng: np.random.Generator) -> UInt64[np.ndarray, " columns"]:
    """64 random sums of the rows stand for them all."""
    labels, words = (
        np.zeros(tests.shape[1], np.uint64),
        rng.integers(2**64, size=tests.shape[0], dtype=np.uint64),
    )
    np.bitwise_xor.at(labels, tests.indices, np.repeat(words, np.diff(tests.indptr)))
    return labels


class LightVectors:
    """The columns come in `parts` equal runs, as x and z do. A place weighs 1 if any part has a one there."""

    def __init__(
        self, checks: sparse.sparray, labels: UInt64[np.ndarray, " columns"], parts: int = 1
    ) -> None:
        checks = sparse.csr_array(checks)
        self.checks = checks[np.flatnonzero(np.diff(checks.indptr))].tocoo()
        self.labels, self.parts, self.places = labels, parts, len(labels) // parts
        self.tanner = sparse.block_array([[None, self.checks.T], [self.checks, None]], format="csr")

    def lightest(self, rng: np.random.Generator, trial: int, count: int = 1) -> Bool[np.ndarray, "_ columns"]:
        """Up to `count` vectors of one trial, the lightest first. None if no vector has a label."""
        order = self._outwards(rng) if trial % 2 == 0 else self._shuffled(rng)
        vectors = _kernel(self.checks, order)
        weighed = _packed(vectors.reshape(-1, self.parts, self.places))
        labels = np.zeros(len(vectors), np.uint64)
        for column in np.array_split(np.arange(len(self.labels)), 1 + vectors.size // 2**20):
            labels ^= np.bitwise_xor.reduce(vectors[:, column] * self.labels[column], axis=1)
        if not (logical := np.flatnonzero(labels)).size:
            return vectors[:0]
        weights = _weights(weighed)
        firsts = logical[np.argsort(weights[logical], kind="stable")[:_PAIRED]]
        seconds = np.argsort(weights, kind="stable")[:_PAIRED]
        sums = _weights(weighed[firsts, None] ^ weighed[seconds])
        sums[labels[firsts, None] == labels[seconds]] = self.places + 1
        # Each vector alone, and then each pair.
        candidates = np.append(weights[firsts], sums)
        best = np.argsort(candidates, kind="stable")[:count]
        best = best[candidates[best] <= self.places]
        is_pair, (first, second) = best >= len(firsts), np.divmod(best - len(firsts), len(seconds))
        return vectors[firsts[np.where(is_pair, first, best)]] ^ (vectors[seconds[second]] & is_pair[:, None])

    def _shuffled(self, rng: np.random.Generator) -> Int[np.ndarray, " columns"]:
        """The places in any order, each with its columns together."""
        return (rng.permutation(self.places)[:, None] + self.places * rng.permutation(self.parts)).ravel()

    def _outwards(self, rng: np.random.Generator) -> Int[np.ndarray, " columns"]:
        """The columns by a noisy distance from one of them: with sparse checks, light operators are local."""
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
    """A basis of the kernel. Each vector has one free column, and else only pivots, taken in this order."""
    dense = np.zeros(checks.shape, bool)
    dense[checks.row, np.argsort(order)[checks.col]] = True
    rows, pivots = _packed(dense), {}
    for index, row in enumerate(rows):
        if whole := int.from_bytes(row.tobytes(), "little"):
            word, bit = divmod(pivot := (whole & -whole).bit_length() - 1, 64)
            holding = rows[:, word] & np.uint64(1 << bit)
            holding[index] = 0
            rows[holding.nonzero()[0]] ^= row
            pivots[pivot] = index
    free = np.delete(np.arange(len(order)), list(pivots))
    reduced = np.unpackbits(rows[list(pivots.values())].view(np.uint8), axis=1, bitorder="little")
    vectors = np.zeros((len(order), len(free)), bool)
    vectors[order[list(pivots)]] = reduced.take(free, axis=1)
    vectors[order[free], np.arange(len(free))] = True
    return np.ascontiguousarray(vectors.T)

"""An upper bound on the distance of a code, from random information sets."""

import dataclasses
import itertools
from typing import Any

import numpy as np
from jaxtyping import Bool, Int, UInt8, UInt64
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from css._binary.arrays import as_count
from css._codes.base import AbstractCode
from css._codes.css_code import Code, as_code
from css._estimates.progress import bar

MAX_ENTRIES = 2**28  # rows times columns of one matrix, which is unpacked to a byte each
MAX_TRIALS = 10**9
_PAIRED = 256  # This many of the lightest vectors of a trial are also added in pairs.


@dataclasses.dataclass(frozen=True, eq=False)
class Distance:
    """From `css.distance`: an operator with bits `x` and `z`, on `upper` qubits, the lightest in `trials`."""

    upper: int
    x: UInt8[np.ndarray, " n"] = dataclasses.field(repr=False)
    z: UInt8[np.ndarray, " n"] = dataclasses.field(repr=False)
    trials: int


def distance(code: Any, *, trials: int | None = None, seed: int = 0, progress: bool = True) -> Distance:
    """An upper bound on the distance of a code, with a logical operator of that weight.

    The search is random, and can miss a lighter operator. A code with k = 0 has no logical operator: as is
    the custom, it gets its lightest stabilizer other than the identity.

    Args:
        code: A `Code`, a pair (hx, hz), a `StabilizerCode` or a code of the qldpc package.
        trials: The budget, in Gaussian eliminations. The default falls from 1,000 to 6 as codes grow.
        seed: Fixes the search. With the same seed, more trials never give a larger bound.
        progress: Whether a search that lasts shows a progress bar on stderr.

    Example:
        >>> distance(css.codes.get("gross")).upper
        12
    """
    code = as_code(code)
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    rows, width = code.checks.shape[0], 2 * code.n
    if isinstance(code, Code):
        rows, width = max(code.hx.shape[0], code.hz.shape[0]), code.n
    if (entries := max(rows, width) * width) > MAX_ENTRIES:
        raise ValueError(
            f"a code of {code.n:,} qubits and {code.checks.shape[0]:,} checks is too large to search: "
            f"it needs matrices of {entries:,} entries, past the limit of {MAX_ENTRIES:,}"
        )
    if trials is None:
        trials = int(np.clip(2**27 // entries, 6, 1000))
    if (trials := as_count(trials, "trials", least=1)) > MAX_TRIALS:
        raise ValueError(f"trials is limited to {MAX_TRIALS:,}, but is {trials:,}")

    searches = _searches(code, rng)
    best, least = np.zeros((2, code.n), np.uint8), code.n + 1
    with bar(progress, total=trials, unit=" trials") as shown:
        for trial, search in zip(range(trials), itertools.cycle(searches)):
            found = search.lightest(rng, trial // len(searches))
            if 0 < (weight := int(found.any(axis=0).sum())) < least:
                best, least = found, weight
                shown.set_description(f"distance at most {least}", refresh=False)
            shown.update()
    return Distance(least, best[0], best[1], trials)


def _searches(code: AbstractCode, rng: np.random.Generator) -> list["_Search"]:
    """A CSS code has a lightest operator that is all X or all Z, so those are searched apart."""
    # 64 random sums of the logical checks stand for them all. Without any, every operator but I counts.
    tests = code._logical_checks if code.k else sparse.eye_array(2 * code.n, format="csr")
    labels = np.zeros(2 * code.n, np.uint64)
    words = rng.integers(2**64, size=tests.shape[0], dtype=np.uint64)
    np.bitwise_xor.at(labels, tests.indices, np.repeat(words, np.diff(tests.indptr)))
    bits = np.arange(2 * code.n).reshape(2, code.n)
    parts = [bits[:1], bits[1:]] if isinstance(code, Code) else [bits]
    searches = [_Search(code.checks, labels, part) for part in parts]
    # With k = 0, one of the two types may have no operator at all.
    return [search for search in searches if code.k or search.lightest(rng, 0).any()]


class _Search:
    """Looks for light operators on some `bits` of concat(x, z) that pass all checks and have a label."""

    def __init__(
        self, checks: sparse.csr_array, labels: UInt64[np.ndarray, " bits"], bits: Int[np.ndarray, "parts n"]
    ) -> None:
        checks = checks[:, bits.ravel()]
        self.checks = checks[np.flatnonzero(np.diff(checks.indptr))].tocoo()
        self.bits, self.labels = bits, labels[bits.ravel()]
        self.tanner = sparse.block_array([[None, self.checks.T], [self.checks, None]], format="csr")

    def lightest(self, rng: np.random.Generator, trial: int) -> UInt8[np.ndarray, "2 n"]:
        """The best of one trial, or the identity if there is no such operator."""
        parts, n = self.bits.shape
        order = self._outwards(rng) if trial % 2 == 0 else self._shuffled(rng)
        vectors = _kernel(self.checks, order)
        weighed = _packed(vectors.reshape(-1, parts, n))
        labels = np.zeros(len(vectors), np.uint64)
        for column in np.array_split(np.arange(parts * n), 1 + vectors.size // 2**20):
            labels ^= np.bitwise_xor.reduce(vectors[:, column] * self.labels[column], axis=1)
        found = np.zeros(2 * n, np.uint8)
        if (logical := np.flatnonzero(labels)).size:
            weights = _weights(weighed)
            firsts = logical[np.argsort(weights[logical], kind="stable")[:_PAIRED]]
            seconds = np.argsort(weights, kind="stable")[:_PAIRED]
            sums = _weights(weighed[firsts, None] ^ weighed[seconds])
            sums[labels[firsts, None] == labels[seconds]] = n + 1
            first, second = divmod(int(sums.argmin()), len(seconds))
            is_pair = sums.min() < weights[firsts[0]]
            found[self.bits.ravel()] = (
                vectors[firsts[first]] ^ vectors[seconds[second]] if is_pair else vectors[firsts[0]]
            )
        return found.reshape(2, n)

    def _shuffled(self, rng: np.random.Generator) -> Int[np.ndarray, " columns"]:
        """The qubits in any order, each with its columns together."""
        parts, n = self.bits.shape
        return (rng.permutation(n)[:, None] + n * rng.permutation(parts)).ravel()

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

"""The layer in which each check of a CSS code meets each of its qubits.

No qubit has two gates in a layer. Of the qubits that an X check and a Z check share, the X check must reach
an even number first: otherwise each would make the other's outcome random.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from css._binary.arrays import from_ones
from css._codes.css_code import Code
from css._codes.families import circulant
from css._codes.published import BICYCLES, Terms
from css._codes.relabelling import Pair, relabelled


class Schedule(NamedTuple):
    """hx and hz with each 1 replaced by the layer of its CNOT, counted from 1."""

    name: str
    x: sparse.csr_array
    z: sparse.csr_array

    @property
    def depth(self) -> int:
        return int(max(self.x.data.max(initial=0), self.z.data.max(initial=0)))


@functools.lru_cache(maxsize=16)
def schedule_of(code: Code) -> Schedule:
    """The known schedule of a bicycle or surface code, or else all Z checks and then all X checks."""
    checks = code.hx, code.hz
    for name, family in ("bicycle", _bicycles), ("surface", _surfaces):
        for known in family(*checks):
            if found := relabelled(known, checks):
                return Schedule(name, *found)
    x, z = map(_edge_colouring, checks)
    x.data += z.data.max(initial=0)
    return Schedule("general", x, z)


def _edge_colouring(matrix: sparse.csr_array) -> sparse.csr_array:
    """An edge colouring of the Tanner graph, with as many colours as its largest degree, counted from 1.

    The graph is made regular by adding its transpose, and parallel edges between each vertex and its copy. A
    regular bipartite graph has a perfect matching, which gets one colour, and is regular again without it.
    """
    matrix = matrix.astype(np.int32)
    (rows, columns), weights = matrix.shape, [matrix.sum(axis=1), matrix.sum(axis=0)]
    degree = max(weight.max(initial=0) for weight in weights)
    layers = sparse.csr_array(matrix.shape, dtype=np.int32)
    if not degree:
        return layers
    by_row, by_column = (sparse.diags_array(degree - weight, dtype=np.int32) for weight in weights)
    left = sparse.block_array([[matrix, by_row], [by_column, matrix.T]], format="csr")
    for layer in range(1, degree + 1):
        left.eliminate_zeros()
        partners = maximum_bipartite_matching(left, perm_type="column")
        matching = from_ones(np.arange(rows + columns), partners, left.shape)
        left -= matching
        layers += layer * matching[:rows, :columns]
    return layers


def _bicycles(hx: sparse.csr_array, hz: sparse.csr_array) -> Iterator[Pair]:
    """Schedules of the bivariate bicycle codes that this may be: published ones, or one read off row 0."""
    half = hx.shape[0]
    if any(h.shape != (half, 2 * half) or (np.diff(h.indptr) != 6).any() for h in (hx, hz)):
        return
    yield from (_bicycle(*code) for code in BICYCLES if math.prod(code[0]) == half)
    a, b = hx.indices[:3].tolist(), (hx.indices[3:6] - half).tolist()
    for orders in _factorings(half) if a[-1] < half and b[0] >= 0 else ():
        terms_a, terms_b = ([divmod(column, orders[1]) for column in part] for part in (a, b))
        # The published order: A starts with its power of x, and B with its power of y.
        known = _bicycle(orders, sorted(terms_a, key=lambda term: term[::-1]), terms_b)
        if not (known[0].astype(bool) != hx.astype(bool)).nnz:
            yield known


def _bicycle(orders: tuple[int, int], a: Terms, b: Terms) -> Pair:
    """The seven-layer schedule of Bravyi and others."""

    def timed(terms: Terms, *layers: int) -> sparse.csr_array:
        return sum(t * circulant(orders, [term], "a term") for term, t in zip(terms, layers, strict=True))

    x, z = [timed(a, 6, 2, 7), timed(b, 4, 3, 5)], [timed(b, 3, 4, 5).T, timed(a, 1, 6, 2).T]
    return [sparse.hstack(blocks, format="csr") for blocks in (x, z)]


def _surfaces(hx: sparse.csr_array, hz: sparse.csr_array) -> Iterator[Pair]:
    """Schedules of the rotated, planar and toric codes on rectangles that have this many qubits and ones."""
    n, ones = hx.shape[1], hx.nnz + hz.nnz
    if any(np.diff(h.indptr).max(initial=0) > 4 for h in (hx, hz)):
        return
    for rows, columns in _factorings(n):
        if min(rows, columns) > 1 and ones == 4 * n - 2 * (rows + columns):
            yield from (_rotated(rows, columns, parity) for parity in (0, 1))
    for odd in _factorings(2 * n - 1):  # n = ab + (a - 1)(b - 1)
        if min(odd) > 1 and ones == 4 * n - 2 - sum(odd):
            yield _product(*(((side - 1) // 2, (side + 1) // 2) for side in odd))
    for rows, columns in _factorings(n // 2) if ones == 4 * n else ():
        if min(rows, columns) > 1:
            yield _product((rows, rows), (columns, columns))


def _rotated(rows: int, columns: int, parity: int) -> Pair:
    """Four layers, ordered so that a two-qubit hook error lies across the logical operator, not along it."""
    i, j = np.indices((rows + 1, columns + 1)).reshape(2, -1)
    even = (i + j) % 2 == parity
    across, down = _diagonals((columns + 1, columns), -1), _diagonals((rows + 1, rows), -1)
    nw, ne, sw, se = (sparse.kron(row, column, format="csr") for row in down for column in across)
    x, z = nw + 2 * ne + 3 * sw + 4 * se, nw + 2 * sw + 3 * ne + 4 * se
    return x[even & (j % columns > 0)], z[~even & (i % rows > 0)]


def _product(first: tuple[int, int], second: tuple[int, int]) -> Pair:
    """Four layers for the hypergraph product of two open or cyclic repetition codes, of these shapes."""
    (a0, a1), (b0, b1) = (_diagonals(shape, 0) for shape in (first, second))
    b, one = 2 * b0 + 3 * b1, functools.partial(sparse.eye_array, dtype=np.int32)
    x = [sparse.kron(a0 + 4 * a1, one(second[1]), "csr"), sparse.kron(one(first[0]), b.T, "csr")]
    z = [sparse.kron(one(first[1]), b, "csr"), sparse.kron((4 * a0 + a1).T, one(second[0]), "csr")]
    return [sparse.hstack(blocks, format="csr") for blocks in (x, z)]


def _diagonals(shape: tuple[int, int], start: int) -> list[sparse.csr_array]:
    """Two matrices, with ones on the diagonals `start` and `start + 1`. In a square the second wraps."""
    diagonals = [sparse.eye_array(*shape, k=k, dtype=np.int32, format="csr") for k in (start, start + 1)]
    return [diagonals[0], circulant(shape[:1], [1], "a ring")] if shape[0] == shape[1] else diagonals


def _factorings(n: int) -> list[tuple[int, int]]:
    """The ordered pairs with this product, the squarest first."""
    small = [side for side in range(math.isqrt(n), 0, -1) if n % side == 0]
    return list(dict.fromkeys(pair for side in small for pair in [(n // side, side), (side, n // side)]))

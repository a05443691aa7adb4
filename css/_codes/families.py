"""Product, bicycle and lattice codes, built from sparse matrices and polynomials in cyclic shifts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from css._binary.arrays import MAX_SIDE, as_count, as_matrix, from_ones, is_pauli_string
from css._codes.css_code import Code
from css._codes.stabilizer_code import StabilizerCode


def hypergraph_product(h1: Any, h2: Any = None) -> Code:
    """The hypergraph product of two classical check matrices; `h2` defaults to `h1`.

    hx = [h1 ⊗ I | I ⊗ h2ᵀ] and hz = [I ⊗ h2 | h1ᵀ ⊗ I].
    """
    first = as_matrix(h1, "h1")
    return _product(first, first if h2 is None else as_matrix(h2, "h2"), 1)


def lifted_product(size: int, a: Any, b: Any = None) -> Code:
    """The hypergraph product of two matrices of polynomials in the cyclic shift x of order `size`.

    An entry is a list of exponents (`[0, 3]` is 1 + x³), one exponent, or `None` or `[]` for zero.
    `b` defaults to `a`. hx = [a ⊗ I | I ⊗ bᵀ] and hz = [I ⊗ b | aᵀ ⊗ I], where ᵀ also inverts x.
    """
    size = as_count(size, "size", least=1)
    first = lift(size, a, "a")
    return _product(first, first if b is None else lift(size, b, "b"), size)


def generalized_bicycle(size: int, a: Any, b: Any) -> Code:
    """The code on 2 * size qubits with hx = [A | B] and hz = [Bᵀ | Aᵀ].

    `a` and `b` list the exponents of two polynomials in the cyclic shift of order `size`.
    """
    return _bicycle((as_count(size, "size", least=1),), a, b)


def bivariate_bicycle(x_size: int, y_size: int, a: Any, b: Any) -> Code:
    """The code on 2 * x_size * y_size qubits with hx = [A | B] and hz = [Bᵀ | Aᵀ].

    `a` and `b` list a pair (i, j) for each term xⁱyʲ, where x and y are cyclic shifts of the two orders.
    """
    return _bicycle((as_count(x_size, "x_size", least=1), as_count(y_size, "y_size", least=1)), a, b)


def toric(d: int) -> Code:
    """The [[2d², 2, d]] toric code."""
    d = as_count(d, "the distance d", least=2)
    _check_qubits(2 * d * d)
    return hypergraph_product(lift(d, [[[0, 1]]], "ring"))


def rotated_surface(d: int) -> Code:
    """The [[d², 1, d]] rotated surface code. Qubit `d * row + column` sits on a d x d grid."""
    d = as_count(d, "the distance d", least=2)
    _check_qubits(d * d)
    # Face (i, j) has the qubits of rows i - 1, i and columns j - 1, j that lie on the grid.
    line = from_ones(np.arange(d) + [[0], [1]], np.arange(d), (d + 1, d))
    faces = sparse.kron(line, line, format="csr")
    i, j = np.indices((d + 1, d + 1)).reshape(2, -1)
    even = (i + j) % 2 == 0
    return Code(faces[even & (j % d > 0)], faces[~even & (i % d > 0)])


def xzzx(d: int) -> StabilizerCode:
    """The [[d², 1, d]] XZZX code: the rotated surface code with X and Z swapped on alternate qubits."""
    surface = rotated_surface(d)
    n, qubits = surface.n, np.arange(surface.n)
    swapped = (qubits // d + qubits % d) % 2
    columns = np.concatenate([qubits + n * swapped, qubits + n * (1 - swapped)])
    return StabilizerCode(sparse.block_diag([surface.hx, surface.hz], format="csr")[:, columns])


def _check_qubits(n: int) -> None:
    """Refuses a code that is too large, before it is built."""
    if n > MAX_SIDE:
        raise ValueError(f"this code would have {n:,} qubits or more, past the limit of {MAX_SIDE:,}")


def two_block(a: sparse.csr_array, b: sparse.csr_array) -> Code:
    """The code with hx = [a | b] and hz = [bᵀ | aᵀ], for two commuting square matrices."""
    return Code(sparse.hstack([a, b]), sparse.hstack([b.T, a.T]))


def lift(size: int, polynomials: Any, name: str) -> sparse.csr_array:
    """The binary matrix in which each polynomial is replaced by its circulant."""
    try:
        (width,) = {len(row) for row in polynomials}
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a matrix of polynomials: a list of rows of equal length") from None
    _check_qubits(size * max(width, len(polynomials)))
    blocks = np.empty((len(polynomials), width), object)
    for i, j in np.ndindex(blocks.shape):
        entry, place = polynomials[i][j], f"{name}[{i}][{j}]"
        if np.isscalar(entry) and entry == -1:
            raise ValueError(f"{place} is -1, which is ambiguous: write None for zero, or [-1] for 1/x")
        terms = [] if entry is None else entry if np.iterable(entry) else [entry]
        blocks[i, j] = circulant((size,), terms, place)
    return sparse.block_array(blocks, format="csr")


def _bicycle(orders: tuple[int, ...], a: Any, b: Any) -> Code:
    _check_qubits(2 * math.prod(orders))
    return two_block(circulant(orders, a, "a"), circulant(orders, b, "b"))


def circulant(orders: tuple[int, ...], terms: Any, name: str) -> sparse.csr_array:
    """The sum mod 2 of monomials in commuting cyclic shifts; a shift has its ones at (t, t + 1)."""
    term_shape, kind = ((), "integers") if len(orders) == 1 else ((2,), "pairs of integers")
    listed = np.iterable(terms) and not isinstance(terms, bytes | Mapping) and not is_pauli_string(terms)
    exponents = [np.asarray(term) for term in terms] if listed else None
    if exponents is None or any(e.shape != term_shape or e.dtype.kind not in "iu" for e in exponents):
        raise ValueError(f"{name} must be a list of exponents, as {kind}, but got {terms!r:.80}")
    size = math.prod(orders)
    shifts = np.array(exponents, np.int64).reshape(-1, len(orders)) % orders
    shifted = np.indices(orders).reshape(-1, 1, size) + shifts.T[:, :, None]
    columns = np.ravel_multi_index(tuple(shifted), orders, mode="wrap")
    matrix = from_ones(np.arange(size), columns, (size, size))
    matrix.data %= 2
    return matrix


def _product(a: sparse.csr_array, b: sparse.csr_array, size: int) -> Code:
    """The hypergraph product of two matrices that consist of circulant blocks of this size."""
    (rows_a, columns_a), (rows_b, columns_b) = ([side // size for side in m.shape] for m in (a, b))
    _check_qubits(size * (columns_a * columns_b + rows_a * rows_b))
    hx = [_times_identity(a, columns_b, size), sparse.kron(sparse.eye_array(rows_a), b.T, format="csr")]
    hz = [sparse.kron(sparse.eye_array(columns_a), b, format="csr"), _times_identity(a.T, rows_b, size)]
    return Code(sparse.hstack(hx), sparse.hstack(hz))


def _times_identity(matrix: sparse.sparray, copies: int, size: int) -> sparse.csr_array:
    """matrix ⊗ I, taken over blocks of this size rather than over entries."""
    copy = np.arange(copies)[:, None]
    rows, columns = ((index // size * copies + copy) * size + index % size for index in matrix.nonzero())
    return from_ones(rows, columns, (matrix.shape[0] * copies, matrix.shape[1] * copies))

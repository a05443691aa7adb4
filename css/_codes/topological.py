"""Codes on a square lattice."""

import numpy as np
from scipy import sparse

from css._binary.arrays import as_count, from_ones
from css._codes.algebraic import check_qubits, hypergraph_product, lift
from css._codes.css_code import Code
from css._codes.stabilizer_code import StabilizerCode


def toric(d: int) -> Code:
    """The [[2d², 2, d]] toric code."""
    d = as_count(d, "the distance d", least=2)
    check_qubits(2 * d * d)
    return hypergraph_product(lift(d, [[[0, 1]]], "ring"))


def rotated_surface(d: int) -> Code:
    """The [[d², 1, d]] rotated surface code. Qubit `d * row + column` sits on a d x d grid."""
    d = as_count(d, "the distance d", least=2)
    check_qubits(d * d)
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

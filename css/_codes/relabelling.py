"""Recognising a known code whose qubits and checks are listed in another order."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int, UInt64
from scipy import sparse

Pair = Sequence[sparse.csr_array]


def relabelled(known: Pair, given: Pair) -> list[sparse.csr_array] | None:
    """The two `known` matrices, rows and columns reordered so that their entries lie on those of `given`.

    This is colour refinement on both Tanner graphs at once. When it stalls, one vertex of each, from the
    smallest class with several, gets a new colour. No backtracking is needed where a symmetry relates the
    vertices of a colour, as on a lattice, and none is done. A result is checked; None proves nothing.
    """
    if any(a.shape != b.shape or a.nnz != b.nnz for a, b in zip(known, given, strict=True)):
        return None
    sizes = [known[0].shape[0], known[1].shape[0], known[0].shape[1]]
    graph = sparse.block_diag([_tanner(known), _tanner(given)], format="csr")
    hashes = np.random.default_rng(0).integers(2**64, size=(2, graph.shape[0] + 1), dtype=np.uint64)
    colours = np.tile(np.repeat(np.arange(3), sizes), 2)
    while (refined := _refined(graph, colours, hashes)) is not None:
        counts = np.bincount(refined[0])
        if counts.max() == 1:
            x, z, qubits = np.split(np.argsort(refined[0])[refined[1]], np.cumsum(sizes[:2]))
            columns = qubits - sum(sizes[:2])
            found = [known[0][x][:, columns], known[1][z - sizes[0]][:, columns]]
            fits = not any((a.astype(bool) != b.astype(bool)).nnz for a, b in zip(found, given, strict=True))
            return [matrix.sorted_indices() for matrix in found] if fits else None
        rarest = np.where(counts > 1, counts, counts.max() + 1).argmin()
        refined[[0, 1], (refined == rarest).argmax(axis=1)] = len(counts)
        colours = refined.ravel()
    return None


def _tanner(matrices: Pair) -> sparse.csr_array:
    """The adjacency matrix of the X checks, the Z checks and the qubits."""
    checks = sparse.vstack(matrices).astype(bool).astype(np.uint64)
    return sparse.block_array([[None, checks], [checks.T, None]], format="csr")


def _refined(
    graph: sparse.csr_array, colours: Int[np.ndarray, " both"], hashes: UInt64[np.ndarray, "2 colours"]
) -> Int[np.ndarray, "2 vertices"] | None:
    """Splits colours by those of the neighbours until none splits. None if the two graphs then differ.

    `hashes` has two random numbers for each colour: one for a vertex itself, and one for it as a neighbour.
    """
    count = 0
    while True:
        kinds, colours = np.unique(hashes[0, colours] + graph @ hashes[1, colours], return_inverse=True)
        halves = colours.reshape(2, -1)
        if not np.array_equal(np.bincount(halves[0]), np.bincount(halves[1])):
            return None
        if len(kinds) <= count:
            return halves
        count = len(kinds)

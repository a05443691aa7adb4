"""The breadth-first order of a graph's variables, and its longest path if it has no cycle."""

import numpy as np
from jaxtyping import Int
from scipy.sparse import csgraph, csr_array

CYCLIC = 2**31 - 1


def walk(
    factors: Int[np.ndarray, " edges"], variables: Int[np.ndarray, " edges"], size: int
) -> tuple[Int[np.ndarray, " size"], Int[np.ndarray, ""]]:
    """Each variable's place in that order, and the most factors on any path, or `CYCLIC` for a cycle."""
    root = size + factors.max(initial=-1) + 1

    def links(a: np.ndarray, b: np.ndarray) -> csr_array:
        return csr_array((np.ones(len(a), bool), (a, b)), shape=(root + 1, root + 1))

    def rooted(starts: np.ndarray) -> csr_array:
        return graph + links(np.full(len(starts), root), starts)

    graph = links(variables, size + factors)
    parts, part = csgraph.connected_components(graph, directed=False)
    firsts = np.unique(part[:root], return_index=True)[1]
    order = csgraph.breadth_first_order(rooted(firsts), root, directed=False, return_predecessors=False)
    rank = np.argsort(order[order < size]).astype(np.int32)
    if len(variables) > root + 1 - parts:
        return rank, np.array(CYCLIC, np.int32)
    # In a tree, the node that a walk reaches last is the end of a longest path.
    backwards = order[:0:-1]
    lasts = backwards[np.unique(part[backwards], return_index=True)[1]]
    nodes = csgraph.dijkstra(rooted(lasts), directed=False, indices=root, unweighted=True).max()
    return rank, np.array((nodes + 1) // 2, np.int32)

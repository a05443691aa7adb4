"""Where the nodes of a picture go. The nodes are the variables and then the factors."""

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int
from scipy.spatial import KDTree, distance

_ROUNDS = 150


def by_distance(edges: Int[np.ndarray, "edges 2"], nodes: int) -> Float[np.ndarray, "nodes 2"]:
    """Points whose distances are close to those along the edges, by stress majorization."""
    if nodes == 1:
        return np.zeros((1, 2))
    links = scipy.sparse.csr_array((np.ones(len(edges)), edges.T.astype(np.int32)), shape=(nodes, nodes))
    hops = scipy.sparse.csgraph.shortest_path(links, directed=False, unweighted=True)
    # Unconnected parts lie a little further apart than their own size.
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1

    centred = hops**2 - (hops**2).mean(0)
    values, vectors = np.linalg.eigh((centred.mean(1, keepdims=True) - centred) / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]))
    # Without noise, nodes that start at the same point would never separate.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)

    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solve, pulls = np.linalg.inv(np.diag(weights.sum(1)) - weights + 1 / nodes), weights * hops
    for _ in range(_ROUNDS):
        push = pulls / (distance.cdist(points, points) + 1e-9)
        points = solve @ (push.sum(1)[:, None] * points - push @ points)
    return points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # The long axis is horizontal.


def among(
    variables: Float[np.ndarray, "variables 2"], edges: Int[np.ndarray, "edges 2"], nodes: int
) -> Float[np.ndarray, "factors 2"]:
    """Each factor amid its variables, moved aside if that place is taken."""
    points = np.zeros((nodes, 2))
    np.add.at(points, edges[:, 1], variables[edges[:, 0]])
    points /= np.maximum(np.bincount(edges[:, 1], minlength=nodes), 1)[:, None]
    points[: len(variables)] = variables
    step = 0.35 * spacing(variables)
    for node in range(len(variables), nodes):
        centre, turn = points[node].copy(), 0
        while np.hypot(*(points[:node] - points[node]).T).min() < 0.7 * step:
            angle = np.pi * (1.25 + 0.5 * turn)
            points[node] = centre + step * (1 + turn // 4) * np.array([np.cos(angle), np.sin(angle)])
            turn += 1
    return points[len(variables) :]


def spacing(points: Float[np.ndarray, "nodes 2"]) -> float:
    """The usual distance from a point to its nearest neighbour."""
    points = np.unique(points, axis=0)
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1])) if len(points) > 1 else 1.0

"""Ways to split nodes into a few classes: by degree, and into layers that share no variable."""

import functools
import math

import numpy as np
from jaxtyping import Int

# Starting a layer costs about as much as updating this many edges.
_LAYER_COST = 300
# The search for fewer layers visits about this many edges.
_EFFORT = 500_000


def buckets(degrees: Int[np.ndarray, " nodes"], overhead: float = 0.04) -> list[Int[np.ndarray, " _"]]:
    """Split nodes by degree, trading the padding within a bucket against the cost of another one.

    That cost is `overhead` times the sum of all the degrees.
    """
    values, counts = np.unique(degrees, return_counts=True)
    below = np.concatenate([[0], np.cumsum(counts)])
    overhead = 200 + overhead * degrees.sum()
    cost, cut = np.zeros(len(values) + 1), np.zeros(len(values) + 1, int)
    for end, widest in enumerate(values, 1):
        options = cost[:end] + widest * (below[end] - below[:end]) + overhead
        cost[end], cut[end] = options.min(), options.argmin()
    found, end = [], len(values)
    while end:
        found.append(np.flatnonzero((degrees >= values[cut[end]]) & (degrees <= values[end - 1])))
        end = cut[end]
    return found[::-1]


def layers(scopes: Int[np.ndarray, "factors slots"]) -> Int[np.ndarray, "layers size"]:
    """Factors in layers of one size that share no variable. In both arrays -1 is padding."""
    count, width = scopes.shape
    # A random order keeps one side of the graph from always being updated before the other.
    order = np.random.default_rng(0).permutation(count).tolist()
    lists = [[variable for variable in scope if variable >= 0] for scope in scopes.tolist()]
    coloured = functools.partial(_coloured, lists, int(scopes.max()) + 1)
    best = coloured(order, count)
    # Colouring again, layer by layer in another order, never needs more layers and often needs fewer.
    for turn in range(min(30, _EFFORT // scopes.size)):
        order = [factor for factor in np.roll(best[::-1], turn, 0).ravel().tolist() if factor >= 0]
        best = coloured(order, count)
    even = count / len(best)
    for size in sorted({math.ceil(share * even) for share in (0.8, 0.9, 1, 1.05, 1.1, 1.2)}):
        best = min(best, coloured(order, size), key=lambda t: len(t) * (t.shape[1] * width + _LAYER_COST))
    return best


def _coloured(
    scopes: list[list[int]], variables: int, order: list[int], size: int
) -> Int[np.ndarray, "layers size"]:
    """Put each factor in the first layer that has room and none of its variables."""
    found: list[list[int]] = []
    # Bit masks over the layers: for each variable those that hold it, and those that are full.
    holding, full = [0] * variables, 0
    for factor in order:
        closed = full
        for variable in scopes[factor]:
            closed |= holding[variable]
        bit = ~closed & (closed + 1)
        if (layer := bit.bit_length() - 1) == len(found):
            found.append([])
        found[layer].append(factor)
        full |= bit if len(found[layer]) == size else 0
        for variable in scopes[factor]:
            holding[variable] |= bit
    size = max(map(len, found))
    return np.array([sorted(layer) + [-1] * (size - len(layer)) for layer in found])

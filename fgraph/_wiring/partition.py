"""Ways to split nodes into a few classes: by degree, and into layers that share no variable."""

import numpy as np
from jaxtyping import Int

MAX_LAYERS = 128


def buckets(degrees: Int[np.ndarray, " nodes"]) -> list[Int[np.ndarray, " _"]]:
    """Split nodes by degree, trading the padding within a bucket against the cost of another one."""
    values, counts = np.unique(degrees, return_counts=True)
    below = np.concatenate([[0], np.cumsum(counts)])
    overhead = 200 + 0.04 * degrees.sum()
    cost, cut = np.zeros(len(values) + 1), np.zeros(len(values) + 1, int)
    for end, widest in enumerate(values, 1):
        options = cost[:end] + widest * (below[end] - below[:end]) + overhead
        cost[end], cut[end] = options.min(), options.argmin()
    found, end = [], len(values)
    while end:
        found.append(np.flatnonzero((degrees >= values[cut[end]]) & (degrees <= values[end - 1])))
        end = cut[end]
    return found[::-1]


def layers(
    starts: Int[np.ndarray, " _"], variables: Int[np.ndarray, " edges"]
) -> list[Int[np.ndarray, " _"]]:
    """Colour the factors greedily, so that those of one colour share no variable."""
    count = len(starts) - 1
    factor = np.repeat(np.arange(count), np.diff(starts))
    size = variables.max(initial=-1) + 1
    # In a scrambled order many factors are locally first, so each colour takes few rounds.
    rank = np.random.default_rng(0).permutation(count)
    waiting = np.ones(count, bool)
    found: list[np.ndarray] = []

    def touching(edges: np.ndarray) -> np.ndarray:
        return np.bincount(factor[edges], minlength=count) > 0

    while waiting.any():
        if len(found) == MAX_LAYERS:
            raise ValueError(f"a layered schedule needs over {MAX_LAYERS} layers on this graph: use flooding")
        chosen, free = np.zeros(count, bool), waiting.copy()
        while free.any():
            leader = np.full(size, count)
            np.minimum.at(leader, variables[free[factor]], rank[factor[free[factor]]])
            chosen |= free & ~touching(leader[variables] < rank[factor])
            taken = np.bincount(variables[chosen[factor]], minlength=size) > 0
            free &= ~chosen & ~touching(taken[variables])
        found.append(np.flatnonzero(chosen))
        waiting &= ~chosen
    return found

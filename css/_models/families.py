"""Splitting a model's detectors and observables into two families, from its mechanisms alone.

Any split gives the right posterior. A good one puts the X detectors on one side and the Z detectors on
the other, so that a Y error is the sum of two other mechanisms.
"""

from typing import Any

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from css._binary.arrays import as_bits

# To bound the time, the candidates for a part of a mechanism are only this many of the lightest mechanisms
# with the same first detector.
_CANDIDATES = 512


def find_families(effects: sparse.csc_array, detectors: int) -> Bool[np.ndarray, " targets"]:
    """The family of each row of `effects`: the detectors, then the observables. True is the observed one."""
    if not effects.shape[0]:
        return np.zeros(0, bool)
    # Rows that are linked by a mechanism which is not a sum of two belong together. The resulting components
    # are then split in two, so that as many mechanisms as possible span both sides.
    indivisible = effects[:, ~_is_sum_of_two(effects, detectors)]
    links = sparse.block_array([[None, indivisible], [indivisible.T, None]])
    components = np.unique(
        connected_components(links, directed=False)[1][: effects.shape[0]], return_inverse=True
    )[1]
    members = sparse.csr_array((np.ones(len(components)), (components, np.arange(len(components)))))
    touched = (members @ effects).astype(bool).astype(float)
    shared = sparse.csr_array(touched @ touched.T)  # How many mechanisms each two components share.
    shared.setdiag(0)

    observed = np.isin(np.arange(shared.shape[0]), components[detectors:])
    greedy = _greedy_cut(shared, np.argsort(-np.bincount(components), kind="stable"))
    # Where both bases have an observable, or none has, the observables do not tell the families apart.
    cuts = [(side * 1.0) @ (shared @ (~side * 1.0)) for side in (observed, greedy)]
    return (observed if 2 * cuts[0] >= cuts[1] else greedy)[components]


def given_families(families: Any, effects: sparse.csc_array, detectors: int) -> Bool[np.ndarray, " targets"]:
    """The user's family for each detector. An observable joins the one that it is most often flipped with."""
    sides = as_bits(families, "families", detectors)
    if sides.ndim != 1:
        raise ValueError(f"families must hold a 0 or 1 for each detector, but has shape {sides.shape}")
    touches = [(side * 1.0) @ effects[:detectors] > 0 for side in (~sides, sides)]
    return np.append(sides, effects[detectors:] @ (touches[1] * 1.0 - touches[0]) > 0)


def _is_sum_of_two(effects: sparse.csc_array, detectors: int) -> Bool[np.ndarray, " mechanisms"]:
    """Whether each mechanism is the disjoint union of two others that both flip a detector."""
    found, weights = np.zeros(effects.shape[1], bool), np.diff(effects.indptr)
    firsts = np.append(effects.indices, detectors)[effects.indptr[:-1]]
    if not (seen := np.flatnonzero((weights > 0) & (firsts < detectors))).size:
        return found
    # The hash of a sum is the sum of the hashes. A collision could only make the split a worse one.
    words = np.random.default_rng(0).integers(2**63, size=effects.shape[0])[effects.indices]
    running = np.bitwise_xor.accumulate(np.append(0, words))
    hashes = running[effects.indptr[1:]] ^ running[effects.indptr[:-1]]
    by_hash = seen[np.argsort(hashes[seen])]
    known, order = hashes[by_hash], seen[np.lexsort((weights[seen], firsts[seen]))]
    whole, place = order, np.searchsorted(firsts[order], firsts[order])
    for _ in range(_CANDIDATES):
        if not (left := ~found[whole] & (weights[order[place]] < weights[whole])).any():
            break
        whole, place = whole[left], place[left]
        part = order[place]
        rest = by_hash[np.searchsorted(known, hashes[whole] ^ hashes[part]) % len(known)]
        found[whole] = (hashes[rest] == hashes[whole] ^ hashes[part]) & (
            weights[part] + weights[rest] == weights[whole]
        )
        place += 1
    return found


def _greedy_cut(
    shared: sparse.csr_array, order: Int[np.ndarray, " components"]
) -> Bool[np.ndarray, " components"]:
    """Put each component in turn opposite to the side that it shares more mechanisms with."""
    signs = np.zeros(len(order))
    for each in order:
        row = slice(shared.indptr[each], shared.indptr[each + 1])
        signs[each] = -1 if shared.data[row] @ signs[shared.indices[row]] > 0 else 1
    return signs > 0

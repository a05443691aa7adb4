"""Splitting a model's detectors into two families, from its mechanisms alone.

Any split gives the right posterior. A good one puts the X detectors on one side and the Z detectors on the
other, so that a Y error is the sum of two other mechanisms. Usually each mechanism that is no such sum lies
in one family, and those connect it. But one odd mechanism, or a seam where the two kinds of detector meet,
joins the two. Then the evidence is weighed.
"""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from css._binary.arrays import column_hashes, from_ones
from css._models.stim_models import Mechanisms

# To bound the time, the candidates for a part of a mechanism are only this many of the lightest mechanisms
# with the same first detector.
_CANDIDATES = 512
# Two errors of one family can also add up to a third, so being a sum is the weaker evidence.
_WEIGHT_OF_APART = 0.3


def find_families(model: Mechanisms) -> Bool[np.ndarray, " detectors"]:
    checks = sparse.csc_array(model.checks)
    if not len(seen := np.flatnonzero(np.diff(checks.indptr))):
        return np.ones(checks.shape[0], bool)
    is_sum = _parts(sparse.vstack([checks, model.observables], format="csc"), seen, seen)[0] >= 0
    sides = _by_connection(checks, is_sum, np.diff(sparse.csc_array(model.observables).indptr) > 0)
    return sides if 0.2 < sides.mean() < 0.8 else _two_sides(_evidence(model, checks, is_sum))


def _by_connection(
    checks: sparse.csc_array, is_sum: Bool[np.ndarray, " mechanisms"], flips: Bool[np.ndarray, " mechanisms"]
) -> Bool[np.ndarray, " detectors"]:
    """Split the components that the other mechanisms connect, so that many sums span both sides."""
    component = connected_components(_together(checks, ~is_sum * 1.0) > 0, directed=False)[1]
    detectors_of = from_ones(component, np.arange(len(component)), (component.max() + 1, len(component)))
    touched = (detectors_of @ checks > 0) * 1.0
    shared = sparse.csr_array(touched @ touched.T)  # How many mechanisms each two components share.
    shared.setdiag(0)
    signs = np.zeros(shared.shape[0])
    # From the largest down, each goes opposite to the side that it shares more with.
    for each in np.argsort(-np.bincount(component), kind="stable"):
        row = slice(shared.indptr[each], shared.indptr[each + 1])
        signs[each] = -1 if shared.data[row] @ signs[shared.indices[row]] > 0 else 1
    # The components with an observable are one family, unless both bases have one, or none has.
    observed = touched @ (flips & ~is_sum) > 0
    cuts = [(side * 1.0) @ (shared @ (~side * 1.0)) for side in (observed, signs > 0)]
    return (observed if 2 * cuts[0] >= cuts[1] else signs > 0)[component]


def _evidence(
    model: Mechanisms, checks: sparse.csc_array, is_sum: Bool[np.ndarray, " mechanisms"]
) -> sparse.csr_array:
    """For each pair of detectors, the evidence that they are together, less the evidence that they are apart.

    A mechanism counts as much as it is likely. Its detectors are together; a sum's parts are apart.
    """
    strength, sizes = np.minimum(model.probabilities, 1 - model.probabilities), np.diff(checks.indptr)
    # Near a boundary an edge is also the sum of two errors with one detector each, so those are no evidence.
    parts = _parts(checks, np.flatnonzero(is_sum & (sizes > 2)), np.flatnonzero(~is_sum & (sizes > 0)))
    sums = np.flatnonzero(parts[0] >= 0)
    apart, together = _firsts(checks)[parts[:, sums]], []
    # The `^` marks say what an error's parts are, even if those are no mechanisms.
    if model.pieces is not None:
        is_filled = np.diff(model.pieces[0].indptr) > 0
        pieces, errors = model.pieces[0][:, is_filled], model.pieces[1][is_filled]
        owners, pairs = model.columns[errors], np.flatnonzero(errors[1:] == errors[:-1])
        is_wide = np.diff(pieces.indptr) > 1  # Stim also splits a lone detector off an error of one family.
        pairs = pairs[is_wide[pairs] & is_wide[pairs + 1]]
        apart, sums = np.hstack([apart, _firsts(pieces)[[pairs, pairs + 1]]]), np.append(sums, owners[pairs])
        is_sum = is_sum | np.isin(np.arange(len(sizes)), owners)
        together = [_together(pieces, strength[owners])]
    evidence = sum(together, _together(checks, strength * ~is_sum))
    evidence -= _WEIGHT_OF_APART * sparse.csr_array((strength[sums], tuple(apart)), evidence.shape)
    return sparse.csr_array(evidence + evidence.T)


def _firsts(checks: sparse.csc_array) -> Int[np.ndarray, " columns"]:
    return np.append(checks.indices, 0)[checks.indptr[:-1]]


def _together(checks: sparse.csc_array, strength: Float[np.ndarray, " columns"]) -> sparse.csr_array:
    """A matrix over the detectors, which joins each column's first to its others with this strength."""
    first, weight = (np.repeat(each, np.diff(checks.indptr)) for each in (_firsts(checks), strength))
    shape = (checks.shape[0],) * 2
    return sparse.csr_array((weight * (first != checks.indices), (first, checks.indices)), shape)


def _parts(
    checks: sparse.csc_array, wholes: Int[np.ndarray, " _"], among: Int[np.ndarray, " _"]
) -> Int[np.ndarray, "2 mechanisms"]:
    """For each of the mechanisms `wholes`, two `among` the others that have its rows between them; or -1."""
    sizes, firsts, hashes = np.diff(checks.indptr), _firsts(checks), column_hashes(checks)
    parts, by_hash = np.full((2, len(sizes)), -1), among[np.argsort(hashes[among])]
    known, order = hashes[by_hash], among[np.lexsort((sizes[among], firsts[among]))]
    # Each tries the mechanisms with its own first detector in turn, from the lightest.
    place = np.searchsorted(firsts[order], firsts[wholes])
    for _ in range(_CANDIDATES):
        one = order[place % len(order)]
        left = (parts[0, wholes] < 0) & (firsts[one] == firsts[wholes]) & (sizes[one] < sizes[wholes])
        if not left.any():
            break
        wholes, one, place = wholes[left], one[left], place[left] + 1
        other = by_hash[np.searchsorted(known, hashes[wholes] ^ hashes[one]) % len(known)]
        is_found = hashes[one] ^ hashes[other] == hashes[wholes]
        is_found &= sizes[one] + sizes[other] == sizes[wholes]
        parts[:, wholes[is_found]] = one[is_found], other[is_found]
    return parts


def _two_sides(evidence: sparse.csr_array) -> Bool[np.ndarray, " detectors"]:
    """Sides that agree with most of the evidence: positive for the same side, and negative for the other."""
    evidence.eliminate_zeros()
    count, totals = evidence.shape[0], np.maximum(abs(evidence).sum(axis=1), 1e-300)
    # Random values that diffuse along the evidence come to agree, or to be opposite, where many paths say so.
    values = np.random.default_rng(0).normal(size=(count, 16))
    for _ in range(30):
        values += evidence @ values / totals[:, None]
        values /= np.linalg.norm(values, axis=1, keepdims=True)
    one, other = sparse.triu(evidence).nonzero()
    agreement = np.einsum("ij,ij->i", values[one], values[other])
    # The surest pairs that connect the detectors decide. In a graph with each detector on both sides, the
    # component of a detector's first copy is then its family.
    lengths = sparse.csr_array((2 - abs(agreement), (one, other)), evidence.shape)
    one, other = minimum_spanning_tree(lengths).nonzero()
    crossing = count * (np.einsum("ij,ij->i", values[one], values[other]) < 0)
    ends = np.append(one, one + count), np.append(other + crossing, other + count - crossing)
    joined = sparse.csr_array((np.ones(len(ends[0])), ends), (2 * count,) * 2)
    component = connected_components(joined, directed=False)[1]
    sides = component[:count] < component[count:]
    for _ in range(4):  # A detector that its own evidence outvotes changes sides.
        votes = evidence @ np.where(sides, 1.0, -1.0)
        sides = np.where(votes == 0, sides, votes > 0)
    return sides

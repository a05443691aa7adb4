"""One graph for windows that are nearly alike, so that XLA compiles one program for them all.

The first and last windows of a memory circuit differ from the rest in a round at one end. Each window's
detectors are matched with those of the commonest window, the *reference*, and the shared graph has the
mechanisms of them all. A window gives probability 0 to the mechanisms that it lacks, and no event to the
detectors that it lacks. So any matching is correct, and a poor one only makes the graph larger. A window that
would add too much keeps a graph of its own.
"""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from css._binary.arrays import column_keys, from_ones
from css._circuits.joint_graph import Factoring, Family

# The most that sharing may add to the mechanisms of the commonest window, as a share of them.
_MAX_GROWTH = 0.25


class FactoredWindow(NamedTuple):
    """A window's model, and the round of each of its detectors, counted from its first."""

    factoring: Factoring
    probabilities: Float[np.ndarray, " mechanisms"]
    rounds: Int[np.ndarray, " detectors"]


class Placing(NamedTuple):
    """Where a window's detectors, bits and mechanisms are in the shared graph."""

    detectors: Int[np.ndarray, " detectors"]
    bits: Int[np.ndarray, " bits"]
    mechanisms: Int[np.ndarray, " mechanisms"]


def share(windows: Sequence[FactoredWindow]) -> tuple[Factoring, dict[int, Placing]]:
    """The shared model, and the placing of each window that fits into it. The first is the reference."""
    reference, matched = windows[0], {0: np.arange(len(windows[0].rounds))}
    shared = _union(windows, matched)
    for place, window in enumerate(windows[1:], 1):
        if (rows := _match_detectors(window, reference)) is not None:
            wider, placings = _union(windows, matched | {place: rows})
            if len(wider.pure) + len(wider.mixed) <= (1 + _MAX_GROWTH) * len(reference.probabilities):
                matched[place], shared = rows, (wider, placings)
    return shared


def _match_detectors(
    window: FactoredWindow, reference: FactoredWindow
) -> Int[np.ndarray, " detectors"] | None:
    """For each of the window's detectors, one of the reference's in the same round and family; or None.

    Rounds of equal size are matched in order. In the other rounds, a detector is matched with the one that is
    most alike in how often it fires together with the detectors already matched.
    """
    own_sizes, reference_sizes = (
        np.bincount(each.rounds, minlength=len(reference.rounds) + 1) for each in (window, reference)
    )
    kinds = [[family.observed for family in each.factoring.families] for each in (window, reference)]
    if len(own_sizes) > len(reference_sizes) or (own_sizes > reference_sizes).any() or kinds[0] != kinds[1]:
        return None
    rows = np.arange(len(window.rounds)) + (np.cumsum(reference_sizes - own_sizes))[window.rounds]
    is_known = (own_sizes == reference_sizes)[window.rounds]
    own, theirs = _fires_with(window, np.flatnonzero(is_known)), _fires_with(reference, rows[is_known])
    for round in np.unique(window.rounds[~is_known]):
        choices, unmatched = np.flatnonzero(reference.rounds == round), np.flatnonzero(window.rounds == round)
        rows[unmatched] = choices[np.ravel((own[unmatched] @ theirs[choices].T).argmax(axis=1))]
    pairs = zip(window.factoring.families, reference.factoring.families, strict=True)
    fits = all(np.isin(rows[family.detectors], other.detectors).all() for family, other in pairs)
    return rows if fits and len(np.unique(rows)) == len(rows) else None


def _fires_with(window: FactoredWindow, known: Int[np.ndarray, " known"]) -> sparse.csr_array:
    """For each detector, a unit vector of how often a pure mechanism fires it with each `known` one."""
    checks = window.factoring.checks.astype(float)
    together = sparse.csr_array(
        checks.multiply(window.probabilities[window.factoring.pure]) @ checks[known].T
    )
    lengths = np.sqrt(together.multiply(together).sum(axis=1))
    return sparse.csr_array(together.multiply(1 / np.where(lengths > 0, lengths, 1)[:, None]))


def _union(
    windows: Sequence[FactoredWindow], matched: dict[int, Int[np.ndarray, " detectors"]]
) -> tuple[Factoring, dict[int, Placing]]:
    """Merge bits with the same family and detectors, and mixed mechanisms with the same two bits."""
    reference = windows[0].factoring
    keys = {
        place: _bit_keys(windows[place].factoring, rows, len(windows[0].rounds))
        for place, rows in matched.items()
    }
    numbers = {key: bit for bit, key in enumerate(sorted(set().union(*keys.values())))}
    bits = {place: np.array([numbers[key] for key in own], int) for place, own in keys.items()}
    count = len(numbers)
    pairs = {
        place: np.ravel_multi_index(bits[place][windows[place].factoring.parts], (count, count))
        for place in matched
    }
    all_pairs = np.unique(np.concatenate(list(pairs.values())))

    placings = {}
    for place, rows in matched.items():
        own = windows[place].factoring
        mechanisms = np.empty(len(own.pure) + len(own.mixed), int)
        mechanisms[own.pure], mechanisms[own.mixed] = (
            bits[place],
            count + np.searchsorted(all_pairs, pairs[place]),
        )
        placings[place] = Placing(rows, bits[place], mechanisms)

    columns = [np.frombuffer(detectors, ">i4") for _, detectors, _ in numbers]
    owners = np.repeat(np.arange(count), list(map(len, columns)))
    checks = from_ones(np.concatenate(columns), owners, (len(windows[0].rounds), count)).astype(np.uint8)
    family_of = np.array([family for family, _, _ in numbers])
    families = [
        Family(f.detectors, np.flatnonzero(family_of == k), f.observed)
        for k, f in enumerate(reference.families)
    ]
    mixed, parts = count + np.arange(len(all_pairs)), np.array(np.divmod(all_pairs, count))
    return Factoring(checks, np.arange(count), mixed, parts, tuple(families)), placings


def _bit_keys(
    factoring: Factoring, rows: Int[np.ndarray, " detectors"], height: int
) -> list[tuple[int, bytes, int]]:
    """For each bit: its family, its detectors in the shared graph, and how many earlier bits have both."""
    detector, bit = factoring.checks.nonzero()
    detectors = column_keys(from_ones(rows[detector], bit, (height, len(factoring.pure))).tocsc())
    families = np.repeat(
        np.arange(len(factoring.families)), [len(family.bits) for family in factoring.families]
    )
    seen, keys = collections.Counter[tuple[int, bytes]](), []
    for key in zip(families.tolist(), detectors, strict=True):
        keys.append((*key, seen[key]))
        seen[key] += 1
    return keys

"""The sum over logical classes in one region, on a trellis whose steps are the suspected faults.

A *state* stands for all the choices among the faults passed so far that give the open checks the same
parities and have the same logical effect. Each fault gives each state a child in which it has occurred, and
equal states merge by adding their weights. At the end one state is left for each class.

Here a *cost* is minus the log of a weight, in nats. A state's *score* adds the prices of the checks that it
has wrong, and only the states of lowest score are kept. With none dropped the sum is exact. The Frontier
decoder (arXiv:2606.20513) is such a trellis over all faults, and PECOS too has one after belief propagation.

`steps.py` orders the steps, and defines open checks and their prices.
"""

import math

import numpy as np
from jaxtyping import Float64, Int64, Shaped, UInt32

from css._bp.graph import Graph
from css._native.compiling import helper, inlined
from css._native.containers import members, row, signed
from css._native.structs import Struct
from css._search.elimination import NONE
from css._search.solutions import qubit_of
from css._search.steps import CLOSED, Steps

STATE = np.dtype(
    [
        ("key", np.int64),  # a hash of the checks and observables that it flips
        ("cost", np.float64),
        ("least", np.float64),  # the cost of the likeliest partial error that reaches it
        ("link", np.int64),  # that error, as its last entry in the links
        ("known", np.int64),  # a bit for each known solution that passes through it
        ("place", np.int64),  # its place in the hash table; or for a child that waits, its fault
    ]
)
Parities = Int64[np.ndarray, "words capacity"]
# An error is a chain of links. Each holds a fault and the link before it, and link 0 is the empty error.
Links = Int64[np.ndarray, "_ 2"]
_TIE = 1e-3  # Costs that are closer than this are equal.
# Pruning sorts the scores into this many bins to a nat. Scores past the last bin count as equal.
_BINS_PER_NAT, _LAST_BIN = 8, 255


class Trellis(Struct):
    """The first `count` states are the trellis's. New children wait in the second half to be merged."""

    states: Shaped[np.ndarray, " capacity"]
    scores: Float64[np.ndarray, " capacity"]
    child_scores: Float64[np.ndarray, " capacity"]
    table: Int64[np.ndarray, " size"]  # a hash table of the states' indices plus one
    histogram: Int64[np.ndarray, " bins"]
    table_mask: int = 0
    count: int = 0
    link_count: int = 0
    # The share of the margin that the limit on states has cut off, averaged over the steps.
    crowding: float = 0.0


def new_trellis(beam: int) -> Trellis:
    capacity = 8 * (2 * beam + 64)  # A qubit gives each state three children.
    table = np.zeros(2 ** capacity.bit_length(), np.int64)
    scores, child_scores = np.zeros((2, capacity))
    return Trellis(np.zeros(capacity, STATE), scores, child_scores, table, np.zeros(_LAST_BIN + 1, np.int64))


@helper
def sum_classes(
    graph: Graph,
    trellis: Trellis,
    steps: Steps,
    marks: UInt32[np.ndarray, " faults"],
    beam: int,
    margin: float,
) -> Links:
    """Leave a state for each class, the best two first, with its label as its key. Gives their errors.

    About `beam` states are kept, within `margin` of the best score, and always those of the known solutions,
    each of which is one bit of `marks`.
    """
    states, scores, child_scores, order = trellis.states, trellis.scores, trellis.child_scores, steps.order
    half, links = 4 * (2 * beam + 64), np.zeros((4096, 2), np.int64)
    parities = np.zeros((steps.width // 64 + 1, 2 * half), np.int64)
    trellis.count, trellis.link_count, trellis.crowding, trellis.table_mask = 1, 1, 0.0, 1
    while trellis.table_mask < 2 * half - 1:
        trellis.table_mask = 2 * trellis.table_mask + 1
    root, scores[0] = states[0], 0.0
    root.key, root.cost, root.least, root.link, root.known = 0, 0.0, 0.0, 0, -1
    for check in members(steps.checks):
        root.key ^= _hash(check) * steps.target[check]  # So once all checks are right, a key is a label.
    _insert(trellis, 0)

    limit, cutoff, entry, first = 8, margin, 0, 0
    while first < steps.count:
        # The faults of one qubit exclude each other, so they are all applied to the same states.
        stop, count, qubit = first, trellis.count, qubit_of(graph, order[first])
        while stop == first or (stop < steps.count and qubit_of(graph, order[stop]) == qubit != NONE):
            for check in row(graph.checks_of, order[stop]):
                rise = steps.later_price[entry] - steps.price[check]
                if rise > 0:
                    _add_to_scores(scores, count, parities, steps, check, 0.0, rise)
                steps.price[check], entry = steps.later_price[entry], entry + 1
            stop += 1

        best, waiting, taken = _lowest(scores, count), half, 0
        for fault in order[first:stop]:
            key, known, cost = graph.label[fault], signed(marks[fault]), steps.cost[fault]
            for state in range(count):
                child_scores[state] = scores[state] + cost
            for check in row(graph.checks_of, fault):
                price = steps.price[check]
                _add_to_scores(child_scores, count, parities, steps, check, price, -price)
                key ^= _hash(check)
            best, before, taken = min(best, _lowest(child_scores, count)), waiting, taken | known
            for state in range(count):
                if child_scores[state] < best + cutoff or (known and states[state].known & known):
                    _copy(trellis, parities, state, waiting)
                    child, scores[waiting], waiting = states[waiting], child_scores[state], waiting + 1
                    child.key, child.known, child.place = child.key ^ key, child.known & known, fault
                    child.cost, child.least = child.cost + cost, child.least + cost
            for check in row(graph.checks_of, fault):
                bit = steps.bit_of[check]
                for state in range(before, waiting):
                    parities[bit >> 6, state] ^= 1 << (bit & 63)
        for state in range(count if taken else 0):
            states[state].known &= ~taken

        if trellis.link_count + half > len(links):
            links = _longer(links, trellis.link_count, 2 * (trellis.link_count + half))
        _merge(trellis, parities, links, half, waiting)
        if trellis.count > limit or stop == steps.count:
            cutoff = _prune(trellis, parities, best, beam, margin)
            limit = min(trellis.count + trellis.count // 2 + 8, 2 * beam + 32)
        trellis.crowding += max(1 - cutoff / min(margin, 16.0), 0.0) * (stop - first) / steps.count
        first = stop
    _put_best_first(trellis)
    return links


@inlined
def _hash(check: int) -> int:
    """64 bits that look random. Two different states have the same key once in 2**64."""
    word = (signed(check) + 1) * 0x2545F4914F6CDD1D
    word = (word ^ (word >> 31)) * 0x5851F42D4C957F2D
    return word ^ (word >> 29)


@inlined
def _add_to_scores(
    scores: Float64[np.ndarray, " capacity"],
    count: int,
    parities: Parities,
    steps: Steps,
    check: int,
    if_right: float,
    if_wrong: float,
) -> None:
    """Add to each state's score one of two amounts, by whether it has a check right."""
    bit = steps.bit_of[check]
    word, mask, wanted = bit >> 6, 1 << (bit & 63), steps.right[check] << (bit & 63)
    for state in range(count):
        scores[state] += if_right if parities[word, state] & mask == wanted else if_wrong


@inlined
def _lowest(scores: Float64[np.ndarray, " capacity"], count: int) -> float:
    lowest = np.inf
    for state in range(count):
        lowest = min(lowest, scores[state])
    return lowest


@inlined
def _copy(trellis: Trellis, parities: Parities, source: int, target: int) -> None:
    trellis.states[target], trellis.scores[target] = trellis.states[source], trellis.scores[source]
    for word in range(len(parities)):
        parities[word, target] = parities[word, source]


@inlined
def _insert(trellis: Trellis, state: int) -> int:
    """Put a state into the hash table, unless one with its key is there. Gives whichever is there then."""
    states, table, key = trellis.states, trellis.table, trellis.states[state].key
    place = key & trellis.table_mask
    while table[place] and states[table[place] - 1].key != key:
        place = (place + 1) & trellis.table_mask
    if not table[place]:
        table[place], states[state].place = state + 1, place
    return table[place] - 1


@inlined
def _merge(trellis: Trellis, parities: Parities, links: Links, start: int, stop: int) -> None:
    """Add the children that wait from `start` to `stop`."""
    states, count, link = trellis.states, trellis.count, trellis.link_count
    for waiting in range(start, stop):
        child = states[waiting]
        _copy(trellis, parities, waiting, count)
        found = _insert(trellis, count)
        state = states[found]
        if found == count or child.least < state.least - _TIE:
            links[link, 0], links[link, 1] = child.place, child.link
            state.least, state.link, link = child.least, link, link + 1
        if found == count:
            count += 1
        else:
            cost = min(state.cost, child.cost) - math.log(1 + math.exp(-abs(state.cost - child.cost)))
            trellis.scores[found] += cost - state.cost
            state.cost, state.known = cost, state.known | child.known
    trellis.count, trellis.link_count = count, link


@helper
def _longer(links: Links, count: int, length: int) -> Links:
    longer = np.zeros((length, 2), np.int64)
    for link in range(count):
        longer[link, 0], longer[link, 1] = links[link, 0], links[link, 1]
    return longer


@helper
def _prune(trellis: Trellis, parities: Parities, best: float, beam: int, margin: float) -> float:
    """Keep the best states. Gives how far above the best score a new one may be."""
    states, scores, counts = trellis.states, trellis.scores, trellis.histogram
    margin = min(margin, CLOSED / 2)
    for place in range(len(counts)):
        counts[place] = 0
    for state in range(trellis.count):
        trellis.table[states[state].place] = 0
        if scores[state] < best + margin:
            counts[_bin(scores[state] - best)] += 1
    last, room = 0, beam
    while last < _LAST_BIN and counts[last] <= room:
        last, room = last + 1, room - counts[last]
    cutoff, kept = margin if counts[last] <= room else min(margin, (last + 1) / _BINS_PER_NAT), 0
    for state in range(trellis.count):
        own_bin = _bin(scores[state] - best) if scores[state] < best + margin else _LAST_BIN + 1
        room -= own_bin == last
        is_among_best = own_bin < last or (own_bin == last and room >= 0)
        if scores[state] < CLOSED / 2 and (is_among_best or states[state].known):
            _copy(trellis, parities, state, kept)
            _insert(trellis, kept)
            kept += 1
    trellis.count = kept
    return cutoff


@inlined
def _bin(excess: float) -> int:
    return int(min(max(_BINS_PER_NAT * excess, 0.0), _LAST_BIN))


@helper
def _put_best_first(trellis: Trellis) -> None:
    """Empty the table, and sort out the first two states. Of two that tie, the lower label comes first."""
    states, count = trellis.states, trellis.count
    for state in range(count):
        trellis.table[states[state].place] = 0
    for rank in range(min(count, 2)):
        for state in range(rank + 1, count):
            lead = states[rank].cost - states[state].cost
            if lead > _TIE or (lead >= -_TIE and states[state].key < states[rank].key):
                states[count] = states[rank]
                states[rank] = states[state]
                states[state] = states[count]

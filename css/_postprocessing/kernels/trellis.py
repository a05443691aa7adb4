"""The sum over logical classes, on a trellis whose steps are the suspected faults.

A *state* stands for all the choices among the faults passed so far that give the open checks the same
parities and have the same logical effect. Each fault gives each state a child in which it has occurred, and
equal states merge by adding their weights. At the end one state is left for each class.

A state's *cost* is minus the log of its weight. Its *score* adds the prices of the checks that it has wrong,
and only the states of lowest score are kept. With none dropped the sum is exact. The Frontier decoder
(arXiv:2606.20513) is such a trellis over all faults, and PECOS too has one after belief propagation.

`suspects.py` chooses the steps and defines open checks. `lookahead.py` defines their prices.
"""

import math

import numpy as np
from jaxtyping import Float64, Int64, Shaped, UInt8, UInt32

from css._postprocessing.costs import TIE
from css._postprocessing.kernels.lookahead import CLOSED, bits_of_checks, prices_of_checks
from css._postprocessing.kernels.native import helper, inlined, kernel
from css._postprocessing.kernels.suspects import Faults, choose_suspects, put_in_order
from css._postprocessing.matrix import Indices, SparseMatrix

NONE = -1
STATE = np.dtype(
    [
        ("key", np.int64),  # a hash of the checks and observables that it flips
        ("cost", np.float64),
        ("least", np.float64),  # the cost of the likeliest partial error that reaches it
        ("link", np.int64),  # that error, as its last entry in `links`
        ("known", np.int64),  # a bit for each known solution that passes through it
        ("place", np.int64),  # its place in the hash table
    ]
)
States = Shaped[np.ndarray, " capacity"]
Scores = Float64[np.ndarray, " capacity"]
Parities = Int64[np.ndarray, "words capacity"]
Found = tuple[Int64[np.ndarray, " classes"], Float64[np.ndarray, " classes"], Faults, Faults]
# Pruning sorts the scores into this many bins to a unit. Scores past the last bin count as equal.
_BINS_PER_UNIT, _LAST_BIN = 8, 255
# Pruning counts as crowding only where it narrows the margin to less than this.
_UNCROWDED_MARGIN = 16.0


@kernel
def sum_classes(
    matrix: SparseMatrix,
    sites: Indices,
    labels: Int64[np.ndarray, " faults"],
    syndrome: UInt8[np.ndarray, " rows"],
    costs: Float64[np.ndarray, " faults"],
    levels: UInt8[np.ndarray, " faults"],
    by_level: Float64[np.ndarray, "2 256"],
    solutions: UInt32[np.ndarray, " faults"],
    wanted: int,
    beam: int,
    margin: float,
    backwards: bool,
) -> tuple[Found, float]:
    """The label and the cost of each class, the best first; and the likeliest error in each of the best two.

    Also gives the *crowding*: the share of the margin that the limit on states has cut off, averaged over the
    steps. About `beam` states are kept, within `margin` of the best score, and always those of the known
    `solutions`, each of which is one bit of that array. `by_level` has a suspect's importance and surcharge.
    """
    suspects = choose_suspects(levels, costs, solutions, wanted)
    order = put_in_order(
        matrix, sites, syndrome, suspects, _look_up(by_level[0], levels, suspects), backwards
    )
    prices, later_prices = prices_of_checks(
        matrix, syndrome, order, costs, _look_up(by_level[1], levels, order)
    )
    bit_of, right, width = bits_of_checks(matrix, sites, syndrome, order, later_prices)
    starts, rows = matrix.column_starts, matrix.column_rows

    capacity, size = 4 * (2 * beam + 64), 64  # A site has at most three faults.
    while size < 2 * capacity:
        size *= 2
    states, scores, child_scores = np.zeros(2 * capacity, STATE), np.zeros(2 * capacity), np.zeros(capacity)
    parities, table = np.zeros((width // 64 + 1, 2 * capacity), np.int64), np.zeros(size, np.int64)
    # An error is a chain of links. Each holds a fault and the link before it; link 0 is the empty error.
    links, link_count = np.zeros((4096, 2), np.int64), 1
    count, limit, cutoff, crowding, passed, first = 1, 8, margin, 0.0, 0, 0
    states[0].known = -1
    for check in range(len(syndrome)):
        if syndrome[check]:
            states[0].key ^= _hash(check)  # So once all checks are right, a key is a label.
            count = 0 if prices[check] == CLOSED else count
    _insert(states, table, 0)

    while first < len(order) and count:
        # The faults of one site exclude each other, so they are all applied to the same states.
        stop = first
        while stop < len(order) and sites[order[stop]] == sites[order[first]]:
            for entry in range(starts[order[stop]], starts[order[stop] + 1]):
                check = rows[entry]
                rise = later_prices[passed] - prices[check]
                if rise > 0:
                    _add_to_scores(scores, count, parities, bit_of[check], right[check], 0.0, rise)
                prices[check], passed = later_prices[passed], passed + 1
            stop += 1

        # New children are held in the second half of the arrays until they are merged.
        best, waiting, taken = _lowest(scores, count), capacity, 0
        for place in range(first, stop):
            fault = order[place]
            key, known, taken = labels[fault], np.int64(solutions[fault]), taken | solutions[fault]
            for state in range(count):
                child_scores[state] = scores[state] + costs[fault]
            for entry in range(starts[fault], starts[fault + 1]):
                check = rows[entry]
                _add_to_scores(
                    child_scores, count, parities, bit_of[check], right[check], prices[check], -prices[check]
                )
                key ^= _hash(check)
            best, before = min(best, _lowest(child_scores, count)), waiting
            for state in range(count):
                if child_scores[state] < best + cutoff or (known and states[state].known & known):
                    _copy(states, scores, parities, state, waiting)
                    child, scores[waiting], waiting = states[waiting], child_scores[state], waiting + 1
                    child.key, child.known, child.place = child.key ^ key, child.known & known, fault
                    child.cost, child.least = child.cost + costs[fault], child.least + costs[fault]
            for entry in range(starts[fault], starts[fault + 1]):
                bit = bit_of[rows[entry]]
                for state in range(before, waiting):
                    parities[bit >> 6, state] ^= 1 << (bit & 63)
        for state in range(count if taken else 0):
            states[state].known &= ~np.int64(taken)

        if link_count + capacity > len(links):
            links = _longer(links, link_count, 2 * (link_count + capacity))
        count, link_count = _merge(
            states, scores, parities, table, links, link_count, count, capacity, waiting
        )
        if count > limit or stop == len(order):
            count, cutoff = _prune(states, scores, parities, table, count, best, beam, margin)
            limit = min(count + count // 2 + 8, 2 * beam + 32)
        crowding += max(1 - cutoff / min(margin, _UNCROWDED_MARGIN), 0.0) * (stop - first) / len(order)
        first = stop
    return _classes(states, count, links), crowding


@helper
def _look_up(
    values: Float64[np.ndarray, " 256"], levels: UInt8[np.ndarray, " faults"], faults: Faults
) -> Scores:
    found = np.zeros(len(faults))
    for place in range(len(faults)):
        found[place] = values[levels[faults[place]]]
    return found


@helper
def _hash(check: int) -> int:
    """64 bits that look random. Two different states have the same key once in 2**64."""
    word = (int(check) + 1) * 0x2545F4914F6CDD1D
    word = (word ^ (word >> 31)) * 0x5851F42D4C957F2D
    return word ^ (word >> 29)


@inlined
def _add_to_scores(
    scores: Scores, count: int, parities: Parities, bit: int, right: int, if_right: float, if_wrong: float
) -> None:
    """Add to each state's score one of two amounts, by whether it has a check right."""
    word, mask, wanted = bit >> 6, 1 << (bit & 63), right << (bit & 63)
    for state in range(count):
        scores[state] += if_right if parities[word, state] & mask == wanted else if_wrong


@inlined
def _lowest(scores: Scores, count: int) -> float:
    lowest = np.inf
    for state in range(count):
        lowest = min(lowest, scores[state])
    return lowest


@inlined
def _copy(states: States, scores: Scores, parities: Parities, source: int, target: int) -> None:
    states[target], scores[target] = states[source], scores[source]
    for word in range(len(parities)):
        parities[word, target] = parities[word, source]


@inlined
def _insert(states: States, table: Int64[np.ndarray, " size"], state: int) -> int:
    """Put a state into the hash table, unless one with its key is there. Gives whichever is there then.

    The table holds a state's index plus one, and zero where it is empty.
    """
    key = states[state].key
    place = key & (len(table) - 1)
    while table[place] and states[table[place] - 1].key != key:
        place = (place + 1) & (len(table) - 1)
    if not table[place]:
        table[place], states[state].place = state + 1, place
    return table[place] - 1


@inlined
def _merge(
    states: States,
    scores: Scores,
    parities: Parities,
    table: Int64[np.ndarray, " size"],
    links: Int64[np.ndarray, "_ 2"],
    link_count: int,
    count: int,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Add the children from `start` to `stop`, whose `place` holds their fault. Gives both new counts."""
    for waiting in range(start, stop):
        child = states[waiting]
        _copy(states, scores, parities, waiting, count)
        found = _insert(states, table, count)
        state = states[found]
        if found == count or child.least < state.least - TIE:
            links[link_count, 0], links[link_count, 1] = child.place, child.link
            state.least, state.link, link_count = child.least, link_count, link_count + 1
        if found == count:
            count += 1
        else:
            cost = min(state.cost, child.cost) - math.log(1 + math.exp(-abs(state.cost - child.cost)))
            scores[found] += cost - state.cost
            state.cost, state.known = cost, state.known | child.known
    return count, link_count


@helper
def _longer(links: Int64[np.ndarray, "_ 2"], count: int, length: int) -> Int64[np.ndarray, "length 2"]:
    longer = np.zeros((length, 2), np.int64)
    for link in range(count):
        longer[link, 0], longer[link, 1] = links[link, 0], links[link, 1]
    return longer


@helper
def _prune(
    states: States,
    scores: Scores,
    parities: Parities,
    table: Int64[np.ndarray, " size"],
    count: int,
    best: float,
    beam: int,
    margin: float,
) -> tuple[int, float]:
    """Keep the best states. Gives their number, and how far above the best score a new one may be."""
    counts, margin = np.zeros(_LAST_BIN + 1, np.int64), min(margin, CLOSED / 2)
    for state in range(count):
        table[states[state].place] = 0
        if scores[state] < best + margin:
            counts[_bin(scores[state] - best)] += 1
    last, room = 0, beam
    while last < _LAST_BIN and counts[last] <= room:
        last, room = last + 1, room - counts[last]
    cutoff, kept = margin if counts[last] <= room else min(margin, (last + 1) / _BINS_PER_UNIT), 0
    for state in range(count):
        score_bin = _bin(scores[state] - best) if scores[state] < best + margin else _LAST_BIN + 1
        room -= score_bin == last
        if scores[state] < CLOSED / 2 and (
            score_bin < last or (score_bin == last and room >= 0) or states[state].known
        ):
            _copy(states, scores, parities, state, kept)
            _insert(states, table, kept)
            kept += 1
    return kept, cutoff


@helper
def _bin(excess: float) -> int:
    return int(min(max(_BINS_PER_UNIT * excess, 0.0), _LAST_BIN))


@helper
def _classes(states: States, count: int, links: Int64[np.ndarray, "_ 2"]) -> Found:
    """Of two classes that tie, the one with the lower label comes first."""
    for rank in range(min(count, 2)):
        for state in range(rank + 1, count):
            lead = states[rank].cost - states[state].cost
            if lead > TIE or (lead >= -TIE and states[state].key < states[rank].key):
                states[count] = states[rank]
                states[rank] = states[state]
                states[state] = states[count]
    labels, costs = np.zeros(count, np.int64), np.zeros(count)
    for state in range(count):
        labels[state], costs[state] = states[state].key, states[state].cost
    best, rival = states[0].link if count else 0, states[1].link if count > 1 else 0
    return labels, costs, _chain(links, best), _chain(links, rival)


@helper
def _chain(links: Int64[np.ndarray, "_ 2"], last: int) -> Faults:
    """The faults of the error whose last link is `last`."""
    length, link = 0, last
    while link:
        length, link = length + 1, links[link, 1]
    faults = np.zeros(length, np.int64)
    for place in range(length):
        faults[place], last = links[last, 0], links[last, 1]
    return faults

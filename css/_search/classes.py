"""The sum over logical classes, region by region.

A decoder is right when it finds the error's class, and the best class is the one whose errors weigh most
together. That can differ from the best solution's only where there is a rival. So the sum runs over the
suspects near each rival, with the rest of the best solution held fixed. Pieces that share no check are summed
apart, and their weights are combined over the observables.
"""

import math

import numpy as np

from css._native.compiling import helper, inlined
from css._native.containers import Indices, row
from css._search.regions import choose_suspects, suspect, widen
from css._search.search import ClassSum, Search
from css._search.solutions import BEST, RIVAL, Solutions, add_differences, split_into_pieces, toggle_mark
from css._search.steps import plan
from css._search.trellis import Links, sum_classes

# A sum's effort is its *tier*, from 0. Each has a region one step wider than the last, so many more suspects
# for each event, four times the states and a wider margin. Tier -1 weighs little but the known solutions.
_TIERS, _SUSPECTS = 3, 12
_CLOSE_GAP = 4.0  # in nats. Below this, or half of it in tier 1, the next tier is wanted.
# A trellis that is short of states prunes more errors from the other classes than from the best, and so is
# too sure. The gaps are therefore divided by 1 + this * `crowding`. It was fitted on generated circuits.
_CROWDING_CORRECTION = 3.0


def sum_regions(search: Search, tier: int) -> None:
    """Sum the classes around `sums.rivals`, and move each piece of the best solution to its best class.

    Where the next class is close, the checks on which the two differ are put in doubt. But if `sums.count` is
    not zero, nothing is moved, and the probabilities of the classes are combined with those that it counts.
    """
    state, region, solutions, sums = search.state, search.region, search.solutions, search.sums
    graph, trellis, marks, weighs = state.graph, sums.trellis, solutions.marks, sums.count > 0
    widen(state, region, sums.rivals, 2 + tier if tier >= 0 else 0)
    choose_suspects(state, region, solutions, sums.steps, _SUSPECTS * (tier + 1))
    for bit in graph.unchecked if weighs else graph.unchecked[:0]:
        suspect(state, region, solutions, sums.steps, bit)
    for piece in range(split_into_pieces(graph, solutions)):
        suspects, own_label, has_label = row(solutions.pieces, piece), 0, False
        for fault in suspects:
            own_label ^= graph.label[fault] * (marks[fault] & BEST)
            has_label |= graph.label[fault] != 0
        if not has_label:
            continue
        # Successive tiers pass the checks in opposite directions, so one finds errors that the other pruned.
        plan(graph, sums.steps, suspects, marks, tier % 2 == 1)
        beam, margin = max(sums.states >> 2 * (_TIERS - 1 - tier), 1), 11 + 2.0 * tier
        if not sums.steps.checks.count or region.is_small[sums.steps.checks.items[0]]:
            beam, margin = sums.states, np.inf
        links = sum_classes(graph, trellis, sums.steps, marks, beam, margin)
        if weighs:
            _combine(sums, own_label, 1 + _CROWDING_CORRECTION * trellis.crowding)
            continue
        for rank in range(min(trellis.count, 2)):
            _mark_error(solutions, suspects, links, trellis.states[rank].link, RIVAL if rank else BEST)
        gap = trellis.states[1].cost - trellis.states[0].cost if trellis.count > 1 else np.inf
        if gap < _CLOSE_GAP / (tier + 1) and margin < np.inf:
            add_differences(graph, solutions, suspects, BEST | RIVAL, search.doubt)


@inlined
def _mark_error(solutions: Solutions, suspects: Indices, links: Links, last: int, mask: int) -> None:
    for fault in suspects:
        solutions.marks[fault] &= ~mask
    while last:
        toggle_mark(solutions, links[last, 0], mask)
        last = links[last, 1]


@helper
def _combine(sums: ClassSum, own_label: int, temperature: float) -> None:
    """Combine a piece's classes with those so far: labels add by XOR, and probabilities multiply."""
    states, labels, chances, total, count = sums.trellis.states, sums.labels, sums.chances, 0.0, 0
    for state in range(sums.trellis.count):
        states[state].least = math.exp((states[0].cost - states[state].cost) / temperature)
        total += states[state].least
    for state in range(sums.trellis.count):
        for old in range(sums.count):
            label = labels[0, old] ^ states[state].key ^ own_label
            chance = chances[0, old] * states[state].least / total
            place = lightest = 0
            while place < count and labels[1, place] != label:
                lightest, place = place if chances[1, place] < chances[1, lightest] else lightest, place + 1
            if place < count:
                chances[1, place] += chance
            elif count < labels.shape[1]:
                labels[1, count], chances[1, count], count = label, chance, count + 1
            elif chance > chances[1, lightest]:
                labels[1, lightest], chances[1, lightest] = label, chance
    for place in range(count):
        labels[0, place], chances[0, place] = labels[1, place], chances[1, place]
    sums.count = count


@helper
def gap_and_probability(sums: ClassSum, label: int) -> tuple[float, float]:
    """Of the class with this label: its log-ratio to the best other class, and its probability."""
    own = other = 0.0
    for place in range(sums.count):
        if sums.labels[0, place] == label:
            own = sums.chances[0, place]
        else:
            other = max(other, sums.chances[0, place])
    return (math.log(own) - math.log(other) if own else -np.inf), own

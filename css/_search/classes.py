"""The sum over logical classes, region by region.

A decoder is right when it finds the error's class, and the best class is the one whose errors weigh most
together. That can differ from the best solution's only where there is a rival. So the sum runs over the
suspects near each rival, with the rest of the best solution held fixed. Pieces that share no check are summed
apart, and their weights are combined over the observables.
"""

import math

import numpy as np
from jaxtyping import Float64, Int64

from css._bp.graph import Graph
from css._bp.state import State
from css._native.compiling import helper, inlined
from css._native.containers import IndexSet, Indices, index_set, row
from css._native.structs import Struct
from css._search.regions import Region, choose_suspects, suspect, widen
from css._search.solutions import BEST, RIVAL, Solutions, add_checks, split_into_pieces, toggle_mark
from css._search.steps import Steps, new_steps, plan
from css._search.trellis import Links, Trellis, new_trellis, sum_classes

TIERS = 3
_CLASSES = 128  # the most that a shot's probabilities are kept for


class ClassSum(Struct):
    states: int
    steps: Steps
    trellis: Trellis
    rivals: IndexSet  # the checks on which a rival differs from the best solution
    old_rivals: IndexSet  # the same, of all the tiers so far
    # The likeliest classes of the pieces so far, with labels relative to the best solution's, and their
    # probabilities. The second row is scratch space.
    labels: Int64[np.ndarray, "2 classes"]
    chances: Float64[np.ndarray, "2 classes"]
    count: int


def new_class_sum(graph: Graph, states: int) -> ClassSum:
    rivals = index_set(len(graph.family)), index_set(len(graph.family))
    classes = np.zeros((2, _CLASSES), np.int64), np.zeros((2, _CLASSES))
    return ClassSum(states, new_steps(graph), new_trellis(states), *rivals, *classes, 0)


@helper
def sum_regions(
    state: State,
    region: Region,
    solutions: Solutions,
    sums: ClassSum,
    tier: int,
    doubt: IndexSet,
    weighs: bool,
) -> None:
    """Sum the classes around the rivals. Each tier has a wider region, more suspects and four times the states.

    If it `weighs`, the probabilities of the classes are kept. Otherwise each piece of the best solution moves to
    its best class, and if the next is close, the checks on which the two differ are added to `doubt`.
    """
    graph, trellis, marks, T = state.graph, sums.trellis, solutions.marks, state.tune
    widen(state, region, sums.rivals, int(T[28] + T[29] * tier))
    choose_suspects(state, region, solutions, sums.steps, int(T[30] + T[31] * tier))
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
        beam, margin = max(sums.states >> int(T[32]) * (TIERS - 1 - tier), 1), T[33] + 2.0 * tier
        if not sums.steps.checks.count or region.is_small[sums.steps.checks.items[0]]:
            beam, margin = sums.states, np.inf
        links = sum_classes(graph, trellis, sums.steps, marks, beam, margin)
        if weighs:
            _combine(sums, own_label, 1 + T[36] * trellis.crowding)
            continue
        for rank in range(min(trellis.count, 2)):
            _mark_error(solutions, suspects, links, trellis.states[rank].link, RIVAL if rank else BEST)
        if (
            trellis.count > 1
            and trellis.states[1].cost - trellis.states[0].cost < T[34] - T[35] * tier
            and margin < np.inf
        ):
            for fault in suspects:
                if bool(marks[fault] & BEST) != bool(marks[fault] & RIVAL):
                    add_checks(graph, fault, doubt)


@inlined
def _mark_error(solutions: Solutions, suspects: Indices, links: Links, last: int, mask: int) -> None:
    for fault in suspects:
        solutions.marks[fault] &= ~mask
    while last:
        toggle_mark(solutions, links[last, 0], mask)
        last = links[last, 1]


@helper
def _combine(sums: ClassSum, own_label: int, temperature: float) -> None:
    """Combine a piece's classes with those so far: their labels add by XOR, and their probabilities multiply."""
    states, labels, chances, total, count = sums.trellis.states, sums.labels, sums.chances, 0.0, 0
    for state in range(sums.trellis.count):
        states[state].least = math.exp((states[0].cost - states[state].cost) / temperature)
        total += states[state].least
    for state in range(sums.trellis.count):
        for old in range(sums.count):
            label, chance = (
                labels[0, old] ^ states[state].key ^ own_label,
                chances[0, old] * states[state].least / total,
            )
            place = lightest = 0
            while place < count and labels[1, place] != label:
                lightest, place = place if chances[1, place] < chances[1, lightest] else lightest, place + 1
            if place < count:
                chances[1, place] += chance
            elif count < _CLASSES:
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

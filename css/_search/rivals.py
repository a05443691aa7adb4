"""The search for the likeliest logical class: finding rivals, and giving more effort to the close ones."""

import numpy as np

from css._bp.prior import IMPOSSIBLE, UNIT
from css._native.compiling import call, helper, inlined
from css._native.containers import add, add_all, clear, members, row, signed
from css._search.attempt import QUICK_ATTEMPTS
from css._search.classes import gap_and_probability
from css._search.clusters import grow
from css._search.cycles import BY_QUBIT, COUPLED, best_flip, cost_of_flipping, end_cluster, toggle
from css._search.elimination import NONE
from css._search.regions import widen
from css._search.search import NO_TASK, Search
from css._search.solutions import BEST, LATEST, RIVAL, add_differences, recall, record

_CLOSE = 16  # A rival that costs so many nats more than the solution is not worth a sum.
_ATTEMPT_DEPTH = 3  # A later attempt covers the checks within so many steps of a doubt.


def find_likeliest_class(search: Search, _: int) -> None:
    """Each tier makes more attempts where there is doubt, and then sums the classes around the rivals."""
    state, options, sums, doubt = search.state, search.options, search.sums, search.doubt
    clear(sums.rivals)
    for check in members(state.fired):
        if search.region.is_small[check]:  # A part of the problem with few faults is always summed, whole.
            add(sums.rivals, check)
    # An attempt on the engine covers the whole shot, with all its legs.
    for tier, attempts in enumerate((1, QUICK_ATTEMPTS if options.is_local else 4, options.attempts)):
        while search.attempts < min(attempts, options.attempts):
            if not _attempt_with_rivals(search):
                return  # If OSD has found no solution, there is none.
        # The sum reads `rivals`, and puts in `doubt` the checks on which two classes are close. The next tier
        # sums around those. Its attempts cover them, and also the checks that these attempts left in doubt.
        clear(sums.troubled)
        add_all(sums.troubled, members(doubt))
        clear(doubt)
        if sums.rivals.count:
            call(search.stages.class_sum, search, tier)
        add_all(sums.old_rivals, members(sums.rivals))
        clear(sums.rivals)
        add_all(sums.rivals, members(doubt))
        add_all(doubt, members(sums.troubled))
        if not doubt.count:
            break
        widen(state, search.region, doubt, _ATTEMPT_DEPTH)
        clear(doubt)


@helper
def _attempt_with_rivals(search: Search) -> bool:
    """Make an attempt, and keep its solution and rivals for the sums. Says whether there is a solution."""
    call(search.stages.attempt, search, NO_TASK)
    if search.waits_for_engine or not search.is_solved:
        return False
    # After the first four, the bits of `marks` go in turn to an attempt's solution and then to its rivals.
    mask, marks = 1 << 4 + 2 * (search.attempts % 14), search.solutions.marks
    for fault in members(search.solutions.marked):
        marks[fault] = marks[fault] | mask if marks[fault] & LATEST else marks[fault] & ~mask
    _keep_rivals(search, LATEST, 2 * mask, _CLOSE * UNIT)
    add_all(search.sums.rivals, members(search.disputed))
    add_all(search.doubt, members(search.disputed))
    return True


@helper
def _keep_rivals(search: Search, own: int, mask: int, most_cost: int) -> None:
    """Record as `mask` the best rival in each of OSD's clusters, if it costs little more than `own`."""
    state, solutions, cycles, has_rival = search.state, search.solutions, search.clusters.cycles, False
    pricing = BY_QUBIT if state.graph.qubits else COUPLED
    # A cluster's best rival will do for the answer. But prices are rough, so a gap weighs all the close ones.
    for cycle in range(cycles.count if search.stages.confidence and cycles.clusters else 0):
        bits = row(cycles.bits_of, cycle)
        if cycles.label[cycle] and cost_of_flipping(state, bits, pricing) < _CLOSE * UNIT:
            for bit in bits:
                add_all(search.sums.old_rivals, row(state.graph.checks_of, bit))
    for cluster in range(cycles.clusters):
        change, one, other = best_flip(state, cycles, cluster, search.clusters.order, pricing, True)
        if change < most_cost:
            toggle(state, cycles, one)
            toggle(state, cycles, other)
            has_rival = True
    if has_rival:
        record(state, solutions, mask, True)
        recall(state, solutions, own)
        add_differences(state.graph, solutions, members(solutions.marked), own | mask, search.sums.rivals)


def weigh_classes(search: Search, _: int) -> None:
    """The gap and the probability of the class that was asked for, or else of the best solution's."""
    state, sums, graph = search.state, search.sums, search.state.graph
    if not search.is_solved:
        search.gap, search.probability = -np.inf, 0.0
        return
    label, tier = _best_label(search), int(search.attempts > 1)
    if len(search.asked):
        label = search.asked[search.shot]
        for fault in members(state.prior.baseline):
            label ^= graph.label[fault]
    clear(sums.rivals)
    # A rival that one attempt has missed seldom changes the answer, but it makes the gap far too large. On a
    # graphlike problem a second attempt finds the same ones.
    options, can_attempt = search.options, state.fired.count and search.attempts < search.options.attempts
    if options.is_local and not options.is_graphlike and can_attempt:
        widen(state, search.region, state.fired, _ATTEMPT_DEPTH)
        _attempt_with_rivals(search)
    # The sum is made again around all the rivals so far, so that each counts once. If it shows none, one is
    # sought further away. That one gets the cheapest sum, of tier -1, and a proper one if it is close.
    add_all(sums.rivals, members(sums.old_rivals))
    add_all(sums.rivals, search.region.small_checks)
    for step in range(3):
        if step == 1:
            _look_for_a_rival(search)
        sums.labels[0, 0], sums.chances[0, 0], sums.count = 0, 1.0, 1
        call(search.stages.class_sum, search, -1 if step == 1 else tier)
        if sums.count > 1 and (step == 0 or gap_and_probability(sums, 0)[0] > _CLOSE):
            break
    search.gap, search.probability = gap_and_probability(sums, label ^ _best_label(search))
    sums.count = 0


@helper
def _best_label(search: Search) -> int:
    label = 0
    for fault in members(search.solutions.marked):
        label ^= search.state.graph.label[fault] * (search.solutions.marks[fault] & BEST)
    return label


@inlined
def _look_for_a_rival(search: Search) -> None:
    """A rival differs in a bit that flips an observable. Grow a cluster from the likeliest such bit."""
    state, clusters, seed, least = search.state, search.clusters, NONE, IMPOSSIBLE // 2
    for bit in state.graph.labelled:
        if abs(state.belief[bit]) < least and not search.region.is_small[row(state.graph.checks_of, bit)[0]]:
            seed, least = signed(row(state.graph.checks_of, bit)[0]), abs(signed(state.belief[bit]))
    if seed != NONE:
        recall(state, search.solutions, BEST)
        clusters.cycles.count = clusters.cycles.clusters = 0
        clusters.wants_rival, clusters.most_checks = True, 4096
        clusters.over_faults, clusters.limit = False, IMPOSSIBLE // 2
        end_cluster(clusters.cycles, 0, grow(state, clusters, seed))
        clusters.wants_rival = False
        _keep_rivals(search, BEST, 2 * RIVAL, IMPOSSIBLE // 2)

"""The search for the likeliest logical class: finding rivals, and giving more effort to the close ones."""

import numpy as np

from css._bp.prior import IMPOSSIBLE, UNIT
from css._native.compiling import call, helper, inlined
from css._native.containers import add, clear, members, row
from css._search.classes import TIERS, gap_and_probability, sum_regions
from css._search.clusters import grow
from css._search.cycles import BY_QUBIT, COUPLED, best_flip, end_cluster, toggle
from css._search.elimination import NONE
from css._search.regions import widen
from css._search.search import Search
from css._search.solutions import BEST, LATEST, RIVAL, add_checks, recall, record


def find_likeliest_class(search: Search, _: int) -> None:
    """Each tier makes more attempts in the regions in doubt, and then sums the classes around the rivals."""
    state, options, sums, doubt = search.state, search.options, search.sums, search.doubt
    for check in members(state.fired):
        if search.region.is_small[check] or not options.is_local:
            add(sums.rivals, check)
    for tier in range(TIERS):
        while search.attempts < min(state.tune[39] ** tier, options.attempts):
            call(search.stages.attempt, search, 0)
            if search.waits_for_engine or not search.is_solved:
                return  # If OSD has found no solution, there is none.
            _keep_latest(search)
            _keep_rivals(search, LATEST, int(state.tune[40] * UNIT))
            for check in members(search.disputed):
                add(sums.rivals, check)
                if state.tune[43]:
                    add(doubt, check)
            search.stats[3] += 1
        search.stats[tier] += sums.rivals.count > 0
        if sums.rivals.count:
            call(search.stages.class_sum, search, tier)
        for check in members(sums.rivals):
            add(sums.old_rivals, check)
        clear(sums.rivals)
        if not doubt.count or tier == TIERS - 1:
            break
        for check in members(doubt):
            add(sums.rivals, check)
        widen(state, search.region, doubt, int(state.tune[38]))
        clear(doubt)


@inlined
def _mask_of(search: Search, is_rival: bool) -> int:
    """The bits of `marks` after the three named ones go to the attempts in rotation, two to each."""
    return 2 * RIVAL << 2 * (search.attempts % 14) + is_rival


@inlined
def _keep_latest(search: Search) -> None:
    marks, mask = search.solutions.marks, _mask_of(search, False)
    for fault in members(search.solutions.marked):
        marks[fault] = marks[fault] | mask if marks[fault] & LATEST else marks[fault] & ~mask


@helper
def _keep_rivals(search: Search, own: int, most_cost: int) -> None:
    """Keep the best rival in each of OSD's clusters, if it adds at most so much to the solution `own`."""
    state, cycles, has_rival = search.state, search.clusters.cycles, False
    for cluster in range(cycles.clusters):
        pricing = BY_QUBIT if state.graph.qubits else COUPLED
        change, one, other = best_flip(state, cycles, cluster, search.clusters.order, pricing, True)
        for cycle in one, other:
            if change < most_cost and cycle != NONE:
                toggle(state, cycles, cycle)
                for bit in row(cycles.bits_of, cycle):
                    add_checks(state.graph, bit, search.sums.rivals)
                has_rival = True
    if has_rival:
        record(state, search.solutions, _mask_of(search, True), True)
        recall(state, search.solutions, own)


def sum_stage(search: Search, tier: int) -> None:
    sum_regions(
        search.state, search.region, search.solutions, search.sums, tier, search.doubt, search.sums.count > 0
    )


def weigh_classes(search: Search, _: int) -> None:
    """The gap and the probability of the class that was asked for, or else of the best solution's."""
    state, sums, graph = search.state, search.sums, search.state.graph
    if not search.is_solved:
        search.gap, search.probability = -np.inf, 0.0
        return
    for is_forced in False, True:
        if is_forced:
            _look_for_a_rival(search)
        for checks in members(sums.old_rivals), search.region.small_checks:
            for check in checks:
                add(sums.rivals, check)
        sums.labels[0, 0], sums.chances[0, 0], sums.count = 0, 1.0, 1
        call(search.stages.class_sum, search, int(state.tune[41]) if search.attempts > 1 else 0)
        if sums.count > 1:
            break
    label = 0
    if len(search.asked):
        label = search.asked[search.shot]
        for fault in members(state.prior.baseline):
            label ^= graph.label[fault]
        for fault in members(search.solutions.marked):
            label ^= graph.label[fault] * (search.solutions.marks[fault] & BEST)
    search.gap, search.probability = gap_and_probability(sums, label)
    sums.count = 0


@inlined
def _look_for_a_rival(search: Search) -> None:
    """Every rival differs in a bit that flips an observable. Grow a cluster from the likeliest, until one shows."""
    state, clusters, seed, least = search.state, search.clusters, NONE, IMPOSSIBLE // 2
    for bit in state.graph.labelled:
        if abs(state.belief[bit]) < least and not search.region.is_small[row(state.graph.checks_of, bit)[0]]:
            seed, least = np.int64(row(state.graph.checks_of, bit)[0]), abs(np.int64(state.belief[bit]))
    if seed != NONE:
        recall(state, search.solutions, BEST)
        clusters.cycles.count = clusters.cycles.clusters = 0
        clusters.wants_rival = True
        clusters.over_faults, clusters.limit = False, IMPOSSIBLE // 2
        end_cluster(clusters.cycles, 0, grow(state, clusters, seed))
        clusters.wants_rival = False
        search.attempts += 1  # for a mask that is not in use
        _keep_rivals(search, BEST, IMPOSSIBLE // 2)
        search.attempts -= 1

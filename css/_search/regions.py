"""A *region* is the checks near a doubt. Its *suspects* are the faults that a sum over classes includes."""

import math

import numpy as np
from jaxtyping import Bool, Int32, Int64, UInt8
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from css._bp.local import evidence, set_memory
from css._bp.prior import UNIT
from css._bp.state import State
from css._native.compiling import helper, inlined
from css._native.containers import (
    IndexSet,
    Indices,
    add,
    add_all,
    clear,
    index_set,
    members,
    places,
    row,
    signed,
)
from css._native.structs import Struct
from css._problem.problem import Problem
from css._search.elimination import NONE
from css._search.solutions import Solutions, qubit_of
from css._search.steps import Steps

# A connected part of a problem with no more faults than this is *small*. It is always one region, in which
# all the faults are suspects.
FEW_FAULTS = 96
_PLAUSIBLE = 6 * UNIT  # A region widens through the bits with a belief below this.
# Suspects are ranked by their *level*: the log-likelihood ratio against them, in whole steps from the lowest.
_LEVELS_PER_NAT, _LOWEST_LEVEL = 4, -8


class Region(Struct):
    checks: IndexSet
    is_small: Bool[np.ndarray, " checks"]
    small_checks: Indices
    # For each bit in `heard`, the least evidence against it that an earlier attempt ended with.
    least_evidence: Int32[np.ndarray, " bits"]
    heard: IndexSet
    candidates: IndexSet
    level: UInt8[np.ndarray, " faults"]
    histogram: Int64[np.ndarray, " levels"]


def new_region(problem: Problem, sums_classes: bool) -> Region:
    (checks, faults), bits = problem.checks.shape, len(problem.pure)
    is_small = np.zeros(checks, bool)
    if sums_classes:
        part = connected_components(sparse.block_array([[None, problem.checks], [problem.checks.T, None]]))[1]
        is_small = np.bincount(part[checks:], minlength=len(part))[part[:checks]] <= FEW_FAULTS
    ratings = index_set(faults), np.zeros(faults, np.uint8), np.zeros(256, np.int64)
    small_checks = np.flatnonzero(is_small).astype(np.uint32)
    least_evidence = np.zeros(bits, np.int32)
    return Region(index_set(checks), is_small, small_checks, least_evidence, index_set(bits), *ratings)


@inlined
def _least_evidence(state: State, region: Region, bit: int) -> int:
    latest = evidence(state, bit)
    return min(latest, region.least_evidence[bit]) if region.heard.has[bit] else latest


@inlined
def save_evidence(state: State, region: Region, bit: int) -> None:
    region.least_evidence[bit] = _least_evidence(state, region, bit)
    add(region.heard, bit)


@helper
def reconsider(state: State, region: Region, check: int) -> None:
    """Lower the beliefs of a fired check's bits to what the events alone say, if that is less.

    Once BP has settled on one explanation of an event, it is surer that the event's other bits are 0 than it
    is of bits far from any event. Yet a rival is made of just those.
    """
    graph = state.graph
    for bit in row(graph.bits_of, check):
        messages = 0
        for other in row(graph.checks_of, bit):
            messages += -state.usual_message[other] if state.fired.has[other] else state.usual_message[other]
        against = 3 * messages // 2 + UNIT  # The usual messages are about two thirds of min-sum's first.
        fall = state.belief[bit] - state.coupled[bit] - against
        if fall > 0:
            set_memory(state, bit, state.memory[bit] - fall)
            region.least_evidence[bit] = min(against, _least_evidence(state, region, bit))
            add(region.heard, bit)


@inlined
def _is_plausible(state: State, region: Region, bit: int) -> bool:
    return state.flipped[bit] or _least_evidence(state, region, bit) + state.coupled[bit] < _PLAUSIBLE


@helper
def widen(state: State, region: Region, seeds: IndexSet, depth: int) -> None:
    """Make the region the checks within so many steps of the seeds. A step is a plausible bit, or a pair."""
    graph, checks, place, steps = state.graph, region.checks, 0, 0
    clear(checks)
    add_all(checks, members(seeds))
    end_of_step = checks.count
    while place < checks.count:
        if place == end_of_step:
            end_of_step, steps = checks.count, steps + 1
        check, place = checks.items[place], place + 1
        is_small = region.is_small[check]
        for bit in row(graph.bits_of, check) if is_small or steps < depth else graph.bits_of.items[:0]:
            if (is_small or _is_plausible(state, region, bit)) and add(state.visited_bits, bit):
                add_all(checks, row(graph.checks_of, bit))
                for partner in row(graph.partners_of, bit):
                    if is_small or _is_plausible(state, region, partner):
                        add_all(checks, row(graph.checks_of, partner))
    clear(state.visited_bits)


@helper
def choose_suspects(state: State, region: Region, solutions: Solutions, steps: Steps, per_event: int) -> None:
    """Put into `solutions.chosen` the region's likeliest faults, and all those of the known solutions."""
    graph, prior, candidates, wanted = state.graph, state.prior, region.candidates, 4 * per_event
    for level in range(len(region.histogram)):
        region.histogram[level] = 0
    for check in members(region.checks):
        wanted += per_event * state.fired.has[check]
        for bit in row(graph.bits_of, check):
            add(candidates, bit)
    for bit in members(candidates):
        # A fault's odds are its prior's, times the evidence for each bit: at most enough to make it sure.
        own = max(_least_evidence(state, region, bit), -prior.marginal_cost[bit])
        is_small = region.is_small[row(graph.checks_of, bit)[0]]
        _rate(region, steps, bit, prior.fault_cost[bit] + own, is_small or solutions.marks[bit] != 0)
        wanted += prior.fault_cost[bit] == 0  # An erased fault does not count.
        for link in places(graph.partners_of, bit):
            mixed, partner = graph.link_fault[link], graph.partners_of.items[link]
            is_needed = is_small or solutions.marks[mixed] != 0
            if (is_needed or (bit < partner and candidates.has[partner])) and add(candidates, mixed):
                other = max(_least_evidence(state, region, partner), -prior.marginal_cost[partner])
                _rate(region, steps, mixed, prior.fault_cost[mixed] + own + other, is_needed)

    last = 0
    while last < len(region.histogram) - 1 and region.histogram[last] < wanted:
        wanted, last = wanted - region.histogram[last], last + 1
    for fault in members(candidates):
        level = region.level[fault]
        wanted -= level == last
        if level < last or (level == last and wanted >= 0) or level == 0:
            suspect(state, region, solutions, steps, fault)
    clear(candidates)


@inlined
def _rate(region: Region, steps: Steps, fault: int, cost: int, is_needed: bool) -> None:
    """Give a fault its level, which is 0 if it must be a suspect."""
    steps.unlikeliness[fault] = cost / UNIT
    level = min(max(_LEVELS_PER_NAT * (cost - _LOWEST_LEVEL * UNIT) // UNIT, 1), len(region.histogram) - 1)
    region.level[fault] = level = 0 if is_needed else level
    region.histogram[level] += 1


@helper
def suspect(state: State, region: Region, solutions: Solutions, steps: Steps, fault: int) -> None:
    """Make a fault a suspect if it can occur. The three faults of a qubit go together."""
    graph, qubit = state.graph, qubit_of(state.graph, fault)
    for place in range(1 if qubit == NONE else 3):
        own = signed(fault) if qubit == NONE else (qubit, graph.qubits + qubit, graph.bits + qubit)[place]
        if state.prior.odds[own] > 0 and add(solutions.chosen, own):
            steps.cost[own] = -math.log(state.prior.odds[own])
            if not region.candidates.has[own]:
                steps.unlikeliness[own] = steps.cost[own]

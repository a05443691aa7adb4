"""One *attempt* at a shot, or at its regions in doubt: BP from nothing, then OSD on what is left unsolved."""

from css._bp.local import begin, forget, iterate
from css._bp.state import flip, sleep_satisfied
from css._native.compiling import call, helper, inlined
from css._native.containers import clear, members, row
from css._search.regions import save_evidence
from css._search.search import (
    IMPROVE,
    NO_TASK,
    OVER_FAULTS,
    SKIPPED_FAMILY,
    TRUST_ALL,
    TRUST_LIGHT,
    UNSOLVED,
    Search,
    is_satisfied,
)
from css._search.solutions import BEST, LATEST, keep_better, record

_SMALL_ERROR = 16  # events
# The sum over classes gains more from many different solutions than from a few good ones. So up to this
# number its attempts have no relay, and weaker messages, which leave more to their random memory.
QUICK_ATTEMPTS = 8


def make_attempt(search: Search, _: int) -> None:
    """The first attempt covers the whole shot. Local BP makes the later ones on `search.region` alone."""
    stages = search.stages
    if not search.options.is_local and search.attempts == search.engine_attempts.bits.shape[1]:
        search.waits_for_engine = True
        return
    clear(search.doubt)
    clear(search.disputed)
    search.clusters.cycles.clusters = 0
    call(stages.bp, search, NO_TASK)
    was_satisfied = is_satisfied(search)
    if stages.post_processor:
        if not was_satisfied:
            call(stages.post_processor, search, UNSOLVED)
        # Solutions are compared by their faults, which takes both families.
        if search.first_required == 1 and (search.doubt.count or search.attempts or stages.class_sum):
            call(stages.post_processor, search, SKIPPED_FAMILY)
        if not search.is_trusted and (was_satisfied or stages.class_sum):
            if search.state.graph.qubits:  # A code. There the combination sweep may make a solution worse.
                _offer(search, False)
            call(stages.post_processor, search, IMPROVE)
    _offer(search, True)
    search.attempts += 1


def run_local_bp(search: Search, _: int) -> None:
    """A first leg, then the legs of relay, until the required checks are satisfied."""
    state, options, leg = search.state, search.options, search.leg
    if search.attempts:
        for check in members(search.region.checks):
            for bit in row(state.graph.bits_of, check):
                save_evidence(state, search.region, bit)
        for check in members(search.region.checks):
            forget(state, check)
    else:
        begin(state)
    legs, first_scale = options.legs, state.scale
    if search.stages.post_processor and search.attempts + 1 < options.attempts:
        # OSD is quicker than relay, and often enough. So attempts have 0, 3, 15, ... legs, and the last all.
        legs = min(legs, 4 ** min(search.attempts, 16) - 1)
        if search.stages.class_sum and 0 < search.attempts < QUICK_ATTEMPTS:
            legs, first_scale = 0, 7 * state.scale // 10
    count, is_solved = 0, False
    while count <= legs and not is_solved:
        leg.number = search.attempts * (options.legs + 1) + count
        leg.low = options.low_strength if leg.number else options.first_strength
        leg.high = options.high_strength if leg.number else options.first_strength
        # Scaled messages are too weak for relay's memory to work on.
        leg.scale = 256 if count else first_scale
        for step in range(options.leg_iter if count else options.max_iter):
            iterate(state, options.sweeps, leg, count > 0 and step == 0)
            search.iterations += 1
            is_solved = is_satisfied(search)
            if is_solved:
                break
        count += 1
    is_light = options.trust == TRUST_LIGHT and not _has_cancelling_bits(search)
    search.is_trusted = options.trust == TRUST_ALL or is_light


@inlined
def _has_cancelling_bits(search: Search) -> bool:
    """Whether a few events are explained by bits that cancel each other's checks, as on short cycles."""
    state, ends = search.state, 0
    if state.fired.count > search.options.few_events:
        return False
    for bit in members(state.ever_flipped):
        ends += state.flipped[bit] * len(row(state.graph.checks_of, bit))
    return ends > state.fired.count


@helper
def _offer(search: Search, is_final: bool) -> None:
    """Record the hard decision as the latest solution, and take from it whatever is better than the best."""
    state, solutions = search.state, search.solutions
    is_only_one = search.attempts == 0 and not search.doubt.count and not search.options.confirmations
    uses_mixed = search.wants_faults or not is_only_one  # Bits alone give the right observables.
    record(state, solutions, LATEST, uses_mixed)
    is_solved = is_satisfied(search) and (not search.stages.class_sum or sleep_satisfied(state, 0))
    is_ruled_out = state.prior.has_zeros and not (is_solved and _is_possible(search))
    if is_ruled_out or (is_final and _confirms_over_faults(search)):
        is_solved = is_final and search.stages.post_processor != 0 and _solve_over_faults(search)
    if search.is_solved and is_solved:
        comparison = keep_better(state, solutions, search.disputed)
        search.confirmed = 0 if comparison < 0 else search.confirmed + (comparison == 0 and is_final)
    elif not search.is_solved:  # The usual case: the first solution becomes the best.
        for fault in members(solutions.marked):
            solutions.marks[fault] = BEST | LATEST if solutions.marks[fault] & LATEST else 0
        search.is_solved = is_solved


@inlined
def _confirms_over_faults(search: Search) -> bool:
    """A circuit's coupling is approximate. So an attempt to confirm a small error weighs the faults."""
    state, stages = search.state, search.stages
    is_confirming = search.attempts > 0 and search.options.confirmations > 0 and not stages.class_sum
    is_coupled = len(state.graph.link_fault) > 0 and not state.graph.qubits and not search.first_required
    return is_confirming and is_coupled and stages.post_processor != 0 and state.fired.count <= _SMALL_ERROR


@inlined
def _is_possible(search: Search) -> bool:
    is_possible = True
    for fault in members(search.solutions.marked):
        is_possible &= search.state.prior.odds[fault] > 0 or not search.solutions.marks[fault] & LATEST
    return is_possible


@inlined
def _solve_over_faults(search: Search) -> bool:
    """Zeros in the prior can tie the families. Then OSD solves both at once, on the possible faults."""
    state, solutions, graph = search.state, search.solutions, search.state.graph
    for bit in members(state.ever_flipped):
        if state.flipped[bit]:
            flip(state, bit)
    call(search.stages.post_processor, search, OVER_FAULTS)
    search.clusters.cycles.clusters = 0  # They are no cycles of bits.
    if not graph.qubits:
        record(state, solutions, LATEST, False)
    for mixed in members(state.ever_flipped):  # The hard decision is on bits again.
        if mixed >= graph.bits and state.flipped[mixed]:
            for fault in mixed, graph.parts[0, mixed - graph.bits], graph.parts[1, mixed - graph.bits]:
                flip(state, fault)
    if graph.qubits:
        record(state, solutions, LATEST, False)
    return is_satisfied(search)

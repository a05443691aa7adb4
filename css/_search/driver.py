"""The one loop from a shot's events to its answer, whichever way BP is run.

A shot gets *attempts* (attempt.py) until none of its checks is in *doubt*, that is, in a place where the
solution so far may be wrong. search.py lists the fields of `search`, and the function that each stage is.
The *baseline* is the faults that are likelier to occur than not. It is taken as given, and usually empty.
"""

import numpy as np
from jaxtyping import Bool, Float32, Float64, Int32, UInt8

from css._bp.graph import Graph
from css._bp.prior import set_prior
from css._bp.state import reset, revise, set_usual_values, wake
from css._native.compiling import call, helper, inlined, lowest_one
from css._native.containers import Indices, add, add_all, clear, members, row, signed
from css._search.regions import widen
from css._search.search import NO_TASK, Search
from css._search.solutions import BEST

# In place of a shot's iterations: the engine must make more attempts, and the shot be decoded again.
WANTS_ATTEMPTS = -1
# In so many of the first attempts, one that differs from the best solution in class is a reason for another.
_DISPUTES = 4


def decode_shots(
    search: Search,
    events: UInt8[np.ndarray, "shots _"],
    is_packed: bool,
    priors: Float64[np.ndarray, "#shots _"],
    revised_bits: Indices,
    revised_chances: Float64[np.ndarray, "shots revised"],
    outputs: UInt8[np.ndarray, "shots outputs"],
    converged: Bool[np.ndarray, " shots"],
    iterations: Int32[np.ndarray, " shots"],
    errors: UInt8[np.ndarray, "shots columns"],
    confidence: Float32[np.ndarray, "shots 2"],
) -> None:
    """Fill in the last five arrays, which are zero. The last two may have no rows, and are then not computed.

    Past the rows of `priors`, the prior is that of the shot before. Soft readout then revises the faults of a
    few bits. `confidence` gets the gap and the probability.
    """
    state, options, solutions = search.state, search.options, search.solutions
    for shot in range(len(events)):
        if shot < len(priors):
            set_prior(state.graph, state.prior, priors[shot])
            set_usual_values(state)
        if len(revised_bits):
            revise(state, revised_bits, revised_chances[shot])
        search.shot, search.attempts, search.iterations, search.confirmed = shot, 0, 0, 0
        search.first_required = 0 if state.prior.has_zeros else options.first_required
        search.wants_faults = options.needs_faults or len(errors) > 0 or state.prior.has_zeros
        search.is_solved = not _read_events(search, events[shot], is_packed)
        search.waits_for_engine = False
        if not search.is_solved:
            call(search.stages.goal, search, NO_TASK)
        converged[shot] = search.is_solved
        iterations[shot] = WANTS_ATTEMPTS if search.waits_for_engine else search.iterations
        error = errors[shot] if len(errors) else outputs[shot, :0]
        for fault in members(state.prior.baseline):
            _write_fault(state.graph, fault, outputs[shot], error)
        for fault in members(solutions.marked):
            if solutions.marks[fault] & BEST:
                _write_fault(state.graph, fault, outputs[shot], error)
        if len(confidence) and not search.waits_for_engine:
            call(search.stages.confidence, search, NO_TASK)
            confidence[shot, 0], confidence[shot, 1] = search.gap, search.probability
        for fault in members(solutions.marked):
            solutions.marks[fault] = 0
        clear(solutions.marked)
        reset(state)
        clear(search.region.heard)
        clear(search.sums.old_rivals)


@helper
def _read_events(search: Search, events: UInt8[np.ndarray, " _"], is_packed: bool) -> bool:
    """Wake the checks that fired, apart from those that the baseline explains. Says if any must be solved."""
    state, size = search.state, len(events)
    for start in range(0, size, 8):  # Most bytes are zero, so eight are read at a time.
        word = 0
        if start + 8 <= size:
            for place in range(8):
                word |= signed(events[np.uint64(start + place)]) << 8 * place
        else:
            for place in range(size - start):
                word |= signed(events[start + place]) << 8 * place
        while word:
            check = 8 * start + lowest_one(word) if is_packed else start + lowest_one(word) // 8
            word &= word - 1
            if check < len(state.unsatisfied):  # The rest is padding.
                state.unsatisfied[check] = True
                wake(state, check)
    for fault in members(state.prior.baseline):
        for check in row(state.graph.checks_of, fault):
            state.unsatisfied[check] = not state.unsatisfied[check]
            wake(state, check)
    is_needed = False
    for check in members(state.touched_checks):
        if state.unsatisfied[check]:
            add(state.fired, check)
            is_needed |= state.graph.family[check] >= search.first_required or search.stages.class_sum != 0
    return is_needed


def find_likeliest_error(search: Search, _: int) -> None:
    """Make attempts until no region is in doubt."""
    state, options = search.state, search.options
    while True:
        call(search.stages.attempt, search, NO_TASK)
        if search.attempts <= _DISPUTES:
            add_all(search.doubt, members(search.disputed))
        if search.confirmed < options.confirmations or not search.is_solved:
            add_all(search.doubt, members(state.fired))
        elif options.confirmations:
            clear(search.doubt)
        is_hopeless = search.waits_for_engine or (search.stages.post_processor and not search.is_solved)
        if search.attempts == options.attempts or not search.doubt.count or is_hopeless:
            return
        widen(state, search.region, search.doubt, 2)  # The checks within two steps of those in doubt.


@inlined
def _write_fault(
    graph: Graph, fault: int, outputs: UInt8[np.ndarray, " outputs"], error: UInt8[np.ndarray, " _"]
) -> None:
    for output in row(graph.outputs_of, fault):
        outputs[output] ^= 1
    if len(error) and graph.qubits and fault >= graph.bits:  # Y is written as X and Z.
        error[graph.parts[0, fault - graph.bits]] ^= 1
        error[graph.parts[1, fault - graph.bits]] ^= 1
    elif len(error):
        error[graph.column[fault]] ^= 1

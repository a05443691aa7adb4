"""The solutions that a shot's attempts have found, as sets of faults, and the best of them.

Two solutions differ by cycles that share no check. Each such *piece* can be taken from either, so the best
solution takes the cheaper side of every piece, and one region's luck does not depend on another's.
"""

import numpy as np
from jaxtyping import Int32, UInt32

from css._bp.graph import Graph
from css._bp.state import State
from css._native.compiling import helper, inlined
from css._native.containers import (
    IndexSet,
    Indices,
    Rows,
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
from css._search.elimination import NONE

# Masks for `Solutions.marks`. The sum over classes keeps earlier solutions in the other bits.
BEST, LATEST, RIVAL = 1, 2, 4


class Solutions(Struct):
    marks: UInt32[np.ndarray, " faults"]  # a bit for each solution that has the fault
    marked: IndexSet
    # Scratch space: some faults, and the same grouped into connected pieces.
    chosen: IndexSet
    pieces: Rows
    parent: Int32[np.ndarray, " faults"]
    last_at: Int32[np.ndarray, " checks"]


def new_solutions(graph: Graph) -> Solutions:
    faults, checks = len(graph.column), len(graph.family)
    pieces = Rows(np.zeros(faults + 2, np.uint32), np.zeros(faults, np.uint32))
    scratch = np.zeros(faults, np.int32), np.full(checks + graph.qubits, NONE, np.int32)
    return Solutions(np.zeros(faults, np.uint32), index_set(faults), index_set(faults), pieces, *scratch)


@inlined
def toggle_mark(solutions: Solutions, fault: int, mask: int) -> None:
    solutions.marks[fault] ^= mask
    add(solutions.marked, fault)


@helper
def record(state: State, solutions: Solutions, mask: int, uses_mixed: bool) -> None:
    """Record the hard decision as the solution `mask`: as it stands, or with mixed faults where likelier."""
    graph, flipped, costs = state.graph, state.flipped, state.prior.fault_cost
    for fault in members(solutions.marked):
        solutions.marks[fault] &= ~mask
    for bit in members(state.ever_flipped):
        qubit, fault = qubit_of(graph, bit), signed(bit)
        if not flipped[bit] or (qubit != NONE and not len(row(graph.checks_of, bit))):
            continue
        if qubit != NONE:  # X with Z is Y. A partner that no check sees takes its cheaper value.
            partner, y = row(graph.partners_of, bit)[0], graph.bits + qubit
            is_y = flipped[partner] if len(row(graph.checks_of, partner)) else costs[y] < costs[bit]
            fault = y if is_y else fault
        solutions.marks[fault] |= mask
        add(solutions.marked, fault)
    has_improved = uses_mixed and not graph.qubits
    while has_improved:
        has_improved = False
        for fault in members(solutions.marked):
            if fault < graph.bits and solutions.marks[fault] & mask:
                has_improved |= _use_a_mixed_fault(state, solutions, fault, mask)


@inlined
def _use_a_mixed_fault(state: State, solutions: Solutions, start: int, mask: int) -> bool:
    """Toggle a mixed fault with its two parts, which leaves the bits as they are, if that lowers the cost.

    It follows the best link from bit to bit, until one is the best at both its ends.
    """
    graph, marks, costs = state.graph, solutions.marks, state.prior.fault_cost
    best, best_gain, bit, previous = NONE, 0, signed(start), NONE
    while bit != previous:
        previous = bit
        for link in places(graph.partners_of, previous):
            partner, mixed = signed(graph.partners_of.items[link]), signed(graph.link_fault[link])
            gain = 0
            for fault in previous, partner, mixed:
                gain += costs[fault] if marks[fault] & mask else -costs[fault]
            if gain > best_gain:
                best, best_gain, bit = mixed, gain, partner
    if best != NONE:
        parts = graph.parts[:, best - graph.bits]
        for fault in best, signed(parts[0]), signed(parts[1]):
            toggle_mark(solutions, fault, mask)
    return best != NONE


@helper
def recall(state: State, solutions: Solutions, mask: int) -> None:
    """Set the hard decision to the bits of a recorded solution, which must satisfy the same checks."""
    graph, flipped = state.graph, state.flipped
    for fault in members(state.ever_flipped):
        flipped[fault] = False
    for fault in members(solutions.marked):
        if solutions.marks[fault] & mask:
            for side in range(1 if fault < graph.bits else 2):
                bit = fault if fault < graph.bits else graph.parts[side, fault - graph.bits]
                flipped[bit] = not flipped[bit]
                add(state.ever_flipped, bit)


@helper
def keep_better(state: State, solutions: Solutions, disputed: IndexSet) -> int:
    """Take into the best solution each piece in which the latest is cheaper.

    Gives the sign of the latest's cost, less the best's. The checks of each piece that flips an observable
    are added to `disputed`.
    """
    graph, marks, total = state.graph, solutions.marks, 0
    for fault in members(solutions.marked):
        if bool(marks[fault] & BEST) != bool(marks[fault] & LATEST):
            add(solutions.chosen, fault)
    for piece in range(split_into_pieces(graph, solutions)):
        faults, change, label = row(solutions.pieces, piece), 0, 0
        for fault in faults:
            change += state.prior.fault_cost[fault] * (1 if marks[fault] & LATEST else -1)
            label ^= graph.label[fault]
        total += change
        for fault in faults:
            marks[fault] ^= BEST * (change < 0)
            if label:
                add_all(disputed, row(graph.checks_of, fault))
    return (total > 0) - (total < 0)


@helper
def add_differences(
    graph: Graph, solutions: Solutions, faults: Indices, masks: int, checks: IndexSet
) -> None:
    """Add the checks of those of these faults that only one of the two solutions in `masks` has."""
    for fault in faults:
        if 0 != solutions.marks[fault] & masks != masks:
            add_all(checks, row(graph.checks_of, fault))


@helper
def split_into_pieces(graph: Graph, solutions: Solutions) -> int:
    """Move the `chosen` faults into `pieces`, in their order, and give the number of those.

    Two faults are in one piece if they share a check or a qubit. It is a union-find over their positions.
    """
    faults, parent, last_at = members(solutions.chosen), solutions.parent, solutions.last_at
    for place in range(len(faults)):
        parent[place], qubit = place, qubit_of(graph, faults[place])
        for check in row(graph.checks_of, faults[place]):
            _join(parent, place, last_at[check])
            last_at[check] = place
        if qubit != NONE:
            _join(parent, place, last_at[len(graph.family) + qubit])
            last_at[len(graph.family) + qubit] = place

    # A parent comes before its children, so one pass turns each into the number of its piece.
    starts, count = solutions.pieces.starts, 0
    for place in range(len(faults)):
        if parent[place] == place:
            parent[place], starts[count + 2], count = count, 0, count + 1
        else:
            parent[place] = parent[parent[place]]
        starts[parent[place] + 2] += 1
    for piece in range(count):
        starts[piece + 2] += starts[piece + 1] if piece else 0
    starts[1] = 0
    for place in range(len(faults)):
        fault, piece = faults[place], parent[place]
        solutions.pieces.items[starts[piece + 1]] = fault
        starts[piece + 1] += 1
        for check in row(graph.checks_of, fault):
            last_at[check] = NONE
        if qubit_of(graph, fault) != NONE:
            last_at[len(graph.family) + qubit_of(graph, fault)] = NONE
    clear(solutions.chosen)
    return count


@inlined
def qubit_of(graph: Graph, fault: int) -> int:
    if graph.qubits and fault >= graph.bits:
        return fault - graph.bits
    return signed(fault) % graph.qubits if fault < 2 * graph.qubits else NONE


@helper
def _join(parent: Int32[np.ndarray, " _"], one: int, other: int) -> None:
    if other != NONE:
        one, other = _root(parent, one), _root(parent, other)
        parent[max(one, other)] = min(one, other)


@inlined
def _root(parent: Int32[np.ndarray, " _"], start: int) -> int:
    place = signed(start)
    while parent[place] != place:
        parent[place] = parent[parent[place]]
        place = signed(parent[place])
    return place

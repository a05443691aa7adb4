"""The cycles that OSD has met, and its *combination sweep*, which flips one or two at a time.

A cycle is a set of bits that together flip no check, so flipping it turns one solution into another. If it
flips an observable, the other solution is a *rival*: one in another logical class. A *label* is a hash of
the observables that are flipped. Labels add by XOR, so a cycle whose label is not 0 leads to a rival.
"""

import numpy as np
from jaxtyping import Int64

from css._bp.graph import Graph
from css._bp.state import State
from css._native.compiling import helper, inlined
from css._native.containers import Indices, Rows, add, row, signed
from css._native.structs import Struct
from css._search.elimination import NONE, Elimination, list_pivots

# How a flip is priced: by BP's coupled prior, by the prior of the fault, or exactly by that of its qubit.
COUPLED, BY_FAULT, BY_QUBIT = range(3)


class Cycles(Struct):
    """Cluster k has the cycles from `cluster_starts[k]` to `cluster_starts[k + 1]`."""

    bits_of: Rows
    label: Int64[np.ndarray, " cycles"]
    count: int
    cluster_starts: Indices
    clusters: int


def new_cycles(graph: Graph) -> Cycles:
    most, checks = len(graph.column) + 64, len(graph.family)
    room = 2**18 + 16 * len(graph.bits_of.items)
    bits_of = Rows(np.zeros(most + 1, np.uint32), np.zeros(room, np.uint32))
    return Cycles(bits_of, np.zeros(most, np.int64), 0, np.zeros(checks + 2, np.uint32), 0)


@helper
def keep_cycle(graph: Graph, cycles: Cycles, matrix: Elimination, column: int) -> int:
    """Keep the cycle of the column that was just reduced, if there is room. Gives its label."""
    starts, items, label = cycles.bits_of.starts, cycles.bits_of.items, 0
    start = signed(starts[cycles.count])
    if start + matrix.checks.count < len(items) and cycles.count < len(cycles.label):
        items[start] = column
        starts[cycles.count + 1] = list_pivots(matrix, matrix.reduced, items, start + 1)
        for bit in row(cycles.bits_of, cycles.count):
            label ^= graph.label[bit]
        cycles.label[cycles.count] = label
        cycles.count += 1
    return label


@inlined
def end_cluster(cycles: Cycles, first_cycle: int, is_kept: bool) -> None:
    cycles.count = cycles.count if is_kept else first_cycle
    cycles.clusters += 1
    cycles.cluster_starts[cycles.clusters] = cycles.count


@helper
def combination_sweep(state: State, cycles: Cycles, order: int, pricing: int) -> bool:
    """In each cluster, make the best flip until none lowers the cost. Says whether any was made."""
    has_improved, cluster = False, 0
    while cluster < cycles.clusters:
        change, one, other = best_flip(state, cycles, cluster, order, pricing, False)
        if change < 0:
            toggle(state, cycles, one)
            toggle(state, cycles, other)
            has_improved = True
        else:
            cluster += 1
    return has_improved


@helper
def best_flip(
    state: State, cycles: Cycles, cluster: int, order: int, pricing: int, to_rival: bool
) -> tuple[int, int, int]:
    """The cheapest of a cluster's cycles and of the pairs among its first `order`: its cost, and the two."""
    first, best = signed(cycles.cluster_starts[cluster]), (2**62, NONE, NONE)
    for one in range(first, signed(cycles.cluster_starts[cluster + 1])):
        if to_rival and not cycles.label[one]:
            continue
        change = cost_of_flipping(state, row(cycles.bits_of, one), pricing)
        best = (change, one, NONE) if change < best[0] else best
        if one < first + order:
            toggle(state, cycles, one)
            for other in range(first, one):
                if not to_rival or cycles.label[one] != cycles.label[other]:
                    both = change + cost_of_flipping(state, row(cycles.bits_of, other), pricing)
                    best = (both, one, other) if both < best[0] else best
            toggle(state, cycles, one)
    return best


@helper
def toggle(state: State, cycles: Cycles, cycle: int) -> None:
    if cycle != NONE:
        for bit in row(cycles.bits_of, cycle):
            state.flipped[bit] = not state.flipped[bit]
            add(state.ever_flipped, bit)


@inlined
def cost_of_flipping(state: State, bits: Indices, pricing: int) -> int:
    """What flipping these bits adds to the cost."""
    flipped, change = state.flipped, 0
    if pricing == BY_QUBIT:
        for bit in bits:  # One at a time, since both bits of a qubit may be among them.
            change -= _cost_of_qubit(state, bit)
            flipped[bit] = not flipped[bit]
            change += _cost_of_qubit(state, bit)
        for bit in bits:
            flipped[bit] = not flipped[bit]
        return change
    costs = state.coupled if pricing == COUPLED else state.prior.fault_cost
    for bit in bits:
        change += -costs[bit] if flipped[bit] else costs[bit]
    return change


@inlined
def _cost_of_qubit(state: State, bit: int) -> int:
    """The cost of the Pauli on a bit's qubit; or of the bit, if it is a measurement's."""
    graph, costs, is_flipped = state.graph, state.prior.fault_cost, state.flipped[bit]
    if bit >= 2 * graph.qubits:
        return costs[bit] * is_flipped
    link = graph.partners_of.starts[bit]
    partner = graph.partners_of.items[link]
    without, both = costs[bit] * is_flipped, costs[graph.link_fault[link] if is_flipped else partner]
    # If no check sees the partner, it will take its cheaper value.
    if not len(row(graph.checks_of, partner)):
        return min(without, both)
    return both if state.flipped[partner] else without

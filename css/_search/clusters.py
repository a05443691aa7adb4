"""Growing a *cluster*: a set of checks, and of bits among which their events are to be explained.

A cluster starts at one check. It takes the bit of lowest belief that touches it, with that bit's checks, and
so on, eliminating as it goes. A bit that depends on those before it closes a cycle, which `cycles.py` keeps.
"""

import numpy as np
from jaxtyping import Int64

from css._bp.graph import Graph
from css._bp.prior import UNIT
from css._bp.state import State
from css._native.compiling import helper, inlined
from css._native.containers import IndexSet, Indices, add, clear, index_set, places, row, signed
from css._native.structs import Struct
from css._search import elimination
from css._search.cycles import Cycles, keep_cycle, new_cycles
from css._search.elimination import NONE, Elimination, add_row, is_solvable, reduce


class Clusters(Struct):
    """A cluster grows until it is solved, has the `wanted_cycles`, and has all beliefs below `reach`."""

    order: int  # of OSD
    matrix: Elimination
    cycles: Cycles
    heap: Int64[np.ndarray, " faults"]  # the columns that touch the cluster, each in the low half of its key
    queued: IndexSet  # all that have been in the heap
    taken_flips: IndexSet  # the columns taken that the hard decision flips
    solution: Indices
    covered: IndexSet  # the checks of the clusters so far
    heap_size: int = 0
    wanted_cycles: int = 0
    reach: int = 0
    most_checks: int = 0
    limit: int = 0  # It takes no bit with a belief above this.
    # Whether the columns are the faults that can occur, and not the bits. Only a prior with zeros needs that.
    over_faults: bool = False
    wants_rival: bool = False  # whether to grow on until a cycle flips an observable


def new_clusters(graph: Graph, order: int) -> Clusters:
    checks, faults = len(graph.family), len(graph.column)
    return Clusters(
        order,
        matrix=elimination.new_elimination(checks),
        cycles=new_cycles(graph),
        heap=np.zeros(faults + 1, np.int64),
        queued=index_set(faults),
        taken_flips=index_set(faults),
        solution=np.zeros(checks, np.uint32),
        covered=index_set(checks),
    )


@helper
def grow(state: State, clusters: Clusters, seed: int) -> bool:
    """Take columns until the cluster is solved and large enough. Says whether it is solved."""
    graph, matrix, cycles = state.graph, clusters.matrix, clusters.cycles
    transform = matrix.small_transform
    enough_cycles, lacks_rival = cycles.count + clusters.wanted_cycles, clusters.wants_rival
    clear(matrix.checks)
    clear(clusters.queued)
    clear(clusters.taken_flips)
    add_row(matrix, transform, seed, state.unsatisfied[seed])
    _queue_columns(state, clusters, seed)
    while clusters.heap_size and matrix.checks.count < clusters.most_checks:
        is_large_enough = clusters.heap[0] >= _key(clusters.reach, 0) and cycles.count >= enough_cycles
        if is_large_enough and not lacks_rival and is_solvable(matrix):
            break
        column = _pop(clusters)
        for check in row(graph.checks_of, column):
            if not matrix.checks.has[check]:
                if matrix.checks.count == transform.shape[1]:
                    transform = elimination.enlarged(transform)
                add_row(matrix, transform, check, state.unsatisfied[check])
                _queue_columns(state, clusters, check)
        own_row = reduce(matrix, transform, row(graph.checks_of, column))
        if state.flipped[column]:  # The cluster is solved afresh, so what this bit explained is open again.
            add(clusters.taken_flips, column)
            for word in elimination.words_of(matrix):
                matrix.target[word] ^= matrix.reduced[word]
        if own_row != NONE:
            elimination.make_pivot(matrix, transform, own_row, column)
        elif clusters.order or clusters.reach:
            lacks_rival &= keep_cycle(graph, cycles, matrix, column) == 0

    # A column that was not needed still closes a cycle for nothing, if the cluster has all its checks.
    is_solved = is_solvable(matrix)
    wants_cycles = is_solved and clusters.order > 0 and not clusters.wants_rival
    for key in clusters.heap[: clusters.heap_size if wants_cycles else 0]:
        checks, is_inside = row(graph.checks_of, key & 0xFFFFFFFF), True
        for check in checks:
            is_inside &= matrix.checks.has[check]
        if is_inside and reduce(matrix, transform, checks) == NONE:
            keep_cycle(graph, cycles, matrix, key & 0xFFFFFFFF)
    clusters.heap_size = 0
    return is_solved


@helper
def _queue_columns(state: State, clusters: Clusters, check: int) -> None:
    graph, odds = state.graph, state.prior.odds
    add(clusters.covered, check)
    for bit in row(graph.bits_of, check):
        belief = min(state.belief[bit], -1) if state.flipped[bit] else state.belief[bit]
        if (odds[bit] > 0 if clusters.over_faults else belief < clusters.limit) and add(clusters.queued, bit):
            _push(clusters, _key(belief, bit))
        if clusters.over_faults:
            for link in places(graph.partners_of, bit):
                mixed = graph.link_fault[link]
                if odds[mixed] > 0 and add(clusters.queued, mixed):
                    _push(clusters, _key(belief_of(state, mixed), mixed))


@inlined
def belief_of(state: State, column: int) -> int:
    """A bit's belief; or for a mixed fault, the lower of those of its bits."""
    mixed, parts = column - state.graph.bits, state.graph.parts
    if mixed < 0:
        return state.belief[column]
    return min(state.belief[parts[0, mixed]], state.belief[parts[1, mixed]])


@inlined
def _key(belief: int, column: int) -> int:
    """Beliefs are compared in steps of 1/16, so that rounding breaks no tie: the lower column comes first."""
    return (signed(belief) // (UNIT // 16) << 32) + column


@inlined
def _push(clusters: Clusters, key: int) -> None:
    heap, place = clusters.heap, clusters.heap_size
    clusters.heap_size += 1
    while place and heap[(place - 1) >> 1] > key:
        heap[place], place = heap[(place - 1) >> 1], (place - 1) >> 1
    heap[place] = key


@inlined
def _pop(clusters: Clusters) -> int:
    """Take the least key from the binary heap, and give its column."""
    clusters.heap_size -= 1
    heap, size, place = clusters.heap, clusters.heap_size, 0
    least, key = heap[0], heap[size]
    while 2 * place + 1 < size:
        child = 2 * place + 1 + (heap[2 * place + 2] < heap[2 * place + 1])
        if heap[child] >= key:
            break
        heap[place], place = heap[child], child
    heap[place] = key
    return least & 0xFFFFFFFF

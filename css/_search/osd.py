"""Ordered-statistics decoding (OSD): solve the checks exactly, on the bits that BP believes in most.

A cluster grows from each unsatisfied check until its bits can explain its events. So the work follows the
error and not the size of the model, as in localized statistics decoding (Hillmann and others,
arXiv:2406.18655), and every syndrome that some error gives is solved. A cluster also meets *cycles*: sets of
bits that flip no check. The *combination sweep* then flips any one or two that make the solution likelier.
"""

from css._bp.prior import IMPOSSIBLE, UNIT
from css._bp.state import awake_checks, flip
from css._native.compiling import inlined
from css._native.containers import add_all, clear, members
from css._search.clusters import belief_of, grow
from css._search.cycles import BY_FAULT, BY_QUBIT, COUPLED, combination_sweep, end_cluster
from css._search.elimination import list_pivots
from css._search.regions import reconsider
from css._search.search import IMPROVE, OVER_FAULTS, SKIPPED_FAMILY, UNSOLVED, Search

# The surprise past which a cluster is in doubt: when the likeliest error is sought, and the likeliest class.
_SURPRISE, _SURPRISE_FOR_CLASSES = 8 * UNIT, 4 * UNIT
# Rivals are sought among the bits with a belief below the first, and one more bit below the second.
_RIVAL_REACH, _RIVAL_LIMIT = 7 * UNIT, 11 * UNIT


def osd(search: Search, task: int) -> None:
    """Grow a cluster from each unsatisfied check, or for `IMPROVE` from each event; then improve them all."""
    state, clusters, cycles = search.state, search.clusters, search.clusters.cycles
    cycles.count, cycles.clusters, clusters.over_faults = 0, 0, task == OVER_FAULTS
    # A solved cluster grows on until it has OSD's `order` of cycles, and all the beliefs below `reach`.
    clusters.wanted_cycles, clusters.reach, clusters.limit = clusters.order, 0, IMPOSSIBLE // 2
    # Elimination takes the square of its size, and a cluster that only looks for cycles can stop anywhere.
    clusters.most_checks = 512 if task == IMPROVE else 2**31
    clear(clusters.covered)
    events = members(search.region.checks if search.attempts and search.options.is_local else state.fired)
    if task == IMPROVE and search.stages.class_sum and not state.graph.qubits:
        clusters.wanted_cycles, clusters.reach, clusters.limit = 0, _RIVAL_REACH, _RIVAL_LIMIT
        for check in events if search.options.is_local else events[:0]:
            if state.fired.has[check] and state.graph.family[check] >= search.first_required:
                reconsider(state, search.region, check)
    for family in range(1) if task == SKIPPED_FAMILY else range(search.first_required, 2):
        for check in events if task == IMPROVE else awake_checks(state, family):
            is_wanted = state.fired.has[check] if task == IMPROVE else state.unsatisfied[check]
            if is_wanted and state.graph.family[check] == family and not clusters.covered.has[check]:
                first_cycle, is_solved = cycles.count, grow(state, clusters, check)
                end_cluster(cycles, first_cycle, is_solved)
                if is_solved and task != IMPROVE:
                    _take_solution(search, task == UNSOLVED)

    _improve(search, task)


@inlined
def _improve(search: Search, task: int) -> None:
    """The combination sweep. A circuit gets one, which prices a bit by its prior given the other family."""
    state, clusters, cycles = search.state, search.clusters, search.clusters.cycles
    pricing = BY_FAULT if task == OVER_FAULTS else BY_QUBIT if state.graph.qubits else COUPLED
    # On a qubit, wrong z bits can draw the x bits into Y errors. With few events that decides the failure
    # rate, so there a first sweep ignores the partners.
    is_first = pricing == BY_QUBIT and state.fired.count <= search.options.few_events
    is_due = clusters.order > 0
    while is_due:
        has_improved = combination_sweep(state, cycles, clusters.order, BY_FAULT if is_first else pricing)
        # A flip on a qubit changes its partner's cost, so the sweep is repeated.
        is_due, is_first = is_first or (has_improved and pricing == BY_QUBIT), False


@inlined
def _take_solution(search: Search, may_doubt: bool) -> None:
    """Put the cluster's solution into the hard decision.

    Its *surprise* is the sum of the beliefs against the bits that it flips. A large one means that BP was not
    near a solution, and puts the cluster in doubt.
    """
    state, clusters, matrix = search.state, search.clusters, search.clusters.matrix
    for column in members(clusters.taken_flips):  # BP's own flips in the cluster are undone,
        flip(state, column)
    surprise = 0
    count = list_pivots(matrix, matrix.target, clusters.solution, 0)
    for column in clusters.solution[:count]:  # and those that the elimination has found are made.
        flip(state, column)
        surprise += max(belief_of(state, column), 0)
    # Under the sum over classes, later attempts show doubt by disagreeing.
    most = _SURPRISE_FOR_CLASSES if search.stages.class_sum else _SURPRISE
    if may_doubt and surprise > most and not (search.stages.class_sum and search.attempts):
        add_all(search.doubt, members(matrix.checks))

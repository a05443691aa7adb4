"""The state of one shot: its beliefs, its messages and its hard decision.

Between shots every array holds its *usual* value, the one that it has far from any event. A shot records what
it touches, and only that is put back. Beliefs and messages are *costs*: ln(P(0) / P(1)), in integers of which
`UNIT` make a nat. So a bit with a low belief is one that has probably flipped.
"""

import numpy as np
from jaxtyping import Bool, Float32, Float64, Int32, Int64, UInt32

from css._bp.graph import Graph
from css._bp.prior import IMPOSSIBLE, UNIT, Prior, new_prior, revise_faults
from css._native.compiling import helper, inlined
from css._native.containers import IndexSet, Indices, add, clear, index_set, members, places, row
from css._native.structs import Struct

_LARGEST_MESSAGE = 1024 * UNIT
# A bit with a belief below this wakes its checks.
WAKING = 7 * UNIT // 2
# A check that has never woken sends less than min-sum would, so that an event's region grows readily.
_USUAL_SHARE = 0.7


class State(Struct):
    """A bit's `belief` is the sum of `coupled`, `memory` and the messages of its checks."""

    graph: Graph
    prior: Prior
    scale: int  # of min-sum, in 256ths
    clip: int

    belief: Int32[np.ndarray, " bits"]
    message: Int32[np.ndarray, " edges"]
    memory: Int32[np.ndarray, " bits"]  # what relay adds to the prior
    coupled: Int32[np.ndarray, " bits"]  # the prior given the partners: the cost of `usual_odds` + `boost`
    boost: Float64[np.ndarray, " bits"]  # the sum of the terms that the partners have sent
    term: Float32[np.ndarray, " links"]  # what a bit has sent to a partner

    usual_odds: Float64[np.ndarray, " bits"]
    usual_cost: Int32[np.ndarray, " bits"]
    usual_belief: Int32[np.ndarray, " bits"]
    usual_message: Int32[np.ndarray, " checks"]
    usually_low: IndexSet  # the bits whose usual belief is low, as under erasure
    revised_low: IndexSet  # those that `revise` has made so

    fired: IndexSet  # the shot's events
    flipped: Bool[np.ndarray, " faults"]  # the hard decision, which is on bits except in `osd.py`
    unsatisfied: Bool[np.ndarray, " checks"]  # where the decision does not reproduce the events
    # The checks that the next sweep of each family updates. Every unsatisfied check is among them.
    is_awake: Bool[np.ndarray, " checks"]
    awake: UInt32[np.ndarray, "2 checks"]
    awake_count: Int64[np.ndarray, "2"]

    touched_checks: IndexSet
    touched_bits: IndexSet  # those with a boost or a memory, or a belief from outside
    ever_flipped: IndexSet
    senders: IndexSet  # the bits that have sent terms
    unsent: IndexSet  # the bits whose partners have not been told their latest belief

    # Scratch space, for a pass over many checks and for the update of one.
    visited_bits: IndexSet
    incoming: Int32[np.ndarray, " widest"]
    low_bits: Indices


def new_state(graph: Graph, scale: float, clip: float | None) -> State:
    bits, faults, checks = graph.bits, len(graph.column), len(graph.family)
    widest = int(np.diff(graph.bits_of.starts).max(initial=0)) + 1
    most_checks = int(np.diff(graph.checks_of.starts).max(initial=1))
    costs = "belief", "memory", "coupled", "usual_cost", "usual_belief"
    sets = "usually_low", "revised_low", "touched_bits", "senders", "unsent", "visited_bits"
    return State(
        graph,
        new_prior(graph),
        scale=round(256 * min(scale, 1024)),
        clip=int(min(_LARGEST_MESSAGE, IMPOSSIBLE // (4 * most_checks), UNIT * (clip or np.inf))),
        **{name: np.zeros(bits, np.int32) for name in costs},  # type: ignore[arg-type]
        **{name: index_set(bits) for name in sets},  # type: ignore[arg-type]
        message=np.zeros(len(graph.bits_of.items), np.int32),
        boost=np.zeros(bits),
        term=np.zeros(len(graph.link_fault), np.float32),
        usual_odds=np.zeros(bits),
        usual_message=np.zeros(checks, np.int32),
        fired=index_set(checks),
        flipped=np.zeros(faults, bool),
        unsatisfied=np.zeros(checks, bool),
        is_awake=np.zeros(checks, bool),
        awake=np.zeros((2, checks), np.uint32),
        awake_count=np.zeros(2, np.int64),
        touched_checks=index_set(checks),
        ever_flipped=index_set(faults),
        incoming=np.zeros(widest, np.int32),
        low_bits=np.zeros(widest, np.uint32),
    )


@helper
def set_usual_values(state: State) -> None:
    """Follow a new prior. A check's usual message is about its first under min-sum: its bits' least cost."""
    graph, prior, belief = state.graph, state.prior, state.belief
    for bit in range(graph.bits):
        belief[bit] = _set_usual_cost(state, bit)
    for check in range(len(graph.family)):
        least = IMPOSSIBLE
        for bit in row(graph.bits_of, check):
            least = min(least, prior.marginal_cost[bit])
        state.usual_message[check] = sent = min(int(least * _USUAL_SHARE) * state.scale >> 8, state.clip)
        for edge in places(graph.bits_of, check):
            state.message[edge] = sent
            belief[graph.bits_of.items[edge]] += sent
    clear(state.usually_low)
    clear(state.revised_low)
    for bit in range(graph.bits):
        state.usual_belief[bit] = belief[bit]
        if belief[bit] < WAKING:
            add(state.usually_low, bit)


@helper
def revise(state: State, bits: Indices, chances: Float64[np.ndarray, " _"]) -> None:
    """Give a few pure faults new probabilities. The usual messages stay, so no other bit is touched."""
    revise_faults(state.prior, bits, chances)
    clear(state.revised_low)
    for bit in bits:
        from_checks = state.usual_belief[bit] - state.usual_cost[bit]
        state.belief[bit] = state.usual_belief[bit] = _set_usual_cost(state, bit) + from_checks
        if state.belief[bit] < WAKING:
            add(state.revised_low, bit)


@inlined
def _set_usual_cost(state: State, bit: int) -> int:
    # The first family is decoded knowing nothing of the second. The second then hears of each likely bit of
    # the first, and may take the others for 0.
    prior, is_first = state.prior, state.graph.is_first[bit]
    state.usual_odds[bit] = prior.marginal[bit] if is_first else prior.alone[bit]
    cost = prior.marginal_cost[bit] if is_first else prior.alone_cost[bit]
    state.usual_cost[bit] = state.coupled[bit] = cost
    return cost


@inlined
def wake(state: State, check: int) -> None:
    if not state.is_awake[check]:
        family = state.graph.family[check]
        state.is_awake[check], state.awake[family, state.awake_count[family]] = True, check
        state.awake_count[family] += 1
        add(state.touched_checks, check)


@inlined
def awake_checks(state: State, family: int) -> Indices:
    return state.awake[family, : state.awake_count[family]]


@helper
def sleep_satisfied(state: State, family: int) -> bool:
    """Put a family's satisfied checks to sleep. Says whether that was all of them."""
    kept, awake = 0, awake_checks(state, family)
    for check in awake:
        state.is_awake[check], awake[kept] = state.unsatisfied[check], check
        kept += state.unsatisfied[check]
    state.awake_count[family] = kept
    return kept == 0


@helper
def flip(state: State, fault: int) -> None:
    """Change the hard decision on one bit."""
    state.flipped[fault] = not state.flipped[fault]
    add(state.ever_flipped, fault)
    for check in row(state.graph.checks_of, fault):
        state.unsatisfied[check] = not state.unsatisfied[check]
        wake(state, check)


@helper
def reset(state: State) -> None:
    """Put back the usual value of all that the shot has touched."""
    graph, belief, usual_belief, message = state.graph, state.belief, state.usual_belief, state.message
    bits = graph.bits_of.items
    for check in members(state.touched_checks):
        state.is_awake[check] = state.unsatisfied[check] = False
        usual = state.usual_message[check]
        for edge in places(graph.bits_of, check):
            message[edge], belief[bits[edge]] = usual, usual_belief[bits[edge]]
    for bit in members(state.touched_bits):
        belief[bit], state.coupled[bit] = usual_belief[bit], state.usual_cost[bit]
        state.memory[bit], state.boost[bit] = 0, 0
    for bit in members(state.senders):
        for link in places(graph.partners_of, bit):
            state.term[link] = 0
    for fault in members(state.ever_flipped):
        state.flipped[fault] = False
    state.awake_count[0] = state.awake_count[1] = 0
    for each in state.fired, state.touched_checks, state.touched_bits, state.senders, state.unsent:
        clear(each)
    clear(state.ever_flipped)

"""Local BP: joint min-sum that updates only the checks near a shot's trouble.

A check is *awake* or *asleep*. One that sleeps goes on sending its last message, or its usual one. A *sweep*
updates the awake checks of one family in turn, so with all of them awake it is layered min-sum. A bit whose
belief is low wakes its checks, and they join the sweep. Afterwards every satisfied check sleeps again. So a
sweep covers just the checks that low beliefs connect to an unsatisfied one, and what is solved rests.

An *iteration* takes each family in turn: a few sweeps, after which the coupling tells the other family.
"""

import math

import numpy as np

from css._bp.prior import IMPOSSIBLE, UNIT, cost_of
from css._bp.state import WAKING, State, awake_checks, flip, sleep_satisfied, wake
from css._native.compiling import helper, inlined
from css._native.containers import add, clear, members, places, row, signed
from css._native.structs import Struct

# A bit with a belief below this tells its partners, unless that changes their odds by less than this share.
_SENDING, _LEAST_CHANGE = 4 * UNIT, 0.2
# In relay's memory a belief is at most this far past its prior, so that no value is ruled out for good.
_MEMORY_SPAN = 10 * UNIT


class Leg(Struct):
    """Relay-BP runs BP in *legs*. In each, every bit's prior is mixed with its last belief by a new amount.

    A hash of these fields draws that *strength* of memory, from `low` to `high`.
    """

    seed: int
    number: int
    low: float
    high: float
    scale: int  # of min-sum, in 256ths


@helper
def begin(state: State) -> None:
    """Give the checks that fired their first messages, and take up the bits that are likely without them."""
    for check in members(state.fired):
        _clear_messages(state, check)
    for low in state.usually_low, state.revised_low:
        for bit in members(low):
            add(state.unsent, bit)
            _decide(state, bit)


@helper
def iterate(state: State, sweeps: int, leg: Leg, is_new_leg: bool) -> None:
    for family in range(2):
        couple(state)
        if leg.low or leg.high:  # Otherwise the leg has no memory.
            remember(state, family, leg)
        if is_new_leg:
            for check in awake_checks(state, family):
                _clear_messages(state, check)
        for _ in range(sweeps):
            sweep(state, family, leg.scale)
            if sleep_satisfied(state, family):
                break


@helper
def sweep(state: State, family: int, scale: int) -> None:
    graph, belief, message, incoming = state.graph, state.belief, state.message, state.incoming
    bits, flipped, low_bits, place = graph.bits_of.items, state.flipped, state.low_bits, 0
    while place < state.awake_count[family]:  # The list grows as bits wake their checks.
        check, place = state.awake[family, place], place + 1
        start = np.uint64(graph.bits_of.starts[check])
        size = np.uint64(graph.bits_of.starts[check + 1]) - start
        # The two least magnitudes among the incoming messages, and in the sign bit the parity of their signs.
        least, second, signs = IMPOSSIBLE, IMPOSSIBLE, -signed(state.fired.has[check])
        for slot in range(size):
            cost = signed(belief[bits[start + slot]]) - message[start + slot]
            incoming[slot], signs = cost, signs ^ cost
            second, least = min(second, max(least, abs(cost))), min(least, abs(cost))
        small, large = min(least * scale >> 8, state.clip), min(second * scale >> 8, state.clip)
        # No branch in this loop can be predicted, so it has none.
        count = np.uint64(0)
        for slot in range(size):
            cost, bit = signed(incoming[slot]), bits[start + slot]
            sign = (signs ^ cost) >> 63  # -1 or 0
            sent = ((large if abs(cost) == least else small) ^ sign) - sign
            message[start + slot], belief[bit], low_bits[count] = sent, cost + sent, bit
            count += np.uint64((cost + sent < _SENDING) | flipped[bit])
        for bit in low_bits[:count]:
            add(state.unsent, bit)
            _decide(state, bit)


@inlined
def _decide(state: State, bit: int) -> None:
    """Follow a new belief: with the hard decision, and by waking the bit's checks if it is low."""
    if (state.belief[bit] < 0) != state.flipped[bit]:
        flip(state, bit)
    elif state.belief[bit] < WAKING:
        for check in row(state.graph.checks_of, bit):
            wake(state, check)


@helper
def _clear_messages(state: State, check: int) -> None:
    bits, belief, message = state.graph.bits_of.items, state.belief, state.message
    sent = -state.usual_message[check] if state.fired.has[check] else state.usual_message[check]
    for edge in places(state.graph.bits_of, check):
        belief[bits[edge]] += sent - message[edge]
        message[edge] = sent


@helper
def couple(state: State) -> None:
    """Sum-product through the mixed faults: each bit with a low belief raises the odds of its partners.

    If a pair's weights are 1, a, b and a b + excess, and the first bit's checks give odds r against it, then
    the second's odds are b + excess / (r + a). That last term is what the first bit sends. A bit's `alone`
    odds are those with all its partners at 0. Its `marginal` odds, from which family 0 starts, hold each
    link's excess already.
    """
    graph, prior, term, boost = state.graph, state.prior, state.term, state.boost
    for bit in members(state.unsent):
        if state.belief[bit] < _SENDING:
            add(state.senders, bit)
            # The odds against the bit, from its checks alone.
            against = math.exp(max(evidence(state, bit) / UNIT, -30.0))
        elif state.senders.has[bit]:
            against = np.inf  # It takes its terms back.
        else:
            continue
        odds, alone = state.usual_odds[bit] + boost[bit], prior.alone[bit]
        is_marginal = state.usual_odds[bit] != alone
        for link in places(graph.partners_of, bit):
            excess, partner = prior.excess[link], graph.partners_of.items[link]
            own_share = is_marginal * excess + (term[graph.link_back[link]] if boost[bit] else 0)
            # This is a: the bit's own odds, less whatever they owe to this partner.
            without_partner = alone if graph.qubits else max(odds - own_share, alone)
            new = np.float32(excess / (against + without_partner))
            usual, change = state.usual_odds[partner], np.float64(new) - term[link]
            if abs(change) > _LEAST_CHANGE * (usual + boost[partner]):
                term[link], boost[partner] = new, boost[partner] + change
                cost = cost_of(max(usual + boost[partner], usual / 1000))  # An excess may be negative.
                state.belief[partner] += cost - state.coupled[partner]
                state.coupled[partner] = cost
                add(state.touched_bits, partner)
                _decide(state, partner)
    clear(state.unsent)


@inlined
def evidence(state: State, bit: int) -> int:
    """The sum of the messages that a bit has from its checks."""
    return signed(state.belief[bit]) - state.coupled[bit] - state.memory[bit]


@helper
def remember(state: State, family: int, leg: Leg) -> None:
    """Relay's memory: around the checks that are awake, move each bit's prior towards its belief."""
    graph, place = state.graph, 0
    while place < state.awake_count[family]:
        check, place = state.awake[family, place], place + 1
        for bit in row(graph.bits_of, check):
            if add(state.visited_bits, bit):
                belief, coupled = state.belief[bit], state.coupled[bit]
                if belief < WAKING:
                    for other in row(graph.checks_of, bit):
                        wake(state, other)
                past = min(max(belief, min(coupled, 0) - _MEMORY_SPAN), max(coupled, 0) + _MEMORY_SPAN)
                set_memory(state, bit, int(strength(leg, bit) * (past - coupled)))
    clear(state.visited_bits)


@inlined
def set_memory(state: State, bit: int, memory: int) -> None:
    state.belief[bit] += memory - state.memory[bit]
    state.memory[bit] = memory
    add(state.touched_bits, bit)


@inlined
def strength(leg: Leg, bit: int) -> float:
    of_leg = leg.number * 0x5851F42D4C957F2D + leg.seed * 0x14057B7EF767814F
    word = (signed(bit) * 0x2545F4914F6CDD1D) ^ of_leg
    word = (word ^ (word >> 29)) * 0x369DEA0F31A53F85
    return leg.low + (leg.high - leg.low) / 2**24 * ((word >> 38) & 0xFFFFFF)


@helper
def forget(state: State, check: int) -> None:
    """Wake a check to start again from nothing: with its first messages, and no memory in its bits."""
    wake(state, check)
    _clear_messages(state, check)
    for bit in row(state.graph.bits_of, check):
        set_memory(state, bit, 0)
        if state.senders.has[bit]:
            add(state.unsent, bit)

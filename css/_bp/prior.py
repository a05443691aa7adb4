"""A prior as the tables that compiled code reads.

A *cost* is a log-likelihood ratio, log(P(0) / P(1)), as an integer: `UNIT` of them make a nat. The prior is
centred on its likeliest error, the *baseline*, whose checks are taken out of each shot's events. So no fault
is likelier to occur than not, and a probability of 1 becomes a probability of 0.
"""

import numpy as np
from jaxtyping import Float32, Float64, Int32

from css._bp.graph import Graph
from css._native.compiling import helper, inlined
from css._native.containers import IndexSet, Indices, add, clear, index_set, places
from css._native.structs import Struct

UNIT = 1024
IMPOSSIBLE = 2**29  # the cost of probability 0, which no sum of messages can outweigh
# In 65,536ths of a unit: ln 2, and the log of the middle of each of 2,048 equal ranges from 1 to 2.
_LOG_OF_2 = round(2**16 * UNIT * np.log(2))
_LOG_OF_FRACTION = np.round(2**16 * UNIT * np.log1p((np.arange(2048) + 0.5) / 2048)).astype(np.int32)


class Prior(Struct):
    """Two linked bits have the weights 1, a, b and a b + `excess`, for 00, 10, 01 and 11.

    Here a and b are their odds `alone`, that is, with all their partners at 0. This is exact for a qubit. In
    a circuit it neglects that two mixed faults of one bit can cancel.
    """

    baseline: IndexSet
    odds: Float64[np.ndarray, " faults"]
    fault_cost: Int32[np.ndarray, " faults"]
    alone: Float64[np.ndarray, " bits"]
    excess: Float32[np.ndarray, " links"]
    marginal: Float64[np.ndarray, " bits"]  # the odds with nothing known of the partners
    alone_cost: Int32[np.ndarray, " bits"]
    marginal_cost: Int32[np.ndarray, " bits"]
    through_mixed: Float64[np.ndarray, "bits 2"]  # what the mixed faults add to `alone` and to `marginal`
    has_zeros: bool = False


def new_prior(graph: Graph) -> Prior:
    faults, bits = len(graph.column), graph.bits
    return Prior(
        baseline=index_set(faults),
        odds=np.zeros(faults),
        fault_cost=np.full(faults, IMPOSSIBLE, np.int32),
        alone=np.zeros(bits),
        excess=np.zeros(len(graph.link_fault), np.float32),
        marginal=np.zeros(bits),
        alone_cost=np.full(bits, IMPOSSIBLE, np.int32),
        marginal_cost=np.full(bits, IMPOSSIBLE, np.int32),
        through_mixed=np.zeros((bits, 2)),
    )


@inlined
def cost_of(odds: float) -> int:
    """Minus the logarithm, from the float's exponent and a table: several times quicker than `math.log`."""
    word = np.float64(odds).view(np.int64)
    cost = ((1023 - (word >> 52)) * _LOG_OF_2 - _LOG_OF_FRACTION[(word >> 41) & 2047] + 2**15) >> 16
    return cost if odds > 0 else IMPOSSIBLE


@helper
def set_prior(graph: Graph, prior: Prior, values: Float64[np.ndarray, " _"]) -> None:
    """Fill in the tables from each qubit's table Q[x, z], flattened, and then `Problem.probabilities`."""
    odds, qubits = prior.odds, graph.qubits
    clear(prior.baseline)
    prior.has_zeros = False
    for qubit in range(qubits):
        start, likeliest = 4 * qubit, 0  # A Pauli is numbered 2x + z. A tie goes to the first of I, X, Z, Y.
        for pauli in 2, 1, 3:
            likeliest = pauli if values[start + pauli] > values[start + likeliest] else likeliest
        for pauli, fault in (2, qubit), (1, qubits + qubit), (3, graph.bits + qubit):
            chance = _rounded(values[start + (pauli ^ likeliest)])
            _set_fault(prior, fault, chance / _rounded(values[start + likeliest]), pauli == likeliest)
    for fault in range(2 * qubits, len(odds) - qubits):
        chance = _rounded(values[2 * qubits + graph.column[fault]])
        _set_fault(prior, fault, min(chance, 1 - chance) / max(chance, 1 - chance), chance > 0.5)

    for bit in range(graph.bits):
        alone = marginal = own = odds[bit]
        for link in places(graph.partners_of, bit):
            other, mixed = odds[graph.partners_of.items[link]], odds[graph.link_fault[link]]
            if qubits:
                prior.excess[link], marginal = mixed - own * other, (own + mixed) / (1 + other)
            else:  # The mixed fault and the partner's pure one can occur together, and flip this bit alone.
                prior.excess[link] = mixed * (1 - own * own) * (1 - other * other)
                alone, marginal = alone + mixed * other, marginal + mixed
        prior.through_mixed[bit, 0], prior.through_mixed[bit, 1] = alone - own, marginal - own
        _set_odds(prior.alone, prior.alone_cost, bit, min(alone, 1.0))
        _set_odds(prior.marginal, prior.marginal_cost, bit, min(marginal, 1.0))


@helper
def revise_faults(prior: Prior, bits: Indices, chances: Float64[np.ndarray, " _"]) -> None:
    """Give some pure faults other probabilities. The effect on their partners, of second order, is left out.

    The prior that was set must have no probability of 0, and none above a half.
    """
    clear(prior.baseline)
    least = 1.0
    for place in range(len(bits)):
        bit, chance = bits[place], _rounded(chances[place])
        own = min(chance, 1 - chance) / max(chance, 1 - chance)
        alone = min(own + prior.through_mixed[bit, 0], 1.0)
        marginal = min(own + prior.through_mixed[bit, 1], 1.0)
        prior.odds[bit], prior.fault_cost[bit], least = own, cost_of(own), min(least, own)
        prior.alone[bit], prior.alone_cost[bit] = alone, cost_of(alone)
        prior.marginal[bit], prior.marginal_cost[bit] = marginal, cost_of(marginal)
        if chance > 0.5:
            add(prior.baseline, bit)
    prior.has_zeros = least == 0


@inlined
def _rounded(chance: float) -> float:
    """To float32 where that is harmless, so that a prior gives the same answer after passing through JAX."""
    return np.float64(np.float32(chance)) if 1e-30 < chance < 0.999 else chance


@inlined
def _set_fault(prior: Prior, fault: int, odds: float, is_in_baseline: bool) -> None:
    _set_odds(prior.odds, prior.fault_cost, fault, odds)
    prior.has_zeros |= odds == 0
    if is_in_baseline:
        add(prior.baseline, fault)


@inlined
def _set_odds(
    odds: Float64[np.ndarray, " _"], costs: Int32[np.ndarray, " _"], index: int, new: float
) -> None:
    if odds[index] != new:  # Most entries are those of the shot before, and a logarithm is slow.
        odds[index], costs[index] = new, cost_of(new)

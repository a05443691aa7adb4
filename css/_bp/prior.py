"""A prior as the tables that compiled code reads.

A *cost* is a log-likelihood ratio, log(P(0) / P(1)), as an integer: `UNIT` of them make a nat. The prior is
centred on its likeliest error, the *baseline*, whose checks are taken out of each shot's events. So no fault
is likelier to occur than not, and a probability of 1 becomes a probability of 0.
"""

import math

import numpy as np
from jaxtyping import Float32, Float64, Int32

from css._bp.graph import Graph
from css._native.compiling import helper, inlined
from css._native.containers import IndexSet, add, clear, index_set, places
from css._native.structs import Struct

UNIT = 1024
IMPOSSIBLE = 2**29  # the cost of probability 0, which no sum of messages can outweigh


class Prior(Struct):
    """Two linked bits have the weights 1, a, b and a b + `excess`, for 00, 10, 01 and 11.

    Here a and b are their odds `alone`, that is, with all their partners at 0. This is exact for a qubit. In
    a circuit it neglects that two mixed faults of one bit can cancel.
    """

    baseline: IndexSet
    has_zeros: bool
    odds: Float64[np.ndarray, " faults"]
    fault_cost: Int32[np.ndarray, " faults"]
    alone: Float64[np.ndarray, " bits"]
    excess: Float32[np.ndarray, " links"]
    marginal: Float64[np.ndarray, " bits"]  # the odds with nothing known of the partners
    alone_cost: Int32[np.ndarray, " bits"]
    marginal_cost: Int32[np.ndarray, " bits"]
    through_mixed: Float64[np.ndarray, "bits 2"]  # what the mixed faults add to `alone` and to `marginal`


def new_prior(graph: Graph) -> Prior:
    faults, bits = len(graph.column), graph.bits
    return Prior(
        baseline=index_set(faults),
        has_zeros=False,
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
    return math.floor(0.5 - UNIT * math.log(odds)) if odds > 0 else IMPOSSIBLE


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
        _set_chance(prior, fault, values[2 * qubits + graph.column[fault]])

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
        _set_bit(prior, bit, alone, marginal)


@inlined
def revise_fault(prior: Prior, bit: int, chance: float) -> None:
    """Give a pure fault another probability. The effect on its partners is of second order, and left out."""
    _set_chance(prior, bit, chance)
    own = prior.odds[bit]
    _set_bit(prior, bit, own + prior.through_mixed[bit, 0], own + prior.through_mixed[bit, 1])


@inlined
def _set_bit(prior: Prior, bit: int, alone: float, marginal: float) -> None:
    if alone == prior.odds[bit]:
        prior.alone[bit], prior.alone_cost[bit] = alone, prior.fault_cost[bit]
    else:
        _set_odds(prior.alone, prior.alone_cost, bit, min(alone, 1.0))
    _set_odds(prior.marginal, prior.marginal_cost, bit, min(marginal, 1.0))


@inlined
def _set_chance(prior: Prior, fault: int, chance: float) -> None:
    chance = _rounded(chance)
    _set_fault(prior, fault, min(chance, 1 - chance) / max(chance, 1 - chance), chance > 0.5)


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

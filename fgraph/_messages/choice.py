"""Which way of storing messages decodes a graph fastest."""

from fgraph._messages.linear import AbstractLinear
from fgraph._messages.odds import Odds
from fgraph._messages.weights import PlainWeights, WideWeights
from fgraph._model.network import Network
from fgraph._numerics.wide import WIDE


def algebra_for(network: Network, lanes: int) -> AbstractLinear:
    if network.binary:
        return Odds()
    return WideWeights() if lanes == 1 and is_wide(network) else PlainWeights()


def is_wide(network: Network) -> bool:
    """Whether the average message is long enough to fill the processor's vectors by itself."""
    return sum(wiring.rows * (wiring.states - WIDE) for wiring in network.wirings) >= 0

"""What a kind of factor does in a batch on a non-binary graph, where a message is a weight for each state."""

from jaxtyping import Array, Float, PyTree

from fgraph._factors.odds_kernel import OddsKernel, divided
from fgraph._numerics.semiring import log_sum_exp
from fgraph._numerics.weights import Weights, as_logs, from_logs
from fgraph._numerics.wide import states_first, states_last
from fgraph._wiring.blocks import Block


class WeightsKernel(OddsKernel):
    """The default kernel, by way of logs. A kernel that `saturates` sends weights of at least 1."""

    def send(self, parameters: PyTree[Array], product: Weights, own: Weights | None, block: Block) -> Weights:
        return from_logs(self.kind._send(parameters, as_logs(divided(product, own)), log_sum_exp, block))

    def send_wide(
        self, parameters: PyTree[Array], incoming: Float[Array, "rows states"], block: Block
    ) -> Float[Array, "rows states"]:
        """`send` for one shot on a wide alphabet, whose messages have their states last."""
        return states_last(self.send(parameters, states_first(incoming), None, block))

    def belief(
        self, parameters: PyTree[Array], incoming: Weights, block: Block
    ) -> Float[Array, "... factors lanes"]:
        return self.kind._belief(parameters, as_logs(incoming), block)

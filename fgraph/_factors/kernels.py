"""What a kind of factor does in a batch. These defaults convert to logs and back."""

import dataclasses
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Shaped

from fgraph._numerics import odds, weights
from fgraph._numerics.semiring import ZERO, finite, is_zero, log_sum_exp, normalized
from fgraph._numerics.weights import Weights
from fgraph._numerics.wide import states_first, states_last
from fgraph._numerics.xla import larger
from fgraph._wiring.blocks import Block

if TYPE_CHECKING:
    from fgraph._factors.base import AbstractFactors

# In relay's memory a log-belief is at most this far below its prior, so that no state is ruled out for good.
MEMORY_SPAN = 10.0

Rows = Float[Array, "rows lanes"]
WideRows = Float[Array, "rows states"]
Beliefs = Float[Array, "... factors lanes"]


@dataclasses.dataclass(frozen=True)
class OddsKernel:
    """The kernel on a binary graph, where a message is odds. A fast one overrides what it can do better.

    The incoming messages are `product / own`: the variables' beliefs over the block's own last messages. If
    `own` is None, `product` already leaves those out.
    """

    kind: "AbstractFactors"
    # Whether `send` itself keeps its odds between `least_doubt` and its inverse.
    saturates: ClassVar[bool] = False

    def load(self, parameters: Shaped[Array, "... _ _"]) -> Shaped[Array, "... _ _"]:
        """The group's parameters, in the form that this kernel reads."""
        return parameters

    def load_values(self, values: Shaped[Array, "... _ _"]) -> Shaped[Array, "... _ _"]:
        """`load` for the values that a shot supplies, such as weights in place of log-weights."""
        return self.kind._convert(values)

    def unload(self, parameters: Shaped[Array, "... _ _"]) -> Shaped[Array, "... _ _"]:
        return parameters

    def send(self, parameters: PyTree[Array], product: Rows, own: Rows | None, block: Block) -> Rows:
        incoming = odds.as_logs(divided(product, own))
        return odds.from_logs(normalized(self.kind._send(parameters, incoming, log_sum_exp, block)))

    def belief(self, parameters: PyTree[Array], incoming: Rows, block: Block) -> Beliefs:
        return self.kind._belief(parameters, odds.as_logs(incoming), block)

    def remember(self, prior: Float[Array, "... _ _"], belief: Beliefs, strength: Rows) -> Beliefs:
        """Relay's memory: prior^(1 - strength) * belief^strength, within `MEMORY_SPAN`.

        The prior and the result are as `load` gives them.
        """
        prior = normalized(finite(prior).reshape(-1, *prior.shape[-2:]))
        logs = larger(jnp.log(belief).reshape(-1, *belief.shape[-2:]), prior - MEMORY_SPAN)
        return jnp.where(is_zero(prior), ZERO, prior + strength * (logs - prior)).reshape(belief.shape)


class WeightsKernel(OddsKernel):
    """The same on any other graph, with a weight for each state. If it `saturates`, those are at least 1."""

    def send(self, parameters: PyTree[Array], product: Weights, own: Weights | None, block: Block) -> Weights:
        incoming = weights.as_logs(divided(product, own))
        return weights.from_logs(self.kind._send(parameters, incoming, log_sum_exp, block))

    def send_wide(self, parameters: PyTree[Array], incoming: WideRows, block: Block) -> WideRows:
        """`send` for one shot on a wide alphabet, whose messages have their states last."""
        return states_last(self.send(parameters, states_first(incoming), None, block))

    def belief(self, parameters: PyTree[Array], incoming: Weights, block: Block) -> Beliefs:
        return self.kind._belief(parameters, weights.as_logs(incoming), block)


def divided(product: Rows, own: Rows | None) -> Rows:
    return product if own is None else product / own

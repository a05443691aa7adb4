"""What a kind of factor does on a binary graph, where a message is one number."""

import dataclasses
from typing import Any, ClassVar, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Shaped

from fgraph._numerics.odds import as_logs, clipped, from_logs, largest_llr, no_nan
from fgraph._numerics.semiring import Plus, log_sum_exp, normalized, remembered
from fgraph._wiring.blocks import Block

Rows = Float[Array, "rows lanes"]


class InLogs(Protocol):
    """What every group of factors can do in log-weights. `AbstractFactors` documents these methods."""

    def _convert(self, values: Array) -> Array: ...
    def _send(self, parameters: Any, incoming: Array, plus: Plus, block: Block) -> Array: ...
    def _belief(self, parameters: Any, incoming: Array, block: Block) -> Array: ...


@dataclasses.dataclass(frozen=True)
class OddsKernel:
    """The default kernel, which converts to logs and back. A fast one overrides what it can do better.

    The incoming messages are `product / own`: the variables' beliefs over the block's own last messages. If
    `own` is None, `product` already leaves those out.
    """

    kind: InLogs
    # Whether `send` itself keeps its odds between `least_doubt` and its inverse.
    saturates: ClassVar[bool] = False

    @property
    def in_llrs(self) -> bool:
        """Whether a layered group of this kind holds LLRs in place of odds, and calls `send_llrs`."""
        return False

    def load(self, parameters: Shaped[Array, "... _ _"]) -> Shaped[Array, "... _ _"]:
        """The group's parameters, in the form that this kernel reads."""
        return parameters

    def load_values(self, values: Shaped[Array, "... _ _"]) -> Shaped[Array, "... _ _"]:
        """`load` for the values that a shot supplies, such as weights in place of log-weights."""
        return self.kind._convert(values)

    def unload(self, parameters: Shaped[Array, "... _ _"]) -> Shaped[Array, "... _ _"]:
        return parameters

    def send(self, parameters: PyTree[Array], product: Rows, own: Rows | None, block: Block) -> Rows:
        incoming = as_logs(divided(product, own))
        return from_logs(normalized(self.kind._send(parameters, incoming, log_sum_exp, block)))

    def send_llrs(self, parameters: PyTree[Array], incoming: Rows, block: Block) -> Rows:
        """`send` from and to LLRs. The results are clipped to `largest_llr`."""
        odds = self.send(parameters, jnp.exp(incoming), None, block)
        return clipped(jnp.log(no_nan(odds)), largest_llr(incoming.dtype))

    def belief(
        self, parameters: PyTree[Array], incoming: Rows, block: Block
    ) -> Float[Array, "... factors lanes"]:
        return self.kind._belief(parameters, as_logs(incoming), block)

    def remember(
        self,
        prior: Float[Array, "... _ _"],
        belief: Float[Array, "... rows lanes"],
        strength: Rows,
        span: float,
    ) -> Float[Array, "... rows lanes"]:
        """Relay's memory: `prior`, as `load` gives it, blended with the belief. See `remembered`."""
        return remembered(prior, belief, strength, span)


def divided(product: Rows, own: Rows | None) -> Rows:
    return product if own is None else product / own

"""What a kind of factor does on a binary graph, where a message is one number."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Shaped

from fgraph._numerics.odds import as_logs, clipped, from_logs, largest_ratio, no_nan
from fgraph._numerics.semiring import Plus, log_sum_exp, normalized, remembered
from fgraph._wiring.blocks import Block

Rows = Float[Array, "rows lanes"]


# From what a group hears in its first slots, all of its messages.
Finish = Callable[[Rows], Rows]
# From its blocks' parameters and what they hear in their other slots: the first messages, and the finish.
Halves = Callable[[Sequence[PyTree[Array]], Rows, Sequence[Block]], tuple[Rows, Finish]]


class InLogs(Protocol):
    """What every group of factors can do in log-weights. `AbstractFactors` documents these methods."""

    def _convert(self, values: Array) -> Array: ...
    def _send(self, parameters: Any, heard: Array, plus: Plus, block: Block) -> Array: ...
    def _belief(self, parameters: Any, heard: Array, block: Block) -> Array: ...


@dataclasses.dataclass(frozen=True)
class OddsKernel:
    """The kernel that serves any kind, by way of logs. A fast one overrides what it can do better.

    A block hears `product / own` at each of its rows, or `product` if `own` is None.
    """

    kind: InLogs
    # Whether `send` itself keeps its odds within `least_doubt`.
    saturates: ClassVar[bool] = False

    @property
    def in_ratios(self) -> bool:
        """Whether its layers hold the logs of odds, and call `send_ratios`."""
        return False

    def load(self, parameters: Shaped[Array, "... _ _"]) -> Shaped[Array, "... _ _"]:
        """The group's parameters, in the form that this kernel reads."""
        return parameters

    def load_values(self, values: Shaped[Array, "... _ _"]) -> Shaped[Array, "... _ _"]:
        """`load` for what a shot supplies."""
        return self.kind._convert(values)

    def unload(self, parameters: Shaped[Array, "... _ _"]) -> Shaped[Array, "... _ _"]:
        return parameters

    def send(self, parameters: PyTree[Array], product: Rows, own: Rows | None, block: Block) -> Rows:
        heard = as_logs(divided(product, own))
        return from_logs(normalized(self.kind._send(parameters, heard, log_sum_exp, block)))

    def send_ratios(self, parameters: PyTree[Array], heard: Rows, block: Block) -> Rows:
        """`send` from and to the logs of odds. What it sends has saturated."""
        odds = self.send(parameters, jnp.exp(heard), None, block)
        return clipped(jnp.log(no_nan(odds)), largest_ratio(heard.dtype))

    def halves(self) -> Halves | None:
        """A way to send in two halves, if the kind has one."""
        return None

    def belief(
        self, parameters: PyTree[Array], heard: Rows, block: Block
    ) -> Float[Array, "... factors lanes"]:
        return self.kind._belief(parameters, as_logs(heard), block)

    def remember(
        self,
        prior: Float[Array, "... _ _"],
        belief: Float[Array, "... rows lanes"],
        strength: Rows,
        span: float,
    ) -> Float[Array, "... rows lanes"]:
        """Loaded parameters that blend a table with its belief."""
        return remembered(prior, belief, strength, span)


def divided(product: Rows, own: Rows | None) -> Rows:
    return product if own is None else product / own

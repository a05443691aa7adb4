"""What a kind of factor does on a binary graph, where a message is one number."""

import dataclasses
from typing import TYPE_CHECKING, ClassVar

from jaxtyping import Array, Float, PyTree, Shaped

from fgraph._numerics.odds import as_logs, from_logs
from fgraph._numerics.semiring import log_sum_exp, normalized, remembered
from fgraph._wiring.blocks import Block

if TYPE_CHECKING:
    from fgraph._factors.base import AbstractFactors

Rows = Float[Array, "rows lanes"]


@dataclasses.dataclass(frozen=True)
class OddsKernel:
    """The kernel that serves any kind, by way of logs. A fast one overrides what it can do better.

    A block hears `product / own` at each of its rows, or `product` if `own` is None.
    """

    kind: "AbstractFactors"
    # Whether `send` itself keeps its odds within `least_doubt`.
    saturates: ClassVar[bool] = False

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

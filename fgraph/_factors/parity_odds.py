"""The fast kernel of parity checks on bits."""

import math
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp

from fgraph._factors.doubts import all_but_one
from fgraph._factors.odds_kernel import OddsKernel, Rows
from fgraph._numerics.odds import is_certain, least_doubt
from fgraph._numerics.xla import fence, larger
from fgraph._wiring.blocks import Block

if TYPE_CHECKING:
    from fgraph._factors.parity import Checks, Parity


class ParityOdds(OddsKernel):
    kind: "Parity"
    saturates: ClassVar[bool] = True

    def send(self, parameters: "Checks", product: Rows, own: Rows | None, block: Block) -> Rows:
        kind, above, below = self.kind, product, 1.0 if own is None else own
        likelier = jnp.greater(above, below)
        doubts = jnp.where(likelier, jnp.negative(below), above) / jnp.where(likelier, above, below)
        doubts = fence(block.variables.pad(doubts, 0).reshape(block.count, block.width, -1))

        even, odd, flipped = all_but_one(doubts, kind.rule == "sum_product")
        least = least_doubt(odd.dtype)
        if kind.scale != 1:
            doubt = odd / even
            even, odd = (
                jnp.ones_like(odd),
                jnp.where(is_certain(doubt), 0, jnp.exp(kind.scale * jnp.log(doubt))),
            )
        odd = larger(odd, least if kind.clip is None else even * max(least, math.exp(-kind.clip)))
        likelier = flipped ^ parameters.syndrome[:, None, None]
        # Reshaping inside the fence would put a division of indices into the innermost loop.
        odds = fence(jnp.where(likelier, even, odd) / jnp.where(likelier, odd, even))
        return odds.reshape(block.count * block.width, -1)

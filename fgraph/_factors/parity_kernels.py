"""The fast kernels of parity checks in a batch."""

import functools
import math
from typing import Any, ClassVar, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from fgraph._factors.odds_kernel import InLogs, OddsKernel, Rows, divided
from fgraph._factors.parity_rule import check_messages, odd_signs, weakest_and_rest
from fgraph._factors.weights_kernel import WeightsKernel
from fgraph._numerics.floats import bits_of
from fgraph._numerics.odds import is_certain, largest_llr, least_doubt
from fgraph._numerics.weights import Weights
from fgraph._numerics.xla import fence, fold, larger, smaller
from fgraph._wiring.blocks import Block


class Checks(NamedTuple):
    """The syndrome of a block's checks, and any map from states to bits of each slot, and array of scales."""

    syndrome: Bool[Array, "factors _"]
    bits: Bool[Array, "states slots factors 1"] | None
    scales: Float[Array, "_ 1"] | None = None


class CheckRule(InLogs, Protocol):
    """The keywords of `Parity` that approximate its messages."""

    rule: str
    scale: float
    clip: float | None


class ParityOdds(OddsKernel):
    """The check update on bits, by way of doubts (see `parity_rule.py`)."""

    kind: CheckRule
    saturates: ClassVar[bool] = True

    @property
    def in_llrs(self) -> bool:
        return self.kind.rule == "min_sum"

    def send(self, parameters: Checks, product: Rows, own: Rows | None, block: Block) -> Rows:
        kind, lanes = self.kind, product.shape[-1]
        doubts = block.variables.pad(_doubts(product, 1.0 if own is None else own), 0)
        doubts = fence(doubts.reshape(block.tiles, block.width, -1))

        syndrome = _syndrome(parameters, block, lanes).reshape(block.tiles, 1, -1)
        even, odd, likelier = check_messages(doubts, syndrome, kind.rule == "sum_product")
        least = least_doubt(odd.dtype)
        scale = self._scale(parameters, block, lanes, (block.tiles, *[1] * (odd.ndim - 2), -1))
        if scale is not None:
            doubt = odd / even
            even, odd = jnp.ones_like(odd), jnp.where(is_certain(doubt), 0, jnp.exp(scale * jnp.log(doubt)))
        odd = larger(odd, least if kind.clip is None else even * max(least, math.exp(-kind.clip)))
        # Reshaping inside the fence would put a division of indices into the innermost loop.
        return fence(jnp.where(likelier, even, odd) / jnp.where(likelier, odd, even)).reshape(-1, lanes)

    def send_llrs(self, parameters: Checks, incoming: Rows, block: Block) -> Rows:
        kind, lanes, largest = self.kind, incoming.shape[-1], largest_llr(incoming.dtype)
        if block.width == 1:
            return super().send_llrs(parameters, incoming, block)
        scale = self._scale(parameters, block, lanes, (-1,))

        def approximate(size: Array) -> Array:
            size = size if scale is None else jnp.where(size > 0.8 * largest, largest, scale * size)
            return smaller(size, min(largest, kind.clip or largest))

        llrs = incoming.reshape(block.width, -1)
        least, second = weakest_and_rest(
            llrs, smaller, larger, lambda sizes: functools.reduce(smaller, sizes)
        )
        # An LLR is negative if 0 is likelier. `least` is made negative if the likelier values fail the check.
        unsatisfied = odd_signs(llrs) ^ (block.width % 2 == 1) ^ _syndrome(parameters, block, lanes).ravel()
        least, second = fence(jnp.where(unsatisfied, -least, least)), fence(approximate(second))
        size = jnp.where(jnp.abs(llrs) == jnp.abs(least), second, approximate(jnp.abs(least)))
        return fence(jnp.where(bits_of(llrs) ^ bits_of(least) < 0, -size, size)).reshape(-1, lanes)

    def _scale(self, parameters: Checks, block: Block, lanes: int, shape: tuple[int, ...]) -> Any:
        """The scale: None for 1, a number, or an array of this shape over the checks and lanes."""
        if parameters.scales is None:
            return None if self.kind.scale == 1 else self.kind.scale
        return jnp.broadcast_to(parameters.scales, (block.count, lanes)).reshape(shape)


class ParityWeights(WeightsKernel):
    """The check update on any alphabet: sum each message into the odds of the bit read, then `ParityOdds`."""

    kind: CheckRule
    saturates: ClassVar[bool] = True

    def send(self, parameters: Checks, product: Weights, own: Weights | None, block: Block) -> Weights:
        incoming = divided(product, own)
        bits = (
            np.arange(2)[:, None, None] == 1
            if parameters.bits is None
            else fence(block.flatten(parameters.bits))
        )
        bits = bits[: len(incoming)]
        one, zero = (fold(jnp.add, jnp.where(bits == bit, incoming, 0)) for bit in (True, False))
        odds = ParityOdds(self.kind).send(parameters, one, jnp.where(one + zero > 0, zero, 1), block)
        return larger(jnp.where(bits, odds, 1 / odds), 1.0)


def _doubts(above: Rows, below: Float[ArrayLike, "..."]) -> Rows:
    """The doubts of the odds `above / below`."""
    likelier = jnp.greater(above, below)
    return jnp.where(likelier, jnp.negative(below), above) / jnp.where(likelier, above, below)


def _syndrome(parameters: Checks, block: Block, lanes: int) -> Bool[Array, "factors _"]:
    return jnp.broadcast_to(parameters.syndrome, (block.count, lanes))

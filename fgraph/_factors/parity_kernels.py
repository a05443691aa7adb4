"""The fast kernels of parity checks in a batch."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from fgraph._factors.odds_kernel import Finish, Halves, InLogs, OddsKernel, Rows, divided
from fgraph._factors.parity_rule import (
    UNROLLED_WIDTH,
    Slots,
    check_messages,
    odd_signs,
    total_doubt,
    weakest_and_rest,
)
from fgraph._factors.weights_kernel import WeightsKernel
from fgraph._numerics.floats import bits_of
from fgraph._numerics.odds import is_certain, largest_llr, least_doubt
from fgraph._numerics.weights import Weights
from fgraph._numerics.xla import fence, fold, larger, smaller
from fgraph._wiring.blocks import Block


class Checks(NamedTuple):
    """The syndrome of a block's checks, and the map from states to bits of each slot, if there is one."""

    syndrome: Bool[Array, "factors _"]
    bits: Bool[Array, "states slots factors 1"] | None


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
        if kind.scale != 1:
            doubt = odd / even
            even, odd = (
                jnp.ones_like(odd),
                jnp.where(is_certain(doubt), 0, jnp.exp(kind.scale * jnp.log(doubt))),
            )
        odd = larger(odd, least if kind.clip is None else even * max(least, math.exp(-kind.clip)))
        # Reshaping inside the fence would put a division of indices into the innermost loop.
        return fence(_odds(even, odd, likelier)).reshape(-1, lanes)

    def send_llrs(self, parameters: Checks, incoming: Rows, block: Block) -> Rows:
        kind, lanes, largest = self.kind, incoming.shape[-1], largest_llr(incoming.dtype)
        if block.width == 1:
            return super().send_llrs(parameters, incoming, block)

        def approximate(size: Array) -> Array:
            size = size if kind.scale == 1 else jnp.where(size > 0.8 * largest, largest, kind.scale * size)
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

    def halves(self) -> Halves | None:
        exact = (self.kind.rule, self.kind.scale, self.kind.clip) == ("sum_product", 1, None)
        return _send_first if exact else None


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


def _send_first(parameters: Sequence[Checks], incoming: Rows, blocks: Sequence[Block]) -> tuple[Rows, Finish]:
    """The exact check update in two halves: see `Halves`."""
    # Each kernel takes time to compile, so what does not depend on the width is done for all blocks at once.
    lanes, least = incoming.shape[-1], least_doubt(incoming.dtype)
    counts = [block.count * lanes for block in blocks]
    sizes = [(block.width - 1) * count for block, count in zip(blocks, counts, strict=True)]
    flat, starts = fence(_doubts(incoming.ravel(), 1.0)), np.cumsum([0, *sizes]).tolist()
    doubts = [
        flat[start:stop].reshape(-1, count)
        for start, stop, count in zip(starts, starts[1:], counts, strict=False)
    ]

    def summary(start: int, count: int, slots: Slots) -> tuple[Array, Array]:
        """Of a check's other slots: the largest doubt, signed by their parity, and the rest's total."""
        if len(slots) <= UNROLLED_WIDTH:
            # Slices of `flat` are read in place, whereas XLA would copy the block.
            slots = [flat[start + row * count : start + (row + 1) * count] for row in range(len(slots))]
            slots += [jnp.zeros(count)] * (2 - len(slots))
        top, rest = weakest_and_rest(slots, larger, smaller, total_doubt)
        return fence(jnp.where(odd_signs(slots), -top, top)), fence(rest)

    summaries = map(summary, starts, counts, doubts)
    signed_tops, rests = (fence(jnp.concatenate(parts)) for parts in zip(*summaries, strict=True))
    flipped, tops = bits_of(signed_tops) < 0, jnp.abs(signed_tops)
    one_bit_each = all(each.syndrome.size == 1 for each in parameters)
    if one_bit_each and len(blocks) < sum(block.count for block in blocks):  # All checks share one bit.
        flipped ^= parameters[0].syndrome.ravel()
    else:
        syndrome = jnp.concatenate([_syndrome(*each, lanes) for each in zip(parameters, blocks, strict=True)])
        flipped ^= fence(syndrome).ravel()
    to_first = fence(_odds(1 + tops * rests, larger(tops + rests, least), flipped))

    def finish(incoming: Rows) -> Rows:
        firsts = _doubts(incoming.ravel(), 1.0)
        firsts = fence(jnp.where(flipped, -firsts, firsts))
        by_check = to_first, signed_tops, rests, firsts, fence(total_doubt([tops, firsts]))
        pieces = []
        for slots, sent, top, rest, first, both in zip(
            doubts, *(jnp.split(part, np.cumsum(counts[:-1])) for part in by_check), strict=True
        ):
            # As in `check_messages`, a slot is removed from a total without the largest doubt.
            is_top = jnp.abs(slots) == jnp.abs(top)
            own, other = jnp.where(is_top, 0, jnp.abs(slots)), jnp.where(is_top, jnp.abs(first), both)
            even, odd, likelier = 1 - rest * own, rest - own, bits_of(first) ^ bits_of(slots) < 0
            pieces += [
                sent,
                fence(_odds(even + odd * other, larger(odd + even * other, least), likelier)).ravel(),
            ]
        # Each piece is fenced in its flat shape, so that joining them is a plain copy.
        return fence(jnp.concatenate(list(map(fence, pieces)))).reshape(-1, lanes)

    return to_first.reshape(-1, lanes), finish


def _doubts(above: Rows, below: Float[ArrayLike, "..."]) -> Rows:
    """The doubts of the odds `above / below`."""
    likelier = jnp.greater(above, below)
    return jnp.where(likelier, jnp.negative(below), above) / jnp.where(likelier, above, below)


def _odds(even: Array, odd: Array, likelier: Bool[Array, "..."]) -> Array:
    return jnp.where(likelier, even, odd) / jnp.where(likelier, odd, even)


def _syndrome(parameters: Checks, block: Block, lanes: int) -> Bool[Array, "factors _"]:
    return jnp.broadcast_to(parameters.syndrome, (block.count, lanes))

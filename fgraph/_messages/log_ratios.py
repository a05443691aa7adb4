"""Messages as LLRs, log(P(1)/P(0)), `(rows, lanes)`: for layers of min-sum, which only adds and compares."""

import functools
from collections.abc import Sequence
from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from fgraph._factors.base import AbstractFactors
from fgraph._factors.kernels import MEMORY_SPAN, Rows
from fgraph._factors.parity import ParityOdds
from fgraph._messages.algebra import AbstractAlgebra, Arranged, Messages, Product, Weights
from fgraph._numerics.odds import certain_llr, clipped, largest_llr
from fgraph._numerics.xla import fold, larger, smaller
from fgraph._wiring.blocks import Block
from fgraph._wiring.gathers import Bucket, FanIn, Gather


@final
class LogRatios(AbstractAlgebra):
    """A message is at most `largest_llr` in size, as with odds. A certain bit has `certain_llr`."""

    def uniform(self, states: int, rows: int, lanes: int) -> Messages:
        return jnp.zeros((rows, lanes))

    def from_logs(self, logs: Weights) -> Messages:
        return logs[-1] - logs[0]

    def to_logs(self, messages: Messages) -> Weights:
        return jnp.stack([-larger(messages, 0.0), smaller(messages, 0.0)])

    def meet(self, messages: Messages, bucket: Bucket) -> Rows:
        if isinstance(bucket, Gather):
            return fold(jnp.add, bucket(messages, 0))
        return self.multiply([gather(messages, 0) for gather in bucket])

    def multiply(self, products: Sequence[Rows]) -> Rows:
        return functools.reduce(jnp.add, products)

    def gather(self, product: Rows, rows: Gather, states: int) -> Rows:
        return rows(product, 0)

    def without(self, product: Rows, part: Rows) -> Rows:
        return product - part

    def padding_row(self, states: int, lanes: int) -> Rows:
        return jnp.full((1, lanes), -certain_llr(jnp.result_type(float)), float)

    def final_product(self, running: Rows, messages: Messages, fan_in: FanIn) -> Rows:
        return running

    def recall(self, prior: Rows, past: Rows, strength: Float[Array, "rows lanes"]) -> Rows:
        """Relay's memory, as a term to add to `prior`. A certain bit gets none.

        `past` is clipped so that neither state's weight falls below e^-MEMORY_SPAN of its weight in the prior.
        """
        past = smaller(larger(past, smaller(prior, 0.0) - MEMORY_SPAN), larger(prior, 0.0) + MEMORY_SPAN)
        return jnp.where(jnp.abs(prior) < certain_llr(prior.dtype), strength * (past - prior), 0)

    def send(
        self, group: AbstractFactors, arranged: Arranged, product: Product, own: Messages | None, block: Block
    ) -> Messages:
        return ParityOdds(group).send_llrs(arranged, self.divide(product, own), block)

    def divisible(self, group: AbstractFactors | None, messages: Messages) -> Messages:
        return clipped(messages, largest_llr(messages.dtype)) if group is None else messages

    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages:
        certain = jnp.abs(new) > 0.8 * largest_llr(new.dtype)
        return jnp.where(certain, new, damping * old + (1 - damping) * new)

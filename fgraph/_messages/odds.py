"""Messages on a binary graph, `(rows, lanes)`: as odds, or as their logs."""

import functools
import math
from collections.abc import Sequence
from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from fgraph._factors.base import AbstractFactors
from fgraph._factors.kernels import MEMORY_SPAN, OddsKernel, Rows
from fgraph._factors.parity import ParityOdds, runs_in_llrs
from fgraph._messages.algebra import AbstractAlgebra, AbstractLinear, Arranged, Messages, Product, Weights
from fgraph._numerics import odds
from fgraph._numerics.floats import saturating_product
from fgraph._numerics.xla import fold, larger, smaller
from fgraph._wiring.blocks import Block
from fgraph._wiring.gathers import Bucket, FanIn, Gather


@final
class Odds(AbstractLinear):
    """Messages as odds P(1)/P(0), with no exp or log in the loop."""

    def kernel(self, group: AbstractFactors) -> OddsKernel:
        return group._in_odds()

    def running(self, group: AbstractFactors) -> AbstractAlgebra:
        return LogRatios() if runs_in_llrs(group) else self

    def to_running(self, group: AbstractFactors, product: Rows) -> Rows:
        return _llrs(product) if runs_in_llrs(group) else product

    def from_running(self, group: AbstractFactors, product: Rows) -> Rows:
        return _exp(product) if runs_in_llrs(group) else product

    def uniform(self, states: int, rows: int, lanes: int) -> Messages:
        return jnp.ones((rows, lanes))

    def from_logs(self, logs: Weights) -> Messages:
        return odds.from_logs(logs)

    def to_logs(self, messages: Messages) -> Weights:
        return odds.as_logs(messages)

    def weights(self, messages: Messages) -> Weights:
        return odds.as_weights(messages)

    def meet(self, messages: Messages, bucket: Bucket) -> Rows:
        if isinstance(bucket, Gather):
            return _exp(fold(jnp.add, jnp.log(bucket(messages, 1))))
        return saturating_product([gather(messages, 1) for gather in bucket])

    def multiply(self, products: Sequence[Rows]) -> Rows:
        return products[0] if len(products) == 1 else odds.no_nan(functools.reduce(jnp.multiply, products))

    def gather(self, product: Rows, rows: Gather, states: int) -> Rows:
        return rows(product, 1)

    def padding_row(self, states: int, lanes: int) -> Rows:
        return jnp.zeros((1, lanes))

    def recall(self, prior: Rows, past: Rows, strength: Float[Array, "rows lanes"]) -> Rows:
        return jnp.exp(LogRatios().recall(_llrs(prior), _llrs(past), strength))

    def divisible(self, group: AbstractFactors | None, messages: Messages) -> Messages:
        if group is not None and group._in_odds().saturates:
            return messages
        return odds.clipped_odds(messages, odds.least_doubt(messages.dtype))

    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages:
        old = odds.clipped_odds(old, odds.least_doubt(old.dtype))
        mixed = jnp.exp(damping * jnp.log(old) + (1 - damping) * jnp.log(new))
        return jnp.where(odds.is_certain(smaller(new, 1 / new)), new, mixed)


@final
class LogRatios(AbstractAlgebra):
    """Messages as LLRs, log(P(1)/P(0)): for layers of min-sum, which only adds and compares.

    A message is at most `largest_llr` in size, as with odds. A certain bit has `certain_llr`.
    """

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
        return jnp.full((1, lanes), -odds.certain_llr(jnp.result_type(float)), float)

    def final_product(self, running: Rows, messages: Messages, fan_in: FanIn) -> Rows:
        return running

    def recall(self, prior: Rows, past: Rows, strength: Float[Array, "rows lanes"]) -> Rows:
        """Relay's memory, as a term to add to `prior`. A certain bit gets none.

        `past` is clipped so that neither state's log-weight is more than `MEMORY_SPAN` below its prior.
        """
        past = smaller(larger(past, smaller(prior, 0.0) - MEMORY_SPAN), larger(prior, 0.0) + MEMORY_SPAN)
        return jnp.where(jnp.abs(prior) < odds.certain_llr(prior.dtype), strength * (past - prior), 0)

    def send(
        self, group: AbstractFactors, arranged: Arranged, product: Product, own: Messages | None, block: Block
    ) -> Messages:
        return ParityOdds(group).send_llrs(arranged, self.divide(product, own), block)

    def divisible(self, group: AbstractFactors | None, messages: Messages) -> Messages:
        return odds.clipped(messages, odds.largest_llr(messages.dtype)) if group is None else messages

    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages:
        certain = jnp.abs(new) > 0.8 * odds.largest_llr(new.dtype)
        return jnp.where(certain, new, damping * old + (1 - damping) * new)


def _llrs(product: Rows) -> Rows:
    return odds.clipped(jnp.log(product), odds.certain_llr(product.dtype))


def _exp(llrs: Rows) -> Rows:
    """The odds of LLRs, kept from 0 and infinity: a product of bounded messages is never certain."""
    return jnp.exp(odds.clipped(llrs, -math.log(jnp.finfo(llrs.dtype).tiny) - 1))

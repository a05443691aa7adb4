"""Messages as odds P(1)/P(0), `(rows, lanes)`: for binary graphs, with no exp or log in the loop."""

import functools
import math
from collections.abc import Sequence
from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from fgraph._factors.base import AbstractFactors
from fgraph._factors.kernels import OddsKernel, Rows
from fgraph._factors.parity import runs_in_llrs
from fgraph._messages.algebra import AbstractAlgebra, AbstractLinear, Messages, Weights
from fgraph._messages.log_ratios import LogRatios
from fgraph._numerics import odds
from fgraph._numerics.floats import saturating_product
from fgraph._numerics.odds import certain_llr, clipped, clipped_odds, is_certain, least_doubt, no_nan
from fgraph._numerics.xla import fold, smaller
from fgraph._wiring.gathers import Bucket, Gather


@final
class Odds(AbstractLinear):
    """How messages are stored and combined when every variable has two states."""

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
        return products[0] if len(products) == 1 else no_nan(functools.reduce(jnp.multiply, products))

    def gather(self, product: Rows, rows: Gather, states: int) -> Rows:
        return rows(product, 1)

    def padding_row(self, states: int, lanes: int) -> Rows:
        return jnp.zeros((1, lanes))

    def recall(self, prior: Rows, past: Rows, strength: Float[Array, "rows lanes"]) -> Rows:
        return jnp.exp(LogRatios().recall(_llrs(prior), _llrs(past), strength))

    def divisible(self, group: AbstractFactors | None, messages: Messages) -> Messages:
        if group is not None and group._in_odds().saturates:
            return messages
        return clipped_odds(messages, least_doubt(messages.dtype))

    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages:
        old = clipped_odds(old, least_doubt(old.dtype))
        mixed = jnp.exp(damping * jnp.log(old) + (1 - damping) * jnp.log(new))
        return jnp.where(is_certain(smaller(new, 1 / new)), new, mixed)


def _llrs(product: Rows) -> Rows:
    return clipped(jnp.log(product), certain_llr(product.dtype))


def _exp(llrs: Rows) -> Rows:
    """The odds of LLRs, kept from 0 and infinity: a product of bounded messages is never certain."""
    return jnp.exp(clipped(llrs, -math.log(jnp.finfo(llrs.dtype).tiny) - 1))

"""Messages as log-weights, `(states, rows, lanes)`: any alphabet, any range, and differentiable."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fgraph._factors.base import AbstractFactors
from fgraph._messages.algebra import AbstractAlgebra, Arranged, Messages, Product
from fgraph._numerics.semiring import ZERO, Plus, is_zero, normalized
from fgraph._numerics.xla import fold
from fgraph._wiring.blocks import Block
from fgraph._wiring.gathers import Bucket, Gather


class LogProduct(NamedTuple):
    """A product of messages. Zeros are counted apart, so that any one message can be divided out."""

    logs: Float[Array, "states rows lanes"]
    zeros: Float[Array, "states rows lanes"]


@final
class Logs(AbstractAlgebra):
    """How messages are stored and combined on any graph, for sum-product or max-product."""

    plus: Plus = eqx.field(static=True)

    def uniform(self, states: int, rows: int, lanes: int) -> Messages:
        return jnp.zeros((states, rows, lanes))

    def from_logs(self, logs: Messages) -> Messages:
        return normalized(logs)

    def to_logs(self, messages: Messages) -> Messages:
        return messages

    def evidence(self, logs: Messages) -> LogProduct:
        return self.product(logs)

    def product(self, messages: Messages) -> LogProduct:
        zero = is_zero(messages)
        return LogProduct(jnp.where(zero, 0, messages), zero.astype(messages.dtype))

    def meet(self, messages: Messages, bucket: Bucket) -> LogProduct:
        if isinstance(bucket, Gather):
            return LogProduct(*(fold(jnp.add, part, 1) for part in self.product(bucket(messages, 0))))
        return self.multiply([self.product(gather(messages, 0)) for gather in bucket])

    def multiply(self, products: Sequence[LogProduct]) -> LogProduct:
        states = max(len(product.logs) for product in products)

        def add(*parts: Array) -> Array:
            padded = [jnp.pad(p, [(0, states - len(p))] + [(0, 0)] * (p.ndim - 1)) for p in parts]
            return functools.reduce(jnp.add, padded)

        return jax.tree.map(add, *products)

    def gather(self, product: LogProduct, rows: Gather, states: int) -> LogProduct:
        return LogProduct(*(rows(part[:states], 0) for part in product))

    def without(self, product: LogProduct, part: LogProduct) -> LogProduct:
        return jax.tree.map(jnp.subtract, product, part)

    def divide(self, product: LogProduct, own: Messages | None) -> Messages:
        logs, zeros = product if own is None else self.without(product, self.product(own))
        return jnp.where(zeros > 0.5, ZERO, logs)

    def send(
        self, group: AbstractFactors, arranged: Arranged, product: Product, own: Messages | None, block: Block
    ) -> Messages:
        logs = group._send(arranged, self.divide(product, own), self.plus, block)
        if block.alphabet is not None:
            logs = jnp.where(jnp.arange(len(logs))[:, None, None] < block.alphabet, logs, ZERO)
        return normalized(logs)

    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages:
        mixed = damping * old + (1 - damping) * new
        return normalized(jnp.where(is_zero(old) | is_zero(new), new, mixed))

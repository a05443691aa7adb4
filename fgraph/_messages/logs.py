"""Messages as log-weights, `(states, rows, lanes)`: any alphabet, any range, and differentiable."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from fgraph._factors.base import AbstractFactors
from fgraph._messages.algebra import AbstractAlgebra, Messages, Parameters
from fgraph._numerics.semiring import ZERO, Plus, is_zero, normalized
from fgraph._numerics.xla import fence, fold
from fgraph._wiring.blocks import Block, Wiring
from fgraph._wiring.gathers import FanIn, Gather


class LogProduct(NamedTuple):
    """A product of messages. Zeros are counted apart, so that any one message can be divided out."""

    logs: Float[Array, "states rows lanes"]
    zeros: Float[Array, "states rows lanes"]


@final
class Logs(AbstractAlgebra[LogProduct]):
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

    def load(self, group: AbstractFactors, parameters: Parameters) -> Parameters:
        return parameters

    def product(self, messages: Messages) -> LogProduct:
        zero = is_zero(messages)
        return LogProduct(jnp.where(zero, 0, messages), zero.astype(messages.dtype))

    def collect(self, messages: Messages, fan_in: FanIn) -> LogProduct:
        def meet(bucket: tuple[Gather, ...] | Gather) -> LogProduct:
            if isinstance(bucket, Gather):
                return LogProduct(*(fold(jnp.add, part, 1) for part in self.product(bucket(messages, 0))))
            return self.multiply([self.product(gather(messages, 0)) for gather in bucket])

        met = jax.tree.map(lambda *parts: fence(jnp.concatenate(parts, 1)), *map(meet, fan_in.buckets))
        return LogProduct(*(fan_in.order(part, 0) for part in met))

    def multiply(self, products: Sequence[LogProduct]) -> LogProduct:
        states = max(len(product.logs) for product in products)

        def add(*parts: Array) -> Array:
            return functools.reduce(
                jnp.add, [jnp.pad(p, [(0, states - len(p))] + [(0, 0)] * (p.ndim - 1)) for p in parts]
            )

        return jax.tree.map(add, *products)

    def gather(self, product: LogProduct, rows: Gather, states: int) -> LogProduct:
        return LogProduct(*(rows(part[:states], 0) for part in product))

    def without(self, product: LogProduct, part: LogProduct) -> LogProduct:
        return jax.tree.map(jnp.subtract, product, part)

    def divide(self, product: LogProduct, own: Messages | None) -> Messages:
        logs, zeros = product if own is None else self.without(product, self.product(own))
        return jnp.where(zeros > 0.5, ZERO, logs)

    def send(
        self,
        group: AbstractFactors,
        parameters: PyTree[Array],
        product: LogProduct,
        own: Messages | None,
        block: Block,
        alphabet: Int[Array, "rows 1"] | None,
    ) -> Messages:
        logs = group._send(parameters, self.divide(product, own), self.plus, block)
        if alphabet is not None:
            logs = jnp.where(jnp.arange(len(logs))[:, None, None] < alphabet, logs, ZERO)
        return normalized(logs)

    def divisible(self, group: AbstractFactors | None, messages: Messages) -> Messages:
        return messages

    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages:
        mixed = damping * old + (1 - damping) * new
        return normalized(jnp.where(is_zero(old) | is_zero(new), new, mixed))

    def belief(
        self, group: AbstractFactors, parameters: PyTree[Array], incoming: Messages, block: Block
    ) -> Float[Array, "... factors lanes"]:
        return group._belief(parameters, incoming, block)


def alphabet_of(
    wiring: Wiring, block: Block, states: Int[ArrayLike, " variables"]
) -> Int[Array, "rows 1"] | None:
    """The alphabet size at each row of a block, unless the whole group has one size."""
    return block.variables(jnp.asarray(states)[:, None], 1) if wiring.mixed else None

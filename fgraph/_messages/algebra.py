"""What the iteration needs from an algebra: a way of storing and multiplying messages."""

import abc
from collections.abc import Sequence
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Shaped

from fgraph._factors.base import AbstractFactors
from fgraph._factors.kernels import Beliefs, OddsKernel
from fgraph._numerics.semiring import probabilities
from fgraph._numerics.xla import fence
from fgraph._wiring.blocks import Block
from fgraph._wiring.gathers import Bucket, FanIn, Gather

# A row for each edge or variable. An algebra may put an axis of states in front, or in place of the lanes.
Messages = Float[Array, "*states rows lanes"]
Weights = Float[Array, "states rows lanes"]
Parameters = Shaped[Array, "... _ _"]
# A product of messages, held so that any one of them can be divided out again. By default it is a message.
Product: TypeAlias = PyTree[Array]
# Damping: the share of the old log-message that is kept, or None for none.
Share = Float[Array, ""] | float | None
# A block's parameters, as `_arrange` gives them.
Arranged: TypeAlias = PyTree[Array]


class AbstractAlgebra(eqx.Module):
    """How messages are stored, multiplied at variables, and sent by factors."""

    def lanes(self, messages: Messages) -> int:
        return messages.shape[-1]

    @abc.abstractmethod
    def uniform(self, states: int, rows: int, lanes: int) -> Messages: ...

    @abc.abstractmethod
    def from_logs(self, logs: Weights) -> Messages: ...

    @abc.abstractmethod
    def to_logs(self, messages: Messages) -> Weights: ...

    def probabilities(self, messages: Messages) -> Weights:
        return probabilities(fence(self.to_logs(messages)))

    def product(self, messages: Messages) -> Product:
        """Each message as a product of one term."""
        return messages

    def evidence(self, logs: Weights) -> Product:
        """Log-weights on the variables, as one more term of their products."""
        return self.from_logs(logs)

    def collect(self, messages: Messages, fan_in: FanIn) -> Product:
        """The product of the messages that each target of `fan_in` receives."""
        products = [self.meet(messages, bucket) for bucket in fan_in.buckets]
        return jax.tree.map(lambda *parts: fan_in.order(fence(jnp.concatenate(parts, -2))), *products)

    @abc.abstractmethod
    def meet(self, messages: Messages, bucket: Bucket) -> Product:
        """`collect` for the targets of one bucket."""

    @abc.abstractmethod
    def multiply(self, products: Sequence[Product]) -> Product: ...

    @abc.abstractmethod
    def gather(self, product: Product, rows: Gather, states: int) -> Product:
        """Some rows of a product, which are uniform where `rows` is padding."""

    @abc.abstractmethod
    def without(self, product: Product, part: Product) -> Product: ...

    def divide(self, product: Product, own: Messages | None) -> Messages:
        """The product as a message, without the term `own`."""
        return product if own is None else self.without(product, own)

    def load(self, group: AbstractFactors, parameters: Parameters) -> Parameters:
        """A group's parameters, in the form that `send` reads."""
        return parameters

    @abc.abstractmethod
    def send(
        self, group: AbstractFactors, arranged: Arranged, product: Product, own: Messages | None, block: Block
    ) -> Messages:
        """The new messages of a block, whose incoming ones are `product` without `own`."""

    def belief(self, group: AbstractFactors, arranged: Arranged, incoming: Messages, block: Block) -> Beliefs:
        """The beliefs of a block's factors, each up to a positive multiple."""
        return group._belief(arranged, self.to_logs(incoming), block)

    def divisible(self, group: AbstractFactors | None, messages: Messages) -> Messages:
        """The messages, bounded if need be so that they can be divided out of a product again.

        They come from the kernel of `group`, which may have bounded them already, or with None from a user.
        """
        return messages

    @abc.abstractmethod
    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages: ...

    # Layers keep running products: each divides its old messages out and multiplies its new ones in.

    def running(self, group: AbstractFactors) -> "AbstractAlgebra":
        """The group's running form: the algebra of its layers, and of relay's memory on its variables."""
        return self

    def to_running(self, group: AbstractFactors, product: Product) -> Product:
        return product

    def from_running(self, group: AbstractFactors, product: Product) -> Product:
        return product

    def padding_row(self, states: int, lanes: int) -> Product:
        """The row of the ledger that padding slots read."""
        return self.product(self.uniform(states, 1, lanes))

    def final_product(self, running: Product, messages: Messages, fan_in: FanIn) -> Product:
        """The product of `messages` after the last layer, by default multiplied anew.

        The `running` one never recovers from saturating, and its rounding could keep a query from converging.
        """
        return self.collect(messages, fan_in)


class AbstractLinear(AbstractAlgebra):
    """The algebra of a `Runner`, odds or weights. Only this kind serves stop tests and relay.

    Messages are multiplied as they are, and each kind brings its own kernel. One that will be divided out is
    bounded by `least_doubt`: only a group that is never divided out, such as a prior, sends exact zeros.
    """

    @abc.abstractmethod
    def kernel(self, group: AbstractFactors) -> OddsKernel: ...

    @abc.abstractmethod
    def weights(self, messages: Messages) -> Weights: ...

    @abc.abstractmethod
    def recall(self, prior: Messages, past: Messages, strength: Float[Array, "rows lanes"]) -> Messages:
        """Relay's memory on variables: (past / prior)^strength, with `past` above prior * e^-MEMORY_SPAN."""

    def without(self, product: Messages, part: Messages) -> Messages:
        return product / part

    def load(self, group: AbstractFactors, parameters: Parameters) -> Parameters:
        return self.kernel(group).load(parameters)

    def send(
        self, group: AbstractFactors, arranged: Arranged, product: Product, own: Messages | None, block: Block
    ) -> Messages:
        return self.kernel(group).send(arranged, product, own, block)

    def belief(self, group: AbstractFactors, arranged: Arranged, incoming: Messages, block: Block) -> Beliefs:
        return self.kernel(group).belief(arranged, incoming, block)

"""What the iteration needs from an algebra: a way of storing and multiplying messages."""

import abc
from collections.abc import Sequence
from typing import Generic, TypeVar

import equinox as eqx
from jaxtyping import Array, Float, Int, PyTree, Shaped

from fgraph._factors.base import AbstractFactors
from fgraph._numerics.semiring import probabilities
from fgraph._numerics.xla import fence
from fgraph._wiring.blocks import Block
from fgraph._wiring.gathers import FanIn, Gather

# A row for each edge or variable. An algebra may put an axis of states in front, or in place of the lanes.
Messages = Float[Array, "*states rows lanes"]
Weights = Float[Array, "states rows lanes"]
Parameters = Shaped[Array, "... _ _"]
# A product of messages, held so that any one of them can be divided out again.
Product = TypeVar("Product")


class AbstractMessages(eqx.Module, Generic[Product]):
    """How messages are stored, multiplied at variables, and sent by factors."""

    def lanes(self, messages: Messages) -> int:
        return messages.shape[-1]

    @abc.abstractmethod
    def uniform(self, states: int, rows: int, lanes: int) -> Messages: ...

    @abc.abstractmethod
    def from_logs(self, logs: Weights) -> Messages: ...

    @abc.abstractmethod
    def to_logs(self, messages: Messages) -> Weights: ...

    @abc.abstractmethod
    def product(self, messages: Messages) -> Product:
        """Each message as a product of one term."""

    @abc.abstractmethod
    def collect(self, messages: Messages, fan_in: FanIn) -> Product:
        """The product of the messages that each target of `fan_in` receives."""

    @abc.abstractmethod
    def multiply(self, products: Sequence[Product]) -> Product: ...

    @abc.abstractmethod
    def gather(self, product: Product, rows: Gather, states: int) -> Product:
        """Some rows of a product, which are uniform where `rows` is padding."""

    @abc.abstractmethod
    def divide(self, product: Product, own: Messages | None) -> Messages:
        """The product as a message, without the term `own`."""

    @abc.abstractmethod
    def send(
        self,
        group: AbstractFactors,
        parameters: PyTree[Array],
        product: Product,
        own: Messages | None,
        block: Block,
        alphabet: Int[Array, "rows 1"] | None,
    ) -> Messages:
        """The new messages of a block, whose incoming ones are `product` without `own`.

        `alphabet` has the number of states at each row, if that varies.
        """

    @abc.abstractmethod
    def divisible(self, group: AbstractFactors | None, messages: Messages) -> Messages:
        """The messages, bounded so that they can be divided out of a product again.

        They come from the kernel of `group`, which may have bounded them already, or with None from a user.
        """

    @abc.abstractmethod
    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages: ...

    # Layers keep running products: each divides its old messages out and multiplies its new ones in.

    @abc.abstractmethod
    def without(self, product: Product, part: Product) -> Product: ...

    def padding_row(self, states: int, lanes: int) -> Product:
        """The row of the ledger that padding slots read."""
        return self.product(self.uniform(states, 1, lanes))

    def final_product(self, running: Product, messages: Messages, fan_in: FanIn) -> Product:
        """The product of `messages` after the last layer, by default multiplied anew.

        The `running` one never recovers from saturating, and its rounding could keep a query from converging.
        """
        return self.collect(messages, fan_in)


class AbstractAlgebra(AbstractMessages[Product]):
    """Messages that a whole graph can run on.

    Layers, and relay's memory on variables, may use another representation: the group's `running` form.
    `to_running` and `from_running` convert products to it and back.
    """

    def running(self, group: AbstractFactors) -> AbstractMessages:
        return self

    def to_running(self, group: AbstractFactors, product: Product) -> PyTree[Array]:
        return product

    def from_running(self, group: AbstractFactors, product: PyTree[Array]) -> Product:
        return product

    def probabilities(self, messages: Messages) -> Weights:
        return probabilities(fence(self.to_logs(messages)))

    @abc.abstractmethod
    def evidence(self, logs: Weights) -> Product:
        """Log-weights on the variables, as one more term of their products."""

    @abc.abstractmethod
    def load(self, group: AbstractFactors, parameters: Parameters) -> Parameters:
        """A group's parameters, in the form that `send` reads."""

    @abc.abstractmethod
    def belief(
        self, group: AbstractFactors, parameters: PyTree[Array], incoming: Messages, block: Block
    ) -> Float[Array, "... factors lanes"]:
        """The beliefs of a block's factors, each up to a positive multiple."""

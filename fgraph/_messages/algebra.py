"""What the iteration needs from a way of storing messages."""

import abc
from collections.abc import Sequence
from typing import Generic, TypeVar

import equinox as eqx
from jaxtyping import Array, Float, Int, PyTree, Shaped

from fgraph._factors.base import AbstractFactors
from fgraph._factors.odds_kernel import Halves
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
        """The product of the messages that meet at each target of `fan_in`."""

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
        """The new messages of a block; `alphabet` marks the states that its variables lack."""

    @abc.abstractmethod
    def divisible(self, group: AbstractFactors | None, messages: Messages) -> Messages:
        """The messages of a group, fit to be divided out of a product."""

    @abc.abstractmethod
    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages: ...


class AbstractRunning(AbstractMessages[Product]):
    """Messages whose products a layer can update in place."""

    @abc.abstractmethod
    def without(self, product: Product, part: Product) -> Product: ...

    @abc.abstractmethod
    def spare(self, states: int, lanes: int) -> Product:
        """One row for the spare slots of a layer to hear."""

    @abc.abstractmethod
    def recount(self, running: Product, messages: Messages, fan_in: FanIn) -> Product:
        """What `collect` gives, from `running` if the rounding that it has gathered does no harm."""

    @abc.abstractmethod
    def recall(
        self, prior: Product, past: Product, strength: Float[Array, "rows lanes"], span: float
    ) -> Product:
        """The term (past / prior)^strength, with the past belief kept above prior * e^-span."""


class AbstractAlgebra(AbstractRunning[Product]):
    """Messages that a whole graph can run on. Its layered groups hold theirs in a `running` form."""

    def running(self, group: AbstractFactors) -> AbstractRunning:
        return self

    def to_running(self, group: AbstractFactors, product: Product) -> PyTree[Array]:
        return product

    def from_running(self, group: AbstractFactors, product: PyTree[Array]) -> Product:
        return product

    def halves(self, group: AbstractFactors) -> Halves | None:
        """A way for a group to send in two halves, if it has one."""
        return None

    @abc.abstractmethod
    def weights(self, messages: Messages) -> Weights: ...

    def probabilities(self, messages: Messages) -> Weights:
        return probabilities(fence(self.to_logs(messages)))

    @abc.abstractmethod
    def evidence(self, logs: Weights) -> Product:
        """Log-weights on the variables, as one more term of their products."""

    @abc.abstractmethod
    def load(self, group: AbstractFactors, parameters: Parameters) -> Parameters:
        """A group's parameters, in the form that `send` reads."""

    @abc.abstractmethod
    def load_values(self, group: AbstractFactors, values: Parameters) -> Parameters:
        """`load` for what a shot supplies."""

    @abc.abstractmethod
    def unload(self, group: AbstractFactors, parameters: Parameters) -> Parameters: ...

    @abc.abstractmethod
    def belief(
        self, group: AbstractFactors, parameters: PyTree[Array], heard: Messages, block: Block
    ) -> Float[Array, "... factors lanes"]:
        """The beliefs of a block's factors, each up to a positive multiple."""

    @abc.abstractmethod
    def remember(
        self,
        group: AbstractFactors,
        prior: Parameters,
        belief: Float[Array, "... factors lanes"],
        strength: Float[Array, "factors lanes"],
        span: float,
    ) -> Parameters:
        """The table prior^(1 - strength) * belief^strength, with the belief kept above prior * e^-span."""

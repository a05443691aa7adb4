"""What odds and weights share: messages are multiplied as they are, and each kind brings its own kernel.

A message that will be divided out of a product is bounded by `least_doubt`. Only a group whose messages are
never divided out, such as a prior, sends exact zeros.
"""

import abc

from jaxtyping import Array, Float, Int, PyTree

from fgraph._factors.base import AbstractFactors
from fgraph._factors.odds_kernel import OddsKernel, divided
from fgraph._messages.algebra import AbstractAlgebra, Messages, Parameters
from fgraph._numerics.weights import Weights
from fgraph._wiring.blocks import Block


class AbstractLinear(AbstractAlgebra[Array]):
    """The algebra of a `Runner`. Only this kind serves stop tests and relay."""

    @abc.abstractmethod
    def kernel(self, group: AbstractFactors) -> OddsKernel: ...

    @abc.abstractmethod
    def weights(self, messages: Messages) -> Weights: ...

    @abc.abstractmethod
    def recall(
        self, prior: Messages, past: Messages, strength: Float[Array, "rows lanes"], span: float
    ) -> Messages:
        """Relay's memory on variables: (past / prior)^strength, with `past` kept above prior * e^-span."""

    def evidence(self, logs: Weights) -> Messages:
        return self.from_logs(logs)

    def without(self, product: Messages, part: Messages) -> Messages:
        return product / part

    def load(self, group: AbstractFactors, parameters: Parameters) -> Parameters:
        return self.kernel(group).load(parameters)

    def product(self, messages: Messages) -> Messages:
        return messages

    def divide(self, product: Messages, own: Messages | None) -> Messages:
        return divided(product, own)

    def send(
        self,
        group: AbstractFactors,
        parameters: PyTree[Array],
        product: Messages,
        own: Messages | None,
        block: Block,
        alphabet: Int[Array, "rows 1"] | None,
    ) -> Messages:
        return self.kernel(group).send(parameters, product, own, block)

    def belief(
        self, group: AbstractFactors, parameters: PyTree[Array], incoming: Messages, block: Block
    ) -> Float[Array, "... factors lanes"]:
        return self.kernel(group).belief(parameters, incoming, block)

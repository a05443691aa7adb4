"""Messages as plain weights, with no exp or log: for decoding on alphabets of more than two states.

A message that will be divided out has weights of at least 1, so that no quotient overflows.
"""

from collections.abc import Sequence
from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from fgraph._factors.base import AbstractFactors
from fgraph._factors.kernels import MEMORY_SPAN, Beliefs, WeightsKernel
from fgraph._messages.algebra import AbstractAlgebra, AbstractLinear, Arranged, Messages, Product
from fgraph._numerics.odds import is_certain, least_doubt
from fgraph._numerics.weights import Weights, as_logs, from_logs, peaked, scaled_product
from fgraph._numerics.wide import states_first, states_last, summing_to_one
from fgraph._numerics.xla import fence, fold, larger
from fgraph._wiring.blocks import Block
from fgraph._wiring.gathers import Bucket, Gather


class AbstractWeights(AbstractLinear):
    """What does not depend on which `axis` of a message array holds the states."""

    axis: eqx.AbstractClassVar[int]

    def kernel(self, group: AbstractFactors) -> WeightsKernel:
        return group._in_weights()

    def meet(self, messages: Messages, bucket: Bucket) -> Messages:
        if isinstance(bucket, Gather):
            logs = fold(jnp.add, jnp.log(bucket(peaked(messages, self.axis), 1)), -3)
            return scaled_product([from_logs(logs, self.axis)], self.axis, positive=True)
        return scaled_product([gather(messages, 1) for gather in bucket], self.axis, positive=True)

    def multiply(self, products: Sequence[Messages]) -> Messages:
        if len(products) == 1:
            return products[0]
        states = max(each.shape[self.axis] for each in products)

        def padded(each: Messages) -> Messages:
            widths = [(0, 0)] * each.ndim
            widths[self.axis] = (0, states - each.shape[self.axis])
            return jnp.pad(each, widths, constant_values=1)

        return scaled_product(list(map(padded, products)), self.axis, positive=False)

    def recall(self, prior: Messages, past: Messages, strength: Float[Array, "rows lanes"]) -> Messages:
        change = larger(as_logs(past, self.axis) - as_logs(prior, self.axis), -MEMORY_SPAN)
        return jnp.where(prior > 0, jnp.exp(strength * change), 1)

    def divisible(self, group: AbstractFactors | None, messages: Messages) -> Messages:
        if group is not None and self.kernel(group).saturates:
            return messages
        return _floored(peaked(fence(messages), self.axis)) / least_doubt(messages.dtype)

    def damp(self, old: Messages, new: Messages, damping: Float[Array, ""] | float) -> Messages:
        old, new = _floored(peaked(old, self.axis)), peaked(fence(new), self.axis)
        mixed = jnp.exp(damping * jnp.log(old) + (1 - damping) * jnp.log(new))
        return jnp.where(is_certain(new), new, mixed) / least_doubt(new.dtype)


@final
class PlainWeights(AbstractWeights):
    """Shaped `(states, rows, lanes)`, so that a SIMD vector holds one weight of each of many shots."""

    axis: ClassVar[int] = 0

    def uniform(self, states: int, rows: int, lanes: int) -> Messages:
        return jnp.ones((states, rows, lanes))

    def from_logs(self, logs: Weights) -> Messages:
        return from_logs(logs)

    def to_logs(self, messages: Messages) -> Weights:
        return as_logs(messages)

    def weights(self, messages: Messages) -> Weights:
        return peaked(messages)

    def gather(self, product: Messages, rows: Gather, states: int) -> Messages:
        return rows(product[:states], 1)


@final
class WideWeights(AbstractWeights):
    """One shot on a wide alphabet, shaped `(rows, states)`. The states take the place of the lanes.

    So a SIMD vector holds many weights of one message, and a gather copies whole messages. Layers, and
    relay's memory on variables, work on `PlainWeights` of one lane.
    """

    axis: ClassVar[int] = -1

    def lanes(self, messages: Messages) -> int:
        return 1

    def uniform(self, states: int, rows: int, lanes: int) -> Messages:
        return jnp.ones((rows, states))

    def from_logs(self, logs: Weights) -> Messages:
        return from_logs(states_last(logs), -1)

    def to_logs(self, messages: Messages) -> Weights:
        return states_first(as_logs(messages, -1))

    def weights(self, messages: Messages) -> Weights:
        return states_first(peaked(fence(messages), -1))

    def probabilities(self, messages: Messages) -> Weights:
        return states_first(summing_to_one(fence(messages)))

    def gather(self, product: Messages, rows: Gather, states: int) -> Messages:
        return rows(product[:, :states], 1)

    def running(self, group: AbstractFactors) -> AbstractAlgebra:
        return PlainWeights()

    def to_running(self, group: AbstractFactors, product: Messages) -> Weights:
        return states_first(product)

    def from_running(self, group: AbstractFactors, product: Weights) -> Messages:
        return states_last(product)

    def send(
        self, group: AbstractFactors, arranged: Arranged, product: Product, own: Messages | None, block: Block
    ) -> Messages:
        return self.kernel(group).send_wide(arranged, self.divide(product, own), block)

    def belief(self, group: AbstractFactors, arranged: Arranged, incoming: Messages, block: Block) -> Beliefs:
        return self.kernel(group).belief(arranged, states_first(incoming), block)


def _floored(weights: Messages) -> Messages:
    return larger(weights, least_doubt(weights.dtype))

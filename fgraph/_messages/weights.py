"""Messages as plain weights, `(states, rows, lanes)`: for batches on wider alphabets, with no exp or log.

A message that will be divided out has weights of at least 1, so that no quotient overflows.
"""

from collections.abc import Sequence
from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from fgraph._factors.base import AbstractFactors
from fgraph._factors.weights_kernel import WeightsKernel
from fgraph._messages.linear import AbstractLinear
from fgraph._numerics.odds import is_certain, least_doubt
from fgraph._numerics.weights import Weights, as_logs, from_logs, peaked, scaled_product
from fgraph._numerics.xla import fence, fold, larger
from fgraph._wiring.picks import Fan, Pick


@final
class PlainWeights(AbstractLinear):
    def kernel(self, group: AbstractFactors) -> WeightsKernel:
        return group._in_weights()

    def uniform(self, states: int, rows: int, lanes: int) -> Weights:
        return jnp.ones((states, rows, lanes))

    def from_logs(self, logs: Weights) -> Weights:
        return from_logs(logs)

    def to_logs(self, messages: Weights) -> Weights:
        return as_logs(messages)

    def weights(self, messages: Weights) -> Weights:
        return peaked(messages)

    def evidence(self, logs: Weights) -> Weights:
        return from_logs(logs)

    def collect(self, messages: Weights, fan: Fan) -> Weights:
        def meet(bucket: tuple[Pick, ...] | Pick) -> Weights:
            if isinstance(bucket, Pick):
                return scaled_product(
                    [from_logs(fold(jnp.add, jnp.log(bucket(peaked(messages), 1)), 1))], positive=True
                )
            return scaled_product([pick(messages, 1) for pick in bucket], positive=True)

        return fan.order(fence(jnp.concatenate([meet(bucket) for bucket in fan.buckets], 1)), 1)

    def multiply(self, products: Sequence[Weights]) -> Weights:
        if len(products) == 1:
            return products[0]
        states = max(map(len, products))
        widths = [[(0, states - len(each))] + [(0, 0)] * (each.ndim - 1) for each in products]
        padded = [
            jnp.pad(each, width, constant_values=1) for each, width in zip(products, widths, strict=True)
        ]
        return scaled_product(padded, positive=False)

    def pick(self, product: Weights, rows: Pick, states: int) -> Weights:
        return rows(product[:states], 1)

    def spare(self, states: int, lanes: int) -> Weights:
        return self.uniform(states, 1, lanes)

    def recall(
        self, prior: Weights, past: Weights, strength: Float[Array, "rows lanes"], span: float
    ) -> Weights:
        change = larger(as_logs(past) - as_logs(prior), -span)
        return jnp.where(prior > 0, jnp.exp(strength * change), 1)

    def divisible(self, group: AbstractFactors | None, messages: Weights) -> Weights:
        if group is not None and self.kernel(group).saturates:
            return messages
        return _floored(peaked(fence(messages))) / least_doubt(messages.dtype)

    def damp(self, old: Weights, new: Weights, damping: Float[Array, ""] | float) -> Weights:
        old, new = _floored(peaked(old)), peaked(fence(new))
        mixed = jnp.exp(damping * jnp.log(old) + (1 - damping) * jnp.log(new))
        return jnp.where(is_certain(new), new, mixed) / least_doubt(new.dtype)


def _floored(weights: Weights) -> Weights:
    return larger(weights, least_doubt(weights.dtype))

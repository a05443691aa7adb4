"""One iteration of belief propagation, for every graph and for any number of lanes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from fgraph._messages.algebra import AbstractAlgebra, Messages, Parameters, Product
from fgraph._messages.logs import alphabet_of
from fgraph._model.network import Network
from fgraph._numerics.xla import fence
from fgraph._wiring.blocks import Block

# A remembered belief falls at most this far below its prior, in logs, so that no state is forgotten for good.
MEMORY_SPAN = 10.0


# For each group, the share of the old log-message that is kept, or None for none.
Damping = Sequence[Float[Array, ""] | float | None]
Item = TypeVar("Item")


class Flow(eqx.Module, Generic[Product]):
    """The messages in flight on a network. The last axis of each array is the lane.

    For each group it holds the `parameters`, the `messages` to the variables, and the `products` of those
    at each variable. `memory` holds, for some groups, the tables that stand in for their parameters.
    """

    network: Network
    algebra: AbstractAlgebra[Product]
    evidence: Product | None
    parameters: tuple[Parameters, ...]
    messages: tuple[Messages, ...]
    products: tuple[Product, ...]
    memory: dict[int, Parameters]

    def total(self, without: int | None = None) -> Product:
        """The variable update: the product, at each variable, of the evidence and all messages."""
        network, others = self.network, [group for group in range(len(self.products)) if group != without]
        parts = [self.products[group] for group in others]
        if self.evidence is not None:
            parts.append(self.evidence)
        elif all(network.wirings[group].states < network.widest for group in others):
            lanes = self.messages[0].shape[-1] if self.messages else 1
            parts.append(self.algebra.product(self.algebra.uniform(network.widest, network.size, lanes)))
        return self.algebra.multiply(parts)

    def heard(
        self, group: int, block: Block, total: Product | None = None
    ) -> tuple[Product, Messages | None]:
        """The messages to a block: a product at each edge, and the block's own share to divide out."""
        states, own = self.network.wirings[group].states, self.messages[group]
        if block.siblings is None and not self.network.stands_apart(group):
            total = self.total() if total is None else total
            return self.algebra.pick(total, block.variables, states), block.own(own)
        others = self.algebra.pick(self.total(without=group), block.variables, states)
        if block.siblings is not None:
            others = self.algebra.multiply([others, self.algebra.collect(own, block.siblings)])
        return others, None

    def arranged(self, group: int, block: Block) -> PyTree[Array]:
        return self.network.groups[group]._arrange(self.memory.get(group, self.parameters[group]), block)

    def sent(
        self, group: int, block: Block, total: Product | None, damping: Float[Array, ""] | float | None
    ) -> Messages:
        """The factor update: the new messages from a block."""
        kind, wiring = self.network.groups[group], self.network.wirings[group]
        alphabet = alphabet_of(wiring, block, self.network.states)
        new = self.algebra.send(
            kind, self.arranged(group, block), *self.heard(group, block, total), block, alphabet
        )
        if damping is not None and not wiring.unary:
            new = self.algebra.damp(block.own(self.messages[group]), new, damping)
        return new if self.network.stands_apart(group) else self.algebra.divisible(kind, new)

    def belief(self, group: int) -> Float[Array, "... factors lanes"]:
        """The beliefs of a group's factors, each up to a positive multiple."""
        kind, wiring = self.network.groups[group], self.network.wirings[group]
        parts = [
            self.algebra.belief(kind, self.arranged(group, b), self.algebra.divide(*self.heard(group, b)), b)
            for b in wiring.blocks
        ]
        slots = max(part.ndim for part in parts) - 2
        return wiring.order_of_factors(jnp.concatenate([_widen(part, slots) for part in parts], axis=-2))

    def put(self, group: int, messages: Array, *, collect: bool = True) -> "Flow":
        """Replace the messages of a group."""
        flow = dataclasses.replace(self, messages=_replaced(self.messages, group, messages))
        if not collect:
            return flow
        product = self.algebra.collect(messages, self.network.wirings[group].fan)
        return dataclasses.replace(flow, products=_replaced(self.products, group, product))


def iterate(
    flow: Flow,
    damping: Damping,
    strength: Mapping[int, Float[Array, "factors lanes"]] | None = None,
    stages: Sequence[Sequence[int]] | None = None,
) -> Flow:
    """Run each stage once. A group with a `strength` blends its belief into its table as it updates."""
    pending = dict(strength or {})
    for stage in flow.network.stages if stages is None else stages:
        before, total = flow, jax.tree.map(fence, flow.total())
        for group in stage:
            wiring = flow.network.wirings[group]
            blocks = wiring.blocks
            if blocks[0].siblings is None:
                new = [before.sent(group, block, total, damping[group]) for block in blocks]
                # Messages that need no gathering are best computed where they are used.
                messages = jnp.concatenate(new if wiring.fan.direct else list(map(fence, new)), axis=-2)
            else:
                for block in blocks:  # Each layer hears what the layers before it have just sent.
                    layer = fence(flow.sent(group, block, None, damping[group]))
                    messages = lax.dynamic_update_slice_in_dim(flow.messages[group], layer, block.start, -2)
                    flow = flow.put(group, messages, collect=False)
            flow = flow.put(group, messages)
            if group in pending:
                kind, prior = flow.network.groups[group], flow.parameters[group]
                table = fence(
                    flow.algebra.remember(kind, prior, before.belief(group), pending.pop(group), MEMORY_SPAN)
                )
                flow = dataclasses.replace(flow, memory={**flow.memory, group: table})
    return flow


def begin(
    network: Network,
    algebra: AbstractAlgebra[Product],
    parameters: Sequence[Parameters],
    evidence: Product | None,
    lanes: int,
) -> Flow[Product]:
    """The flow before the first iteration: uniform messages, except from unary tables."""
    messages = tuple(algebra.uniform(wiring.states, wiring.rows, lanes) for wiring in network.wirings)
    products = tuple(algebra.product(algebra.uniform(w.states, network.size, lanes)) for w in network.wirings)
    flow = Flow(network, algebra, evidence, tuple(parameters), messages, products, {})
    unary = [[g] for g, wiring in enumerate(network.wirings) if wiring.unary and wiring.blocks]
    return iterate(flow, [None] * len(messages), stages=unary)


def _widen(belief: Array, slots: int) -> Array:
    """Give a belief more slots, each surely in state 0."""
    while belief.ndim - 2 < slots:
        belief = jnp.stack([belief, *[jnp.zeros_like(belief)] * (len(belief) - 1)], axis=-3)
    return belief


def _replaced(items: tuple[Item, ...], position: int, item: Item) -> tuple[Item, ...]:
    return (*items[:position], item, *items[position + 1 :])

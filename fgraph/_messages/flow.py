"""The messages in flight on a network, and what its variables and factors hear of them."""

import dataclasses
from typing import Generic, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from fgraph._messages.algebra import (
    AbstractAlgebra,
    AbstractMessages,
    AbstractRunning,
    Messages,
    Parameters,
    Product,
)
from fgraph._model.network import Network
from fgraph._numerics.xla import fence, fence_flat, few_lanes
from fgraph._wiring.blocks import Block
from fgraph._wiring.taps import Tap


class Said(NamedTuple):
    """What a group last sent, in the form that it holds messages in."""

    messages: Messages
    # Their product at each variable that the group reaches, unless the group is disjoint.
    product: PyTree[Array] | None
    # A further term there, in the running form: the variables' memory of their beliefs.
    recalled: PyTree[Array] | None = None


class Flow(eqx.Module, Generic[Product]):
    """For each group, its `parameters` and what it has `said`. The last axis of each array is the lane.

    `memory` holds, for some tables, what stands in for their parameters, and `past`, for some groups, the
    last beliefs of their variables. Within an iteration, `fresh` marks the lanes that have no past yet,
    and `halfway` holds the messages of the groups that have sent only their first half.
    """

    network: Network
    algebra: AbstractAlgebra[Product]
    evidence: Product | None
    parameters: tuple[Parameters, ...]
    said: tuple[Said, ...]
    memory: dict[int, Parameters] = eqx.field(default_factory=dict)
    past: dict[int, PyTree[Array]] = eqx.field(default_factory=dict)
    # Room for the sweeps of layered groups. It holds nothing, but carrying it saves clearing it.
    ledgers: dict[int, PyTree[Array]] = eqx.field(default_factory=dict)
    fresh: dict[int, Bool[Array, " lanes"]] = eqx.field(default_factory=dict)
    halfway: dict[int, Messages] = eqx.field(default_factory=dict)

    @property
    def messages(self) -> tuple[Messages, ...]:
        return tuple(said.messages for said in self.said)

    @property
    def lanes(self) -> int:
        return self.algebra.lanes(self.said[0].messages) if self.said else 1

    def form(self, group: int) -> AbstractMessages:
        """How a group holds its messages."""
        return self.algebra if self.network.wirings[group].trail is None else self.running(group)

    def running(self, group: int) -> AbstractRunning:
        """How a group holds what its layers and its memory work on."""
        return self.algebra.running(self.network.groups[group])

    def read(self, tap: Tap, states: int, without: int | None = None) -> Product:
        """The variable update: the product, at each variable of a tap, of the evidence and the messages."""
        algebra, groups = self.algebra, [group for group in tap.rows if group != without]
        parts = [self.said_to(tap, group, states) for group in groups]
        if len(parts) > 2:  # Over few lanes, a product that holds two gathers is not vectorized.
            parts = jax.tree.map(lambda part: fence(part) if few_lanes(part) else part, parts)
        if self.evidence is not None:
            parts.append(algebra.pick(self.evidence, tap.variables, states))
        elif all(self.network.wirings[group].states < states for group in groups):
            parts.append(algebra.product(algebra.uniform(states, tap.size, self.lanes)))
        return algebra.multiply(parts)

    def said_to(self, tap: Tap, group: int, states: int) -> Product:
        """What one group says to each variable of a tap."""
        if group in self.halfway:
            return self.algebra.pick(self.algebra.product(self.halfway[group]), tap.firsts[group], states)
        return self.algebra.pick(self._product(group), tap.rows[group], states)

    def total(self, without: int | None = None) -> Product:
        return self.read(self.network.taps.everyone, self.network.widest, without)

    def heard(
        self, group: int, block: Block, total: Product | None = None
    ) -> tuple[Product, Messages | None]:
        """The messages to a block: a product at each edge, and the block's own share to divide out."""
        wiring = self.network.wirings[group]
        if self.network.stands_apart(group):
            place = [each.start for each in wiring.blocks].index(block.start)
            return self.read(self.network.taps.blocks[group][place], wiring.states), None
        own, form = block.own(self.said[group].messages), self.form(group)
        if form is not self.algebra:
            own = self.algebra.from_logs(form.to_logs(own))
        return self.algebra.pick(
            self.total() if total is None else total, block.variables.bare(), wiring.states
        ), own

    def arranged(self, group: int, block: Block) -> PyTree[Array]:
        return self.network.groups[group]._arrange(self.memory.get(group, self.parameters[group]), block)

    def belief(self, group: int) -> Float[Array, "... factors lanes"]:
        """The beliefs of a group's factors, each up to a positive multiple."""
        algebra, kind, wiring = self.algebra, self.network.groups[group], self.network.wirings[group]
        parts = [
            algebra.belief(kind, self.arranged(group, b), algebra.divide(*self.heard(group, b)), b)
            for b in wiring.blocks
        ]
        slots = max(part.ndim for part in parts) - 2
        return wiring.order_of_factors(jnp.concatenate([_widen(part, slots) for part in parts], axis=-2))

    def put(self, group: int, messages: Messages) -> "Flow[Product]":
        """Replace the messages of a group."""
        fan = self.network.wirings[group].fan
        product = None if fan is None else self.form(group).collect(messages, fan)
        return self.saying(group, self.said[group]._replace(messages=messages, product=product))

    def saying(self, group: int, said: Said) -> "Flow[Product]":
        return dataclasses.replace(self, said=(*self.said[:group], said, *self.said[group + 1 :]))

    def _product(self, group: int) -> Product:
        """All that a group says, with a row for each of its `reach`."""
        algebra, (messages, product, recalled) = self.algebra, self.said[group]
        if product is None:
            return algebra.product(messages)
        kind = self.network.groups[group]
        if self.form(group) is not algebra:
            running = product if recalled is None else self.running(group).multiply([product, recalled])
            return jax.tree.map(fence_flat, algebra.from_running(kind, running))
        return (
            product if recalled is None else algebra.multiply([product, algebra.from_running(kind, recalled)])
        )


def _widen(belief: Array, slots: int) -> Array:
    """Give a belief more slots, each surely in state 0."""
    while belief.ndim - 2 < slots:
        belief = jnp.stack([belief, *[jnp.zeros_like(belief)] * (len(belief) - 1)], axis=-3)
    return belief

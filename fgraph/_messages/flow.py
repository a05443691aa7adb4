"""The state of BP on a network, called a flow, and the variable update that reads it."""

import dataclasses
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from fgraph._factors.kernels import OddsKernel
from fgraph._messages.algebra import AbstractAlgebra, AbstractLinear, Messages, Parameters, Product
from fgraph._model.network import Network
from fgraph._numerics.xla import fence_flat
from fgraph._wiring.blocks import Block
from fgraph._wiring.lookups import Lookup


class Sent(NamedTuple):
    """What a group last sent, in the form that it holds messages in."""

    messages: Messages
    # Their product at each variable that the group reaches, unless the group is disjoint.
    product: PyTree[Array] | None
    # Relay's memory on those variables, as one more term of the product. It is in the running form.
    recalled: PyTree[Array] | None = None


class Flow(eqx.Module):
    """For each group, its `parameters` and what it has `sent`. The last axis of each array is the lane.

    Relay has two kinds of memory. `memory` holds blended tables, which are used in place of their groups'
    parameters. `past` holds the last beliefs of the variables of the groups in the runner's `recall`.

    `fresh` lasts only for one iteration. It marks the lanes whose `past` is not yet set.
    """

    network: Network
    algebra: AbstractAlgebra
    evidence: Product | None
    parameters: tuple[Parameters, ...]
    sent: tuple[Sent, ...]
    memory: dict[int, Parameters] = eqx.field(default_factory=dict)
    past: dict[int, PyTree[Array]] = eqx.field(default_factory=dict)
    # Scratch space for layered groups. Reusing it saves clearing a new array in every iteration.
    ledgers: dict[int, PyTree[Array]] = eqx.field(default_factory=dict)
    fresh: dict[int, Bool[Array, " lanes"]] = eqx.field(default_factory=dict)

    @property
    def messages(self) -> tuple[Messages, ...]:
        return tuple(sent.messages for sent in self.sent)

    @property
    def lanes(self) -> int:
        return self.algebra.lanes(self.sent[0].messages) if self.sent else 1

    def kernel(self, group: int) -> OddsKernel:
        """A group's kernel, in the flow of a `Runner`."""
        return cast(AbstractLinear, self.algebra).kernel(self.network.groups[group])

    def form(self, group: int) -> AbstractAlgebra:
        """How a group holds its messages."""
        return self.running(group) if self.network.wirings[group].layered else self.algebra

    def running(self, group: int) -> AbstractAlgebra:
        """The form of the products that a group's layers, and relay's memory on its variables, work on."""
        return self.algebra.running(self.network.groups[group])

    def uniform_product(self, group: int) -> Product:
        """A product of no messages at each variable that a group reaches, in its running form."""
        form, wiring = self.running(group), self.network.wirings[group]
        return form.product(form.uniform(wiring.states, wiring.reached, self.lanes))

    def read(self, lookup: Lookup, states: int, without: int | None = None) -> Product:
        """The variable update: at each variable of a lookup, the evidence times the messages."""
        algebra, groups = self.algebra, [group for group in lookup.rows if group != without]
        parts = [algebra.gather(self._product(group), lookup.rows[group], states) for group in groups]
        if self.evidence is not None:
            parts.append(algebra.gather(self.evidence, lookup.variables, states))
        elif all(self.network.wirings[group].states < states for group in groups):
            parts.append(algebra.product(algebra.uniform(states, lookup.size, self.lanes)))
        return algebra.multiply(parts)

    def total(self, without: int | None = None) -> Product:
        """The unnormalized beliefs of all the variables, perhaps `without` the messages of one group."""
        return self.read(self.network.lookups.all_variables, self.network.widest, without)

    def incoming(
        self, group: int, block: Block, total: Product | None = None
    ) -> tuple[Product, Messages | None]:
        """The messages into a block: a product at each edge, and the block's own message to divide out."""
        wiring = self.network.wirings[group]
        if self.network.needs_no_division(group):
            return self.read(self.network.lookups.blocks[group][block.start], wiring.states), None
        own, form = block.own(self.sent[group].messages), self.form(group)
        if form is not self.algebra:
            own = self.algebra.from_logs(form.to_logs(own))
        total = self.total() if total is None else total
        return self.algebra.gather(total, block.variables.without_fill(), wiring.states), own

    def arranged(self, group: int, block: Block) -> PyTree[Array]:
        """A block's parameters as its kernel takes them, with relay's blended table if there is one."""
        return self.network.groups[group]._arrange(self.memory.get(group, self.parameters[group]), block)

    def belief(self, group: int) -> Float[Array, "... factors lanes"]:
        """The beliefs of a group's factors, each up to a positive multiple."""
        algebra, kind, wiring = self.algebra, self.network.groups[group], self.network.wirings[group]
        parts = [
            algebra.belief(kind, self.arranged(group, b), algebra.divide(*self.incoming(group, b)), b)
            for b in wiring.blocks
        ]
        slots = max(part.ndim for part in parts) - 2
        return wiring.order_of_factors(jnp.concatenate([_widen(part, slots) for part in parts], axis=-2))

    def put(self, group: int, messages: Messages) -> "Flow":
        """Replace the messages of a group."""
        fan_in = self.network.wirings[group].fan_in
        product = None if fan_in is None else self.form(group).collect(messages, fan_in)
        return self.with_sent(group, self.sent[group]._replace(messages=messages, product=product))

    def with_sent(self, group: int, sent: Sent) -> "Flow":
        return self.resumed((*self.sent[:group], sent, *self.sent[group + 1 :]))

    def resumed(self, sent: tuple[Sent, ...]) -> "Flow":
        return dataclasses.replace(self, sent=sent)

    def _product(self, group: int) -> Product:
        """The product of a group's messages and memory, with a row for each variable of its `reach`."""
        algebra, (messages, product, recalled) = self.algebra, self.sent[group]
        if product is None:
            return algebra.product(messages)
        kind = self.network.groups[group]
        if self.form(group) is not algebra:
            running = product if recalled is None else self.running(group).multiply([product, recalled])
            return jax.tree.map(fence_flat, algebra.from_running(kind, running))
        if recalled is None:
            return product
        return algebra.multiply([product, algebra.from_running(kind, recalled)])


def _widen(belief: Array, slots: int) -> Array:
    """Give a belief padding slots, each fixed in state 0."""
    while belief.ndim - 2 < slots:
        belief = jnp.stack([belief, *[jnp.zeros_like(belief)] * (len(belief) - 1)], axis=-3)
    return belief

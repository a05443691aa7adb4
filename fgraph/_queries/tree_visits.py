"""A compiled loop that visits the factors of a forest one at a time."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from fgraph._factors.base import AbstractFactors, by_slot
from fgraph._factors.flat_tables import FlatTables
from fgraph._messages.flow import Flow
from fgraph._messages.logs import Logs
from fgraph._numerics.semiring import ZERO, finite, is_zero, normalized
from fgraph._numerics.xla import sliced
from fgraph._wiring.blocks import Block, some_factors
from fgraph._wiring.tree_order import TreeOrder

Carry = TypeVar("Carry")
# Log-weights on the edges of some factors.
Edges = Float[Array, "states slots factors 1"]
# The position of a block: its group, and its place among the group's blocks.
Key = tuple[int, int]
ByBlock = dict[Key, Edges]


class Visit(NamedTuple):
    """The factor being visited. A padding slot is not `real`, and its variable is one past the last."""

    key: Key
    factor: Int[Array, ""]
    scope: Int[Array, " slots"]
    real: Bool[Array, "slots 1 1"] | None
    kind: AbstractFactors
    parameters: PyTree[Array]

    def own(self, blocks: ByBlock) -> Edges:
        return sliced(blocks[self.key], self.factor, 1, -2)

    def pad(self, edges: Edges, fill: ArrayLike) -> Edges:
        return edges if self.real is None else jnp.where(self.real, edges, fill)


def blocks_of(flow: Flow, tree_order: TreeOrder) -> dict[Key, Block]:
    return {(group, i): flow.network.wirings[group].blocks[i] for _, (group, i, _) in tree_order.factor_sets}


def incoming_to(flow: Flow, group: int, block: Block) -> Edges:
    return by_slot(flow.algebra.divide(*flow.incoming(group, block)), block)


def incoming_by_block(flow: Flow, tree_order: TreeOrder) -> ByBlock:
    return {key: incoming_to(flow, key[0], block) for key, block in blocks_of(flow, tree_order).items()}


def send(flow: Flow, kind: AbstractFactors, parameters: PyTree[Array], incoming: Edges) -> Edges:
    """The factor update. A state that is ruled out stays so, and so zeros need not be counted apart."""
    sent = kind.messages(parameters, incoming, cast(Logs, flow.algebra).plus)
    return normalized(jnp.where(is_zero(incoming), ZERO, finite(sent)))


def visit_all(
    flow: Flow,
    tree_order: TreeOrder,
    step: Callable[[Visit, Carry], Carry],
    carry: Carry,
    *,
    inwards_first: bool,
) -> Carry:
    """Call `step` on each factor from the roots outwards. With `inwards_first`, do the reverse before."""
    if not tree_order.factor_sets:
        return carry
    orders = map(jnp.asarray, (tree_order.sets, tree_order.factors))
    sets, factors = (jnp.concatenate([order[::-1], order]) if inwards_first else order for order in orders)
    visits = {number: _visits(flow, *factor_set) for number, factor_set in tree_order.factor_sets}
    if len(visits) == 1:
        (only,) = visits.values()
        return lax.scan(lambda carry, k: (step(only(k), carry), None), carry, factors)[0]
    ended = jnp.append(sets, -1)

    # Each `FactorSet` has its own loop, because `lax.switch` would copy the carry. No trip count depends on a
    # weight, so under vmap all instances keep in step and are updated in place.
    def each_set(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        for number, visit in visits.items():
            state = lax.while_loop(
                lambda state: ended[state[0]] == number,  # noqa: B023
                lambda state: (state[0] + 1, step(visit(factors[state[0]]), state[1])),  # noqa: B023
                state,
            )
        return state

    return lax.while_loop(lambda state: state[0] < len(sets), each_set, (jnp.int32(0), carry))[1]


def _visits(flow: Flow, group: int, index: int, span: int | None) -> Callable[[Int[Array, ""]], Visit]:
    size, kind = flow.network.size, flow.network.groups[group]
    block = flow.network.wirings[group].blocks[index]
    scopes = block.values_of(jnp.arange(size, dtype=jnp.int32)[:, None], size)
    arranged = flow.arranged(group, block)

    def visit(k: Int[Array, ""]) -> Visit:
        scope = sliced(scopes, k, 1, -2)
        real = None if block.variables.real is None else scope < size
        if isinstance(kind, FlatTables) and span:
            return Visit((group, index), k, scope.ravel(), real, *kind.one_factor(arranged, k, span))
        return Visit((group, index), k, scope.ravel(), real, kind, some_factors(arranged, k, 1))

    return visit

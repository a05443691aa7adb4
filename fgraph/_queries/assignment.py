"""From max-product messages to one assignment, consistent even where beliefs tie."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from fgraph._messages.flow import Flow
from fgraph._messages.readout import belief_logs
from fgraph._numerics.semiring import ZERO, is_zero, normalized
from fgraph._numerics.sharding import varying
from fgraph._queries.tree_visits import Visit, incoming_by_block, send, visit_all
from fgraph._wiring.tree_order import TreeOrder

_UNFIXED = -1


def consistent_assignment(flow: Flow, tree_order: TreeOrder | None) -> Int[Array, " variables"]:
    """Fix each variable with a clear favourite, then the others breadth first, given those fixed so far."""
    beliefs = normalized(belief_logs(flow))[..., 0]
    # Beliefs this close to the best may differ from it by rounding alone.
    sizes = [jnp.abs(jnp.where(is_zero(logs), 0, logs)).max() for logs in flow.messages]
    tied = 1e-3 + 100 * jnp.finfo(beliefs.dtype).eps * sum(sizes)
    clear = (beliefs > -tied).sum(0) <= 1
    if tree_order is not None:
        chosen = _along_forest(flow, tree_order, jnp.where(clear, beliefs.argmax(0), _UNFIXED))
        return jnp.where(chosen == _UNFIXED, beliefs.argmax(0), chosen)

    def fix_more(state: tuple[Array, Array]) -> tuple[Array, Array]:
        assignment, fixed = state
        ready = _first_in_all_factors(flow, fixed)
        return jnp.where(ready, _best_given(flow, assignment, fixed), assignment), fixed | ready

    start = varying((beliefs.argmax(0), clear), flow)
    return lax.while_loop(lambda state: ~state[1].all(), fix_more, start)[0]


def _along_forest(
    flow: Flow, tree_order: TreeOrder, chosen: Int[Array, " variables"]
) -> Int[Array, " variables"]:
    """Each factor in turn fixes its unfixed variables, so the time does not grow with the depth squared."""
    by_block = incoming_by_block(flow, tree_order)

    def step(visit: Visit, chosen: Array) -> Array:
        incoming = visit.own(by_block)
        states = jnp.arange(len(incoming))[:, None]

        def fix_one(values: Array) -> Array:
            slot, ruled_out = (values == _UNFIXED).argmax(), (values != _UNFIXED) & (values != states)
            given = jnp.where(ruled_out[..., None, None], ZERO, incoming)
            beliefs = (given + send(flow, visit.kind._exact(), visit.parameters, given))[:, slot, 0, 0]
            # Unconverged messages may leave no state: then the incoming message decides.
            best = jnp.where(is_zero(beliefs.max()), incoming[:, slot, 0, 0], beliefs).argmax()
            return jnp.where(jnp.arange(len(values)) == slot, best, values)

        values = lax.while_loop(lambda values: (values == _UNFIXED).any(), fix_one, chosen[visit.scope])
        return chosen.at[visit.scope].set(values)

    # Padding slots read one extra variable, which is in state 0.
    return visit_all(flow, tree_order, step, varying(jnp.append(chosen, 0), flow), inwards_first=False)[:-1]


def _first_in_all_factors(flow: Flow, fixed: Bool[Array, " variables"]) -> Bool[Array, " variables"]:
    """The unfixed variables that come, in breadth-first order, before all their unfixed neighbours."""
    size = flow.network.size
    rank = jnp.where(fixed, size, flow.network.rank)
    waits = jnp.zeros(size, bool)
    for wiring in flow.network.wirings:
        for block in wiring.blocks:
            ranks = block.values_of(rank[:, None], size)
            variables = block.values_of(jnp.arange(size)[:, None], size)
            waits = waits.at[variables].max(ranks > ranks.min(0), mode="drop")
    return ~fixed & ~waits


def _best_given(flow: Flow, assignment: Array, fixed: Bool[Array, " variables"]) -> Int[Array, " variables"]:
    """Each variable's best state after one more factor update, with the `fixed` variables clamped."""
    algebra, network = flow.algebra, flow.network
    ruled_out = fixed & (jnp.arange(network.widest)[:, None] != assignment)
    clamp = algebra.product(jnp.where(ruled_out, ZERO, 0.0)[..., None])
    given = flow
    for group, (kind, wiring) in enumerate(zip(network.groups, network.wirings, strict=True)):
        new = []
        for block in wiring.blocks:
            incoming, own = flow.incoming(group, block)
            incoming = algebra.multiply([incoming, algebra.gather(clamp, block.variables, wiring.states)])
            new.append(algebra.send(kind._exact(), flow.arranged(group, block), incoming, own, block))
        given = given.put(group, jnp.concatenate(new, -2)) if new else given
    beliefs = belief_logs(given)[..., 0]
    # On a graph with cycles the fixed variables may leave no state: then the unconditioned belief decides.
    return jnp.where(beliefs.max(0) > ZERO / 2, beliefs, belief_logs(flow)[..., 0]).argmax(0)

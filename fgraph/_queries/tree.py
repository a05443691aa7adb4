"""The tree schedule: exact messages on a forest, from one pass inwards and one outwards."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from fgraph._messages.flow import Flow
from fgraph._messages.iteration import iterate
from fgraph._messages.readout import belief_logs
from fgraph._numerics.semiring import ZERO, is_zero, normalized
from fgraph._numerics.sharding import varying
from fgraph._queries.tree_passes import Totals, up_and_down
from fgraph._queries.tree_visits import ByBlock, Edges, Visit, blocks_of, hearing, send
from fgraph._wiring.steps import Step
from fgraph._wiring.tree_order import TreeOrder


def two_passes(flow: Flow, tree_order: TreeOrder) -> Flow:
    """The flow at its fixed point. It must be as `begin` leaves it."""

    # Leaves, such as the emissions of a hidden Markov model, wait for no one: a group of them sends at once.
    def fringe_sent(flow: Flow) -> Flow:
        return iterate(
            flow, [None] * len(flow.sent), steps=[Step(tree_order.fringe)] if tree_order.fringe else []
        )

    flow, inner = fringe_sent(flow), tree_order.without_fringe()
    if inner.stations:
        # Inside shard_map, JAX's linear solve needs all that it reads to vary alike.
        flow = _holding(flow, inner, _exact_messages(*varying((flow, inner))))
    return fringe_sent(flow)


@jax.custom_jvp
def _exact_messages(flow: Flow, tree_order: TreeOrder) -> ByBlock:
    def update(visit: Visit, totals: Edges, old: Edges) -> tuple[Edges, Edges]:
        state_zero = jnp.where(jnp.arange(len(old)) == 0, 0, ZERO)[:, None, None, None]
        heard = visit.pad(jnp.where(is_zero(totals), ZERO, totals - old), state_zero)
        new = send(flow, visit.kind, visit.parameters, heard)
        return normalized(heard + new), new

    return up_and_down(flow, tree_order, update, normalized(belief_logs(flow)))[1]


@_exact_messages.defjvp
def _exact_messages_jvp(primals: tuple[Flow, TreeOrder], tangents: Any) -> tuple[ByBlock, ByBlock]:
    """Reversing the loop itself would cost a whole array at each visit, so differentiate its fixed point.

    A change r in what factors send moves the messages by m = r + B S m, where S sums a variable's other
    messages and B is the derivative of the factor update. The same two passes solve that, and its transpose.
    """
    flow, tree_order = primals
    messages, blocks = _exact_messages(flow, tree_order), blocks_of(flow, tree_order)
    heard = hearing(_holding(flow, tree_order, messages), tree_order)

    def flooded(flow: Flow, messages: ByBlock) -> ByBlock:
        return {
            key: send(flow, flow.network.groups[key[0]], flow.arranged(key[0], blocks[key]), incoming)
            for key, incoming in hearing(_holding(flow, tree_order, messages), tree_order).items()
        }

    def unexplained(moved: ByBlock) -> ByBlock:
        echo = jax.jvp(functools.partial(flooded, flow), (messages,), (moved,))[1]
        return jax.tree.map(jnp.subtract, moved, echo)

    def linear(respond: Callable[[Any, Visit, Edges], Edges]) -> tuple[Totals, ByBlock]:
        def update(visit: Visit, totals: Edges, old: Edges) -> tuple[Edges, Edges]:
            others = visit.pad(totals - old, 0)
            new = respond(functools.partial(send, flow, visit.kind, visit.parameters), visit, others)
            return others + new, new

        return up_and_down(flow, tree_order, update, jnp.zeros((flow.network.widest, flow.network.size, 1)))

    def solve(_: Any, change: ByBlock) -> ByBlock:
        return linear(lambda f, at, others: at.own(change) + jax.jvp(f, (at.own(heard),), (others,))[1])[1]

    def solve_transposed(_: Any, change: ByBlock) -> ByBlock:
        totals, sent = linear(lambda f, at, others: jax.vjp(f, at.own(heard))[1](at.own(change) + others)[0])
        solution = {}
        for key, block in blocks.items():
            others = block.variables(totals[: len(sent[key])]) - block.flatten(sent[key])
            solution[key] = change[key] + block.split(block.variables.pad(others, 0))
        return solution

    change = jax.jvp(lambda flow: flooded(flow, messages), (flow,), (tangents[0],))[1]
    return messages, lax.custom_linear_solve(unexplained, change, solve, solve_transposed)


def _holding(flow: Flow, tree_order: TreeOrder, messages: ByBlock) -> Flow:
    blocks = blocks_of(flow, tree_order)
    for group in sorted({group for group, _ in blocks}):
        parts = [block.flatten(messages[key]) for key, block in blocks.items() if key[0] == group]
        flow = flow.put(group, jnp.concatenate(parts, -2))
    return flow

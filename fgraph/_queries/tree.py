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
from fgraph._model.network import Step
from fgraph._numerics.semiring import ZERO, is_zero, normalized
from fgraph._numerics.sharding import varying
from fgraph._queries.tree_passes import Totals, up_and_down
from fgraph._queries.tree_visits import ByBlock, Edges, Visit, blocks_of, incoming_by_block, send
from fgraph._wiring.tree_order import TreeOrder


def two_passes(flow: Flow, tree_order: TreeOrder) -> Flow:
    """The flow at its fixed point. It must start with uniform messages, except from unary tables."""

    # A leaf is a factor at a tip of the tree, such as an emission of a hidden Markov model. A group of leaves
    # sends all at once, undamped: inwards before the passes over the `inner` factors, and outwards after.
    def send_from_leaves(flow: Flow) -> Flow:
        return iterate(
            flow,
            [None] * len(flow.sent),
            steps=[Step(tree_order.leaf_groups)] if tree_order.leaf_groups else [],
        )

    flow, inner = send_from_leaves(flow), tree_order.without_leaf_groups()
    if inner.factor_sets:
        # Inside shard_map, JAX's linear solve needs all its inputs to vary along the same mesh axes.
        flow = _with_messages(flow, inner, _exact_messages(*varying((flow, inner))))
    return send_from_leaves(flow)


@jax.custom_jvp
def _exact_messages(flow: Flow, tree_order: TreeOrder) -> ByBlock:
    """The log-messages that the factors send at the fixed point, by (group, block)."""

    # One factor: from its variables' log-beliefs (`totals`) and its `old` messages, the new ones of both.
    # `ZERO` is the log of a zero weight, and `visit.pad` fixes the padding slots in state 0.
    def update(visit: Visit, totals: Edges, old: Edges) -> tuple[Edges, Edges]:
        state_zero = jnp.where(jnp.arange(len(old)) == 0, 0, ZERO)[:, None, None, None]
        incoming = visit.pad(jnp.where(is_zero(totals), ZERO, totals - old), state_zero)
        new = send(flow, visit.kind, visit.parameters, incoming)
        return normalized(incoming + new), new

    return up_and_down(flow, tree_order, update, normalized(belief_logs(flow)))[1]


@_exact_messages.defjvp
def _exact_messages_jvp(primals: tuple[Flow, TreeOrder], tangents: Any) -> tuple[ByBlock, ByBlock]:
    """Differentiates the fixed point, since reverse mode through the passes costs a whole array per factor.

    Let r (`change`) be the change in what factors send while their incoming messages are held. The messages
    then move by m = r + B S m (`moved`), where S sums a variable's other messages and B is the derivative of
    the factor update. The same two passes solve that, and its transpose.
    """
    flow, tree_order = primals
    messages, blocks = _exact_messages(flow, tree_order), blocks_of(flow, tree_order)
    incoming = incoming_by_block(_with_messages(flow, tree_order, messages), tree_order)

    # One update of all factors at once, which leaves the fixed point as it is.
    def flooded(flow: Flow, messages: ByBlock) -> ByBlock:
        return {
            key: send(flow, flow.network.groups[key[0]], flow.arranged(key[0], blocks[key]), logs)
            for key, logs in incoming_by_block(_with_messages(flow, tree_order, messages), tree_order).items()
        }

    def fixed_point_operator(moved: ByBlock) -> ByBlock:
        response = jax.jvp(functools.partial(flooded, flow), (messages,), (moved,))[1]
        return jax.tree.map(jnp.subtract, moved, response)

    # The two passes on changes of messages. `respond(f, at, others)` stands in for the update `f` of the
    # factor `at`, and `at.own` picks that factor's part of an array.
    def linear(respond: Callable[[Any, Visit, Edges], Edges]) -> tuple[Totals, ByBlock]:
        def update(visit: Visit, totals: Edges, old: Edges) -> tuple[Edges, Edges]:
            others = visit.pad(totals - old, 0)
            new = respond(functools.partial(send, flow, visit.kind, visit.parameters), visit, others)
            return others + new, new

        return up_and_down(flow, tree_order, update, jnp.zeros((flow.network.widest, flow.network.size, 1)))

    def solve(_: Any, change: ByBlock) -> ByBlock:
        return linear(lambda f, at, others: at.own(change) + jax.jvp(f, (at.own(incoming),), (others,))[1])[1]

    # The passes find sent = B^T (r + S sent), and the solution is r + S sent.
    def solve_transposed(_: Any, change: ByBlock) -> ByBlock:
        totals, sent = linear(
            lambda f, at, others: jax.vjp(f, at.own(incoming))[1](at.own(change) + others)[0]
        )
        solution = {}
        for key, block in blocks.items():
            others = block.variables(totals[: len(sent[key])]) - block.flatten(sent[key])
            solution[key] = change[key] + block.split(block.variables.pad(others, 0))
        return solution

    change = jax.jvp(lambda flow: flooded(flow, messages), (flow,), (tangents[0],))[1]
    return messages, lax.custom_linear_solve(fixed_point_operator, change, solve, solve_transposed)


def _with_messages(flow: Flow, tree_order: TreeOrder, messages: ByBlock) -> Flow:
    blocks = blocks_of(flow, tree_order)
    for group in sorted({group for group, _ in blocks}):
        parts = [block.flatten(messages[key]) for key, block in blocks.items() if key[0] == group]
        flow = flow.put(group, jnp.concatenate(parts, -2))
    return flow

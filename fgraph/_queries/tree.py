"""The tree schedule: exact messages on a forest, from one pass inwards and one outwards."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from fgraph._messages.flow import Flow
from fgraph._messages.iteration import run_undamped
from fgraph._messages.readout import belief_logs
from fgraph._model.network import Step
from fgraph._numerics.semiring import ZERO, is_zero, normalized
from fgraph._numerics.sharding import varying
from fgraph._numerics.xla import IN_RANGE, fence, overwritten, sliced
from fgraph._queries.tree_visits import ByBlock, Edges, Visit, blocks_of, incoming_by_block, send, visit_all
from fgraph._wiring.tree_order import TreeOrder

# Up to this many slots, a slice for each is several times as fast as a gather and a scatter.
_SLICED = 3

# The sum of the log-messages into each variable.
Totals = Float[Array, "widest variables 1"]
# From the totals at a factor's variables and its old messages, the new totals and messages.
Update = Callable[[Visit, Edges, Edges], tuple[Edges, Edges]]
# Updated in place by the passes: a row for each variable's total, one for padding, and one for each edge.
Buffer = Float[Array, "rows widest"]


def two_passes(flow: Flow, tree_order: TreeOrder) -> Flow:
    """The flow at its fixed point. It must start with uniform messages, except from unary tables."""

    # A leaf is a factor at a tip of the tree, such as an emission of a hidden Markov model. A group of leaves
    # sends all at once, undamped: inwards before the passes over the `inner` factors, and outwards after.
    from_leaves = [Step(tree_order.leaf_groups)] if tree_order.leaf_groups else []
    flow, inner = run_undamped(flow, from_leaves), tree_order.without_leaf_groups()
    if inner.factor_sets:
        # Inside shard_map, JAX's linear solve needs all its inputs to vary along the same mesh axes.
        flow = _with_messages(flow, inner, _exact_messages(*varying((flow, inner))))
    return run_undamped(flow, from_leaves)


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

    return _up_and_down(flow, tree_order, update, normalized(belief_logs(flow)))[1]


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

        return _up_and_down(flow, tree_order, update, jnp.zeros((flow.network.widest, flow.network.size, 1)))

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


def _up_and_down(flow: Flow, tree_order: TreeOrder, update: Update, totals: Totals) -> tuple[Totals, ByBlock]:
    """Update each factor on the way in, after all those further from the root, and again on the way out."""
    blocks, size, wirings = blocks_of(flow, tree_order), flow.network.size, flow.network.wirings
    bounds = np.cumsum([size + 1, *(block.width * block.count for block in blocks.values())]).tolist()
    starts = dict(zip(blocks, bounds, strict=False))

    def step(visit: Visit, buffer: Buffer) -> Buffer:
        def change(rows: Float[Array, "rows states"]) -> Float[Array, "rows states"]:
            updated = update(visit, *jnp.split(rows.T[..., None, None], 2, 1))
            return jnp.concatenate(updated, 1)[..., 0, 0].T

        edge = starts[visit.key] + visit.factor * len(visit.scope)
        return _changed(buffer, visit.scope, edge, wirings[visit.key[0]].states, change)

    buffer = varying(jnp.pad(totals[..., 0].T, [(0, bounds[-1] - size), (0, 0)]), flow)
    buffer = visit_all(flow, tree_order, step, buffer, inwards_first=True)
    messages = {}
    for (key, block), start, stop in zip(blocks.items(), bounds, bounds[1:], strict=False):
        own = buffer[start:stop, : wirings[key[0]].states]
        messages[key] = own.reshape(block.count, block.width, -1).T[..., None]
    return buffer[:size].T[..., None], messages


def _changed(
    buffer: Buffer,
    scope: Int[Array, " slots"],
    edge: Int[Array, ""],
    states: int,
    change: Callable[[Array], Array],
) -> Buffer:
    """Change the rows of a factor's variables and those of its edges, in place."""
    if len(scope) > _SLICED:
        rows = buffer.at[jnp.concatenate([scope, edge + jnp.arange(len(scope), dtype=edge.dtype)]), :states]
        return rows.set(change(rows.get(**IN_RANGE)), **IN_RANGE)
    runs = [*((variable, 1) for variable in scope), (edge, len(scope))]
    # If a read were fused into a write, XLA would copy the whole buffer.
    new = fence(change(fence(jnp.concatenate([sliced(buffer, *run, 0)[:, :states] for run in runs]))))
    for i, (row, count) in enumerate(runs):
        buffer = overwritten(buffer, new[i : i + count], row, 0)
    return buffer


def _with_messages(flow: Flow, tree_order: TreeOrder, messages: ByBlock) -> Flow:
    blocks = blocks_of(flow, tree_order)
    for group in sorted({group for group, _ in blocks}):
        parts = [block.flatten(messages[key]) for key, block in blocks.items() if key[0] == group]
        flow = flow.put(group, jnp.concatenate(parts, -2))
    return flow

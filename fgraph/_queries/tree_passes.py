"""One pass from the leaves of a forest to its roots and one back, with any update at each factor."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fgraph._messages.flow import Flow
from fgraph._numerics.sharding import varying
from fgraph._numerics.xla import IN_RANGE, fence, overwritten, sliced
from fgraph._queries.tree_visits import ByBlock, Edges, Visit, blocks_of, visit_all
from fgraph._wiring.tree_order import TreeOrder

# Up to this many slots, a slice for each is several times as fast as a gather and a scatter.
_SLICED = 3

# The sum of the log-messages into each variable.
Totals = Float[Array, "widest variables 1"]
# From the totals at a factor's variables and its old messages, the new totals and messages.
Update = Callable[[Visit, Edges, Edges], tuple[Edges, Edges]]
# Updated in place by the passes: a row for each variable's total, one for padding, and one for each edge.
Buffer = Float[Array, "rows widest"]


def up_and_down(flow: Flow, tree_order: TreeOrder, update: Update, totals: Totals) -> tuple[Totals, ByBlock]:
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

"""The update of a layered group: one loop over its layers, each of which uses the results of those before."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from fgraph._messages.algebra import Messages, Product, Share
from fgraph._messages.flow import Flow
from fgraph._numerics.sharding import varying
from fgraph._numerics.xla import fence, fence_flat, overwritten, rows, sliced
from fgraph._wiring.blocks import Block, LedgerIndex, some_factors

# The ledger that `LedgerIndex` describes, and the group's messages. In both, rows and lanes are one axis.
_State = tuple[Product, Messages]


def blank_ledger(flow: Flow, group: int) -> Product:
    """An unused ledger. It is kept flat, as XLA updates an array in place only if it is not reshaped."""
    wiring, form = flow.network.wirings[group], flow.running(group)
    blank = form.product(form.uniform(wiring.states, wiring.reached + 1 + wiring.rows, flow.lanes))
    is_padding = (jnp.arange(wiring.reached + 1 + wiring.rows) == wiring.reached)[:, None]
    padding = form.padding_row(wiring.states, flow.lanes)
    return jax.tree.map(lambda row, blank: _flat(jnp.where(is_padding, row, blank)), padding, blank)


def run_layers(flow: Flow, group: int, prior: Product, damping: Share) -> tuple[Flow, Product]:
    """Run each layer once. `prior` is the product of the other groups' messages. Also gives the beliefs."""
    wiring, form, sent = flow.network.wirings[group], flow.running(group), flow.sent[group]
    ledger_index: LedgerIndex = wiring.ledger_index  # type: ignore[assignment]

    ledger = flow.ledgers[group] if group in flow.ledgers else blank_ledger(flow, group)
    opening = form.multiply([jax.tree.map(_flat, part) for part in (prior, sent.product)])
    opened = jax.tree.map(lambda ledger, beliefs: overwritten(ledger, beliefs, 0, -1), ledger, opening)
    state = opened, _flat(sent.messages)
    for block, sources in zip(wiring.blocks, ledger_index.sources, strict=True):
        state = _run_block(flow, group, block, jnp.asarray(sources), damping, state)
    ledger, messages = jax.tree.map(lambda flat: _by_lane(flat, flow.lanes), state)

    beliefs = jax.tree.map(fence, form.gather(ledger, ledger_index.last, wiring.states))
    running = jax.tree.map(fence_flat, form.without(beliefs, prior))
    product = form.final_product(running, messages, wiring.fan_in)  # type: ignore[arg-type]
    if group in flow.ledgers:
        flow = dataclasses.replace(flow, ledgers=flow.ledgers | {group: state[0]})
    return flow.with_sent(group, sent._replace(messages=messages, product=product)), beliefs


def _run_block(flow: Flow, group: int, block: Block, sources: Array, damping: Share, state: _State) -> _State:
    kind, wiring = flow.network.groups[group], flow.network.wirings[group]
    form, lanes, size = flow.running(group), flow.lanes, block.width * block.tile
    parameters = jax.tree.map(fence, flow.arranged(group, block))

    def update(state: _State, layer: tuple[Int[Array, ""], Int[Array, " rows"]]) -> tuple[_State, None]:
        (ledger, messages), (k, latest) = state, layer
        start = block.start + k * size

        def from_ledger(part: Array) -> Array:
            return _flat(fence(rows(_by_lane(part, lanes), latest)))

        old = sliced(messages, start * lanes, size * lanes, -1)
        incoming = jax.tree.map(fence, form.without(jax.tree.map(from_ledger, ledger), form.product(old)))
        arranged = some_factors(parameters, k * block.tile, block.tile)
        by_lane = jax.tree.map(lambda part: _by_lane(part, lanes), incoming)
        new = form.send(kind, arranged, by_lane, None, _one_layer(block, k))
        new = new if damping is None else form.damp(_by_lane(old, lanes), new, damping)
        new = _flat(form.divisible(kind, new))
        beliefs, place = form.multiply([incoming, form.product(new)]), (wiring.reached + 1 + start) * lanes
        ledger = jax.tree.map(lambda part, belief: overwritten(part, belief, place, -1), ledger, beliefs)
        return (ledger, overwritten(messages, new, start * lanes, -1)), None

    return lax.scan(update, varying(state, flow), (jnp.arange(block.tiles), sources))[0]


def _one_layer(block: Block, k: Int[Array, ""]) -> Block:
    """Layer k as a block. Only its shape, mask of padding and alphabet are valid: nothing else is read."""
    variables, size = block.variables, block.width * block.tile
    real, alphabet = jax.tree.map(lambda a: sliced(a, k * size, size, 0), (variables.real, block.alphabet))
    variables = variables if real is None else eqx.tree_at(lambda v: v.real, variables, real)
    return Block(block.factors, block.edges, variables, 0, block.width, block.tile, block.tile, alphabet)


def _flat(array: Array) -> Array:
    return array.reshape(*array.shape[:-2], -1)


def _by_lane(flat: Array, lanes: int) -> Array:
    return flat.reshape(*flat.shape[:-1], -1, lanes)

"""One iteration of belief propagation, for every graph and for any number of lanes."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from fgraph._messages.algebra import AbstractAlgebra, AbstractLinear, Messages, Parameters, Product, Share
from fgraph._messages.flow import Flow, Sent
from fgraph._messages.layers import run_layers
from fgraph._messages.odds import LogRatios, Odds
from fgraph._messages.weights import PlainWeights, WideWeights
from fgraph._model.network import Network, Step
from fgraph._numerics.sharding import varying
from fgraph._numerics.xla import fence, fence_flat
from fgraph._wiring.blocks import Block

Damping = Sequence[Share]  # one for each group
# Relay's strengths, for each group's tables or variables.
Strengths = Mapping[int, Float[Array, "_ lanes"]]


def iterate(
    flow: Flow, damping: Damping, strengths: Strengths | None = None, steps: Sequence[Step] | None = None
) -> Flow:
    """Run each step once. With `strengths`, a table is blended with its belief at its first update."""
    strengths = strengths or {}
    tables = {group: strengths[group] for group in flow.memory if group in strengths}
    for step in flow.network.steps if steps is None else steps:
        repeats = step.repeats
        if repeats == 1 or tables.keys() & step.groups:
            before = flow
            flow = _run_stage(flow, step.groups, damping, strengths, _from_other_groups(flow, step.groups))
            for g in [g for g in step.groups if g in tables]:
                prior, belief = flow.parameters[g], before.belief(g)
                table = flow.kernel(g).remember(prior, belief, tables.pop(g))
                flow = dataclasses.replace(flow, memory=flow.memory | {g: fence(table)})
            repeats -= 1
        if repeats:
            flow = _repeat(flow, step.groups, repeats, damping, strengths)
    return dataclasses.replace(flow, fresh={})


def run_undamped(flow: Flow, steps: Iterable[Step]) -> Flow:
    return iterate(flow, [None] * len(flow.sent), steps=list(steps))


def _from_other_groups(flow: Flow, groups: Sequence[int]) -> dict[int, Product]:
    """The product of the other groups' messages, for each group with layers or with memory on its variables.

    It acts as the prior of that group's variables, and is in the group's running form.
    """
    from_others = {}
    for group in groups:
        if group in flow.past or flow.network.wirings[group].layered:
            prior = flow.read(flow.network.lookups.reach[group], flow.network.wirings[group].states)
            running = flow.algebra.to_running(flow.network.groups[group], jax.tree.map(fence, prior))
            from_others[group] = jax.tree.map(fence_flat, running)
    return from_others


def _run_stage(
    flow: Flow, groups: Sequence[int], damping: Damping, strengths: Strengths, from_others: dict[int, Product]
) -> Flow:
    algebra, network = flow.algebra, flow.network
    priors = dict(from_others)
    for group in flow.past.keys() & groups:
        flow, priors[group] = _recall(flow, group, priors[group], strengths[group])

    divides_out = any(not network.wirings[g].layered and not network.needs_no_division(g) for g in groups)
    before, total = flow, jax.tree.map(fence, flow.total()) if divides_out else None
    for group in groups:
        wiring = network.wirings[group]
        if wiring.layered:
            flow, beliefs = run_layers(flow, group, priors[group], damping[group])
        else:
            new = [_factor_update(before, group, block, total, damping[group]) for block in wiring.blocks]
            # Messages that need no gather are not fenced: they are best computed where they are used.
            cheap = wiring.disjoint and (wiring.unary or wiring.reach.run)
            flow = flow.put(group, jnp.concatenate(new if cheap else list(map(fence, new)), axis=-2))
        if group in flow.past:
            if not wiring.layered:
                own = algebra.to_running(network.groups[group], flow.sent[group].product)
                beliefs = flow.running(group).multiply([priors[group], own])
            flow = dataclasses.replace(flow, past=flow.past | {group: beliefs})
    return flow


def _factor_update(flow: Flow, group: int, block: Block, total: Product, damping: Share) -> Messages:
    """The factor update: the new messages from a block."""
    algebra, kind, wiring = flow.algebra, flow.network.groups[group], flow.network.wirings[group]
    new = algebra.send(kind, flow.arranged(group, block), *flow.incoming(group, block, total), block)
    if damping is not None and not wiring.unary:
        new = algebra.damp(block.own(flow.messages[group]), new, damping)
    return new if flow.network.needs_no_division(group) else algebra.divisible(kind, new)


def _recall(flow: Flow, group: int, prior: Product, strength: Array) -> tuple[Flow, Product]:
    """Blend the prior of a group's variables with their past beliefs."""
    form, flow = cast(AbstractLinear | LogRatios, flow.running(group)), _with_past(flow, group, prior)
    recalled = jax.tree.map(fence_flat, form.recall(prior, flow.past[group], strength))
    flow = flow.with_sent(group, flow.sent[group]._replace(recalled=recalled))
    return flow, form.multiply([prior, recalled])


def _with_past(flow: Flow, group: int, prior: Product) -> Flow:
    """In the lanes that have no past beliefs yet, set them to the prior."""
    if group not in flow.fresh:
        return flow
    fresh = dict(flow.fresh)
    lanes = fresh.pop(group)
    past = jax.tree.map(lambda now, then: fence(jnp.where(lanes, now, then)), prior, flow.past[group])
    return dataclasses.replace(flow, past=flow.past | {group: past}, fresh=fresh)


def _repeat(flow: Flow, groups: Sequence[int], repeats: int, damping: Damping, strengths: Strengths) -> Flow:
    """A stage as a loop, which carries only what the stage changes."""
    from_others = _from_other_groups(flow, groups)
    for group in flow.past.keys() & groups:
        flow = _with_past(flow, group, from_others[group])
    # With one group in the stage, the other groups' messages do not change.
    constant = from_others if len(groups) == 1 else {}

    def changing(flow: Flow) -> list[PyTree[Array]]:
        more = [part[g] for part in (flow.past, flow.ledgers) for g in groups if g in part]
        return [*(flow.sent[g] for g in groups), *more]

    def again(state: PyTree[Array], _: None) -> tuple[PyTree[Array], None]:
        now = eqx.tree_at(changing, flow, state)
        priors = constant or _from_other_groups(now, groups)
        return changing(_run_stage(now, groups, damping, strengths, priors)), None

    return eqx.tree_at(changing, flow, lax.scan(again, varying(changing(flow), flow), length=repeats)[0])


def algebra_for(network: Network, lanes: int) -> AbstractLinear:
    """The way of storing messages that decodes a graph fastest."""
    if network.binary:
        return Odds()
    return WideWeights() if lanes == 1 and network.wide else PlainWeights()


def begin(
    network: Network,
    algebra: AbstractAlgebra,
    parameters: Sequence[Parameters],
    evidence: Product | None,
    lanes: int,
) -> Flow:
    """The flow before the first iteration: uniform messages, except from unary tables."""
    sent = []
    for kind, wiring in zip(network.groups, network.wirings, strict=True):
        form = algebra.running(kind) if wiring.layered else algebra
        messages, product = (form.uniform(wiring.states, n, lanes) for n in (wiring.rows, wiring.reached))
        sent.append(Sent(messages, None if wiring.disjoint else form.product(product)))
    flow = Flow(network, algebra, evidence, tuple(parameters), tuple(sent))
    unary = [Step((g,)) for g, wiring in enumerate(network.wirings) if wiring.unary and wiring.blocks]
    return run_undamped(flow, unary)

"""Marginals, factor beliefs and log Z from the messages of one instance, and its evidence as a product."""

import math
from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fgraph._factors.base import by_slot
from fgraph._factors.table import Table
from fgraph._messages.algebra import AbstractAlgebra, Product
from fgraph._messages.flow import Flow
from fgraph._messages.logs import Logs
from fgraph._model.network import Network
from fgraph._numerics.semiring import ZERO, finite, is_zero, normalized
from fgraph._numerics.xla import fence, fold

# Kinds other than tables report beliefs only up to these sizes: of one factor, and of the group.
MAX_BELIEF, MAX_BELIEFS = 256, 2**22


def evidence_product(
    network: Network, algebra: AbstractAlgebra, logs: Float[ArrayLike, "variables widest"] | None
) -> Product | None:
    """The evidence as a product of messages, with the states that a variable lacks ruled out."""
    if logs is None and not network.mixed:
        return None
    lacking = jnp.arange(network.widest)[:, None] >= jnp.asarray(network.states)
    logs = jnp.where(lacking, ZERO, 0.0 if logs is None else finite(jnp.asarray(logs, float)).T)[..., None]
    return algebra.evidence(logs)


def belief_logs(flow: Flow) -> Float[Array, "widest variables lanes"]:
    """The unnormalized log-beliefs of the variables."""
    return flow.algebra.to_logs(flow.algebra.divide(flow.total(), None))


def marginals(flow: Flow) -> Float[Array, "variables widest"]:
    return flow.algebra.probabilities(flow.algebra.divide(flow.total(), None))[..., 0].T


def has_beliefs(network: Network, group: int) -> bool:
    wiring = network.wirings[group]
    if not wiring.blocks or isinstance(network.groups[group], Table):
        return bool(wiring.blocks)
    entries = wiring.states ** max(block.width for block in wiring.blocks)
    return entries <= MAX_BELIEF and entries * sum(block.count for block in wiring.blocks) <= MAX_BELIEFS


def factor_beliefs(flow: Flow, group: int) -> Float[Array, "factors ..."]:
    belief = fence(flow.belief(group))[..., 0]
    total = fold(jnp.add, belief.reshape(-1, belief.shape[-1]))
    return jnp.moveaxis(belief / jnp.where(total > 0, total, 1), -1, 0)


def bethe_log_z(flow: Flow) -> Float[Array, ""]:
    """The Bethe estimate: a normalizer for each variable and factor, over one for each edge."""
    algebra = cast(Logs, flow.algebra)
    plus, total = algebra.plus, flow.total()
    above, below = [plus(algebra.divide(total, None))], []
    for group, (kind, wiring) in enumerate(zip(flow.network.groups, flow.network.wirings, strict=True)):
        for block in wiring.blocks:
            incoming = normalized(by_slot(algebra.divide(*flow.incoming(group, block, total)), block), plus)
            outgoing = finite(kind._exact().messages(flow.arranged(group, block), incoming, plus))
            above.append(block.factors.pad(plus(incoming[:, 0] + outgoing[:, 0]), 0))
            edges = plus(block.flatten(incoming) + block.own(flow.messages[group]))
            below.append(block.variables.pad(edges, 0))
    terms = fence(jnp.concatenate([term.ravel() for term in above] + [-term.ravel() for term in below]))
    return jnp.where(is_zero(-jnp.abs(terms).max()), -math.inf, terms.sum())

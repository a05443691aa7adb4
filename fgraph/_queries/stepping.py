"""Belief propagation one iteration at a time, for those who write the loop themselves."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fgraph._messages import readout
from fgraph._messages.algebra import AbstractAlgebra
from fgraph._messages.flow import Flow
from fgraph._messages.iteration import algebra_for, begin, iterate, run_undamped
from fgraph._messages.logs import Logs
from fgraph._model.evidence import evidence_logs
from fgraph._model.graph import FactorGraph
from fgraph._model.layout import with_weights
from fgraph._model.network import Network, group_at
from fgraph._numerics.semiring import finite, log_sum_exp, probabilities
from fgraph._numerics.sharding import varying
from fgraph._numerics.validation import fraction, logarithm, numeric, traced


class State(eqx.Module):
    """A graph with its current messages, from `start` or `step`.

    A group is named by its position in the graph's `factors`. Its messages have a row for each edge,
    in the order of its scopes (for a matrix, its nonzeros row by row), and each row sums to one.
    """

    _flow: Flow

    @property
    def marginals(self) -> Float[Array, "variables widest"]:
        """The belief of each variable, padded with zeros. It is all zeros where no state is possible."""
        return _marginals(self._flow)

    def factor_beliefs(self, group: int) -> Float[Array, "factors ..."]:
        """The belief of each factor of a group, with an axis for each slot."""
        group = group_at(self._flow.network, group)
        if not readout.has_beliefs(self._flow.network, group):
            raise ValueError("this group has no factors, or its beliefs are too large to be listed")
        return _factor_beliefs(self._flow, group)

    def to_variables(self, group: int) -> Float[Array, "edges states"]:
        """The messages that the factors of a group last sent."""
        return _to_variables(self._flow, group_at(self._flow.network, group))

    def to_factors(self, group: int) -> Float[Array, "edges states"]:
        """The messages that the factors of a group will receive when their stage next begins."""
        return _to_factors(self._flow, group_at(self._flow.network, group))


def start(
    graph: FactorGraph,
    evidence: Any = None,
    *,
    messages: Mapping[int, Any] | None = None,
    odds: bool = False,
    fast: bool = False,
) -> State:
    """The state before the first iteration: uniform messages, except for those from unary tables.

    `messages` gives some groups other first messages, as weights shaped like `State.to_variables`.
    With `fast`, messages are held as in a `Runner`, and not as logs: that is faster, but they saturate.
    `odds` is the same, but only for a binary graph.
    """
    network = with_weights(graph._skeleton, graph.factors)
    if odds and not network.binary:
        raise ValueError("odds=True needs a graph in which every variable has two states")
    given = {}
    for position, weights in (messages or {}).items():
        group = group_at(network, position)
        logs = logarithm(numeric(weights, "messages"))
        shape = (network.wirings[group].edges, network.wirings[group].states)
        if np.shape(logs) != shape or not traced(logs) and np.isnan(logs).any():
            raise ValueError(f"messages[{position}] must be finite weights, not negative, of shape {shape}")
        given[group] = logs
    algebra = algebra_for(network, 1) if odds or fast else Logs(log_sum_exp)
    return State(_start(network, algebra, evidence_logs(graph, evidence), given))


def step(state: State, *, damping: float | Sequence[float] = 0.0) -> State:
    """The state after one more iteration. `damping` is one number, or one for each group."""
    return State(_step(state._flow, as_damping(damping, state._flow.network)))


def as_damping(damping: Any, network: Network) -> tuple[Any, ...]:
    """For each group of the network, the share of the old log-message that is kept, or None for none."""
    places, count = network.places, len(network.wirings)
    if not isinstance(damping, Sequence) and np.ndim(damping) == 0:
        return (damping if traced(damping) else fraction(damping, "damping") or None,) * count
    if len(damping) != len(places):
        raise ValueError(f"damping must be one number or one for each of the {len(places)} groups")
    shares = {group_at(network, i): fraction(share, "damping") or None for i, share in enumerate(damping)}
    return tuple(shares[group] for group in range(count))


@jax.jit
def _start(
    network: Network,
    algebra: AbstractAlgebra,
    evidence: Float[Array, "variables widest"] | None,
    messages: dict[int, Array],
) -> Flow:
    # A traced weight that is invalid rules out every state, so that beliefs are zeros and not NaN.
    own = network.parameters()
    given = [jnp.where((p < jnp.inf).all(), p, -jnp.inf) if p.dtype.kind == "f" else p for p in own]
    parameters = map(algebra.load, network.groups, given)
    flow = begin(network, algebra, list(parameters), readout.evidence_product(network, algebra, evidence), 1)
    for group, logs in messages.items():
        form = flow.form(group)
        new = form.divisible(None, form.from_logs(finite(logs).T[..., None]))
        rows = network.wirings[group].rows_of_edges(jnp.arange(network.wirings[group].rows)[:, None])[:, 0]
        flow = flow.put(group, flow.messages[group].at[..., rows, :].set(new))
    return flow.resumed(varying(flow.sent, flow))  # For the caller's own loop.


_step = jax.jit(iterate)
_marginals = jax.jit(readout.marginals)
_factor_beliefs = jax.jit(readout.factor_beliefs, static_argnums=1)


def _by_edge(flow: Flow, group: int, logs: Array) -> Float[Array, "edges states"]:
    return probabilities(flow.network.wirings[group].rows_of_edges(logs))[..., 0].T


@eqx.filter_jit
def _to_variables(flow: Flow, group: int) -> Float[Array, "edges states"]:
    return _by_edge(flow, group, flow.form(group).to_logs(flow.messages[group]))


@eqx.filter_jit
def _to_factors(flow: Flow, group: int) -> Float[Array, "edges states"]:
    steps, blocks = flow.network.steps, flow.network.wirings[group].blocks
    if not blocks:
        return _to_variables(flow, group)
    earlier = itertools.takewhile(lambda step: group not in step.groups, steps)
    flow = run_undamped(flow, earlier)
    incoming = jnp.concatenate([flow.algebra.divide(*flow.incoming(group, block)) for block in blocks], -2)
    return _by_edge(flow, group, flow.algebra.to_logs(incoming))

"""Checking the keywords of a query, and choosing how its messages are passed."""

import dataclasses
import enum
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from fgraph._factors.flat_tables import FlatTables
from fgraph._messages.iteration import Damping
from fgraph._model.evidence import evidence_logs
from fgraph._model.graph import FactorGraph
from fgraph._model.layout import by_group, edges_of, with_weights
from fgraph._model.network import Network
from fgraph._numerics.validation import fraction, traced, whole_number
from fgraph._queries.results import Messages
from fgraph._queries.stepping import as_damping
from fgraph._wiring.tree_order import TreeOrder, forest_of

# Iterating across a tree this short costs less than compiling the two passes.
_SHORT = 32
_MOST_NAMED = 8


class Method(enum.Enum):
    """How a query runs. On a forest `tol` alone is not trusted: smaller changes can add up along a path."""

    SETTLE = "iterate until the messages settle"
    CROSS = "iterate until they have crossed the forest"
    FINISH = "iterate, and if they settle, make them exact by two passes"
    PASSES = "two passes alone"


class QueryInputs(NamedTuple):
    """The arrays of a query. A negative `tol` never stops it."""

    network: Network
    tree_order: TreeOrder | None
    evidence: Float[ArrayLike, "variables widest"] | None
    damping: Damping
    tol: Float[ArrayLike, ""]
    messages: Messages | None


class QuerySettings(NamedTuple):
    """The static arguments of a query: a change of any compiles it again."""

    method: Method
    max_iter: int
    history: bool


def prepared(
    graph: Any,
    evidence: Any,
    schedule: Any,
    max_iter: Any,
    tol: Any,
    damping: Any,
    messages: Any,
    history: Any,
) -> tuple[QueryInputs, QuerySettings]:
    if not isinstance(graph, FactorGraph):
        raise ValueError(f"expected a FactorGraph, not {type(graph).__name__}")
    if not isinstance(schedule, str) or schedule not in ("iterative", "tree"):
        raise ValueError(f"schedule must be 'iterative' or 'tree', not {schedule!r}")
    if tol is not None and not traced(tol):
        tol = fraction(tol, "tol")
    max_iter, shares = whole_number(max_iter, "max_iter"), _shares(graph, damping)
    damped = any(share is not None for share in shares)
    network = with_weights(graph._query_skeleton, graph.factors)
    # Without `places`, graphs that differ only in how their tables are grouped share a program.
    network = dataclasses.replace(network, groups=tuple(g._for_queries() for g in network.groups), places=())
    if messages is not None:
        shapes = [(wiring.states, wiring.rows, 1) for wiring in network.wirings]
        if not isinstance(messages, Messages) or [logs.shape for logs in messages._logs] != shapes:
            raise ValueError("messages must be the `messages` of a result for a graph with the same scopes")

    if schedule == "tree":
        if graph._tree_order is None:
            cause = f"the tree schedule needs a graph with no cycle, and this one has {_a_cycle(graph)}"
            raise ValueError(f"{cause}: use the default schedule, or exact inference")
        if damped or messages is not None or history:
            refused = "damping, messages or history"
            raise ValueError(f"the tree schedule does not iterate, so it takes no {refused}")
        settings = QuerySettings(Method.PASSES, 0, False)
    elif graph._tree_order is None:
        settings = QuerySettings(Method.SETTLE, max_iter, bool(history))
    else:
        # A path has at most every factor on it, and a unary one at each end.
        most = np.size(graph._tree_order.sets) + 2
        path: Any = most if traced(network.longest_path) else network.longest_path
        short = not damped and path < min(max_iter, _SHORT)
        settings = QuerySettings(Method.CROSS if short else Method.FINISH, max_iter, bool(history))
    tol = -1.0 if tol is None else tol * 1.0
    inputs = QueryInputs(network, graph._tree_order, evidence_logs(graph, evidence), shares, tol, messages)
    return inputs, settings


def _shares(graph: FactorGraph, damping: Any) -> Damping:
    """The damping of each group that the query runs. In a flat group it may differ from row to row."""
    skeleton, shares = graph._query_skeleton, as_damping(damping, graph._skeleton)
    if not isinstance(damping, Sequence) and np.ndim(damping) == 0:
        return shares[:1] * len(skeleton.wirings)
    given = by_group([shares[place.group] for place in graph._skeleton.places], skeleton.places)
    found = [same[0] for same in given]
    for group, kind in enumerate(skeleton.groups):
        if isinstance(kind, FlatTables) and len(set(given[group])) > 1:
            counts = [len(table.scopes) for table in by_group(graph.factors, skeleton.places)[group]]
            by_factor = np.repeat([share or 0.0 for share in given[group]], counts)
            found[group] = np.tile(by_factor, skeleton.wirings[group].blocks[0].width)[:, None]
    return tuple(found)


def _a_cycle(graph: FactorGraph) -> str:
    """Words such as "one through a, b, c", for a graph that has a cycle."""
    if traced(graph.states):
        return "one"
    size = graph._skeleton.size
    starts, variables = edges_of(graph.factors)
    factors = size + np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    depths, parents = forest_of(variables, factors, size + len(starts))
    # An edge outside the spanning forest closes a cycle. Follow parents from both ends until they meet.
    edge = np.argmax((parents[variables] != factors) & (parents[factors] != variables))
    one, other = [variables[edge]], [factors[edge]]
    while one[-1] != other[-1]:
        deeper = one if depths[one[-1]] > depths[other[-1]] else other
        deeper.append(parents[deeper[-1]])
    cycle, names = [node for node in one[::-1] + other[:-1] if node < size], graph.variables._names(size)
    more = f" and {len(cycle) - _MOST_NAMED:,} more" if len(cycle) > _MOST_NAMED else ""
    return f"one through the variables {', '.join(names[v] for v in cycle[:_MOST_NAMED])}{more}"

"""The log-weights of any kind of factor, as explicit tables in float64."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fgraph._factors.base import AbstractFactors
from fgraph._factors.table import Table
from fgraph._model.graph import FactorGraph
from fgraph._model.network import as_lane
from fgraph._numerics.semiring import ZERO
from fgraph._numerics.validation import first, traced
from fgraph._wiring.blocks import Block
from fgraph._wiring.gathers import Gather

_VALUES_AT_ONCE = 2**21


def all_states(graph: FactorGraph) -> Bool[np.ndarray, "variables widest"]:
    """A mask of the states that each variable has, padded to the largest alphabet. Refuses a traced graph."""
    if not isinstance(graph, FactorGraph):
        raise ValueError(f"expected a FactorGraph, not {type(graph).__name__}")
    if traced(graph):
        raise ValueError("the graph is traced, but this runs in NumPy: call it outside jit, vmap and grad")
    states = np.asarray(graph.states)
    return np.arange(states.max()) < states[:, None]


def table_bits(starts: Int[np.ndarray, " _"], sizes: Int[np.ndarray, " edges"]) -> Float[np.ndarray, " _"]:
    """The base-2 log of the number of entries of each factor, which may be past any integer type."""
    factor = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.bincount(factor, np.log2(sizes), len(starts) - 1)


def size_text(bits: float) -> str:
    """A number of entries, from its base-2 log."""
    return f"{round(2**bits):,}" if bits < 41 else f"2^{round(bits, 1):.10g}"


def tabulate(group: AbstractFactors, allowed: Bool[np.ndarray, "variables widest"]) -> Iterator[tuple]:
    """The table of every factor of the group, over only the states that the mask `allowed` marks.

    For each degree and number of entries, it yields those factors' indices, scopes and log-weights. A row of
    log-weights is one factor's table, in which the last variable of its scope changes fastest.

    Nothing here limits their size: the caller must first check, with `table_bits`, that they fit in memory.
    """
    starts, variables = group._edges()
    # For each edge: how many states its variable allows, and its states with the allowed ones first. Doing
    # this for all the graph's variables would be quadratic, since it may have as many groups as variables.
    sizes, choices = allowed[variables].sum(1), np.argsort(~allowed[variables], axis=1, kind="stable")
    degrees, lengths = np.diff(starts), np.rint(2 ** table_bits(starts, sizes)).astype(int)
    for degree in np.unique(degrees):
        for length in np.unique(lengths[degrees == degree]):
            factors = np.flatnonzero((degrees == degree) & (lengths == length))
            edges = starts[factors] + np.arange(degree)[:, None]
            slots = edges[..., None]
            strides = length // np.cumprod(sizes[slots], axis=0)
            logs = np.empty((len(factors), length))
            step = max(1, _VALUES_AT_ONCE // max(1, edges.size))
            for start in range(0, length, step):
                entries = np.arange(start, min(start + step, length))
                values = choices[slots, entries // strides % sizes[slots]]
                logs[:, start : start + step] = _evaluate(group, factors, edges, values)
            if (faults := ~(logs < np.inf)).any():
                at = first(faults)
                raise ValueError(
                    f"factor {factors[at[0]]} of a {type(group).__name__} has the log-weight {logs[at]}:"
                    " log-weights must be finite or -inf"
                )
            logs[logs < ZERO / 2] = -np.inf  # ZERO is the engine's finite stand-in for log 0.
            yield factors, variables[edges].T, logs


def _evaluate(
    group: AbstractFactors,
    factors: Int[np.ndarray, " factors"],
    edges: Int[np.ndarray, "slots factors"],
    values: Int[np.ndarray, "slots factors entries"],
) -> Float[np.ndarray, "_ _"]:
    """The log-weights at these states: read from a `Table`, or else from `log_weight` on one ad hoc block."""
    parameters = np.asarray(group._parameters())
    if isinstance(group, Table):
        return parameters[factors[:, None] % len(parameters), *values].astype(np.float64)
    if not len(edges):  # As in the engine, a factor on no variable gets one padding slot, in state 0.
        edges, values = np.full((1, len(factors)), -1), np.zeros((1, len(factors), 1), int)
    rows = edges.ravel()
    gathers = Gather(factors), Gather(rows), Gather(np.append(group._edges()[1], -1)[rows])
    block = Block(*gathers, 0, len(edges), len(factors), len(factors))
    with jax.enable_x64():
        parameters = parameters.astype(np.float64) if parameters.dtype.kind == "f" else parameters
        return np.asarray(_log_weights(group, parameters, block, values))


@jax.jit
def _log_weights(group: AbstractFactors, parameters: Any, block: Block, values: Any) -> Float[Array, "_ _"]:
    """The group's `log_weight`, with an entry of the table in each lane, where BP would have a shot."""
    return jnp.asarray(group.log_weight(group._arrange(as_lane(parameters), block), values), float)

"""Finding a cycle, to name it in the error that refuses a graph with one."""

import numpy as np
from scipy.sparse import csr_array

from fgraph._model.graph import FactorGraph
from fgraph._model.layout import joined
from fgraph._numerics.validation import traced
from fgraph._wiring.tree_order import forest_of

_MOST_NAMED = 8


def a_cycle(graph: FactorGraph) -> str:
    """Words such as "one through a, b, c", for a graph that has a cycle."""
    if traced(graph.states):
        return "one"
    size = graph._skeleton.size
    starts, variables = joined([group._edges() for group in graph.factors])
    factors = size + np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    links = csr_array((np.ones(len(factors)), (variables, factors)), shape=(size + len(starts),) * 2)
    depths, parents = forest_of(links)
    # An edge outside the spanning forest closes a cycle. Follow parents from both ends until they meet.
    edge = np.argmax((parents[variables] != factors) & (parents[factors] != variables))
    one, other = [variables[edge]], [factors[edge]]
    while one[-1] != other[-1]:
        deeper = one if depths[one[-1]] > depths[other[-1]] else other
        deeper.append(parents[deeper[-1]])
    cycle, names = [node for node in one[::-1] + other[:-1] if node < size], graph.variables._names(size)
    more = f" and {len(cycle) - _MOST_NAMED:,} more" if len(cycle) > _MOST_NAMED else ""
    return f"one through the variables {', '.join(names[v] for v in cycle[:_MOST_NAMED])}{more}"

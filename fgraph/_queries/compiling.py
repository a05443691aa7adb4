"""Compiling a query: for speed if the graph is large, and for an early first answer if it is small."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fgraph._factors.flat_tables import FlatTables
from fgraph._model.network import Network
from fgraph._numerics.programs import QUICK_TO_COMPILE, bounded_jit
from fgraph._queries.schedules import QueryInputs, QuerySettings

# A graph runs in milliseconds if its messages and tables, flat tables aside, hold at most this many numbers.
_SMALL = 20_000

Query = Callable[[QueryInputs, QuerySettings], Any]


def compiled(query: Query) -> Query:
    # The code that is quick to compile runs a query up to a third slower.
    usual, quick = (
        bounded_jit(query, static=1, compiler_options=each, per_device=True)
        for each in (None, QUICK_TO_COMPILE)
    )

    def call(inputs: QueryInputs, settings: QuerySettings) -> Any:
        return (quick if _is_small(inputs.network) else usual)(inputs, settings)

    return call


def _is_small(network: Network) -> bool:
    dense = [g for g, kind in enumerate(network.groups) if not isinstance(kind, FlatTables)]
    messages = sum(network.wirings[g].rows * network.wirings[g].states for g in dense)
    return messages + sum(np.size(network.groups[g]._parameters()) for g in dense) <= _SMALL

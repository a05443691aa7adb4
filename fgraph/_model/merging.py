"""Running many small groups of tables as a few, since each group adds to the time to compile."""

import collections
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from fgraph._factors.base import AbstractFactors
from fgraph._factors.table import Table
from fgraph._model.network import Place
from fgraph._numerics.validation import traced

# With more groups than this, tables of one shape run as one group.
_MANY_GROUPS = 8
# So do tables of one arity, if padding them to one shape adds little more than this many entries.
_SPARE_ENTRIES = 2**18


def plan_merges(
    factors: Sequence[AbstractFactors], *, allowed: bool
) -> tuple[tuple[Place, ...], list[list[int]]]:
    """Where each group goes in the network, and the groups that make up each of the network's."""
    merging = allowed and len(factors) > _MANY_GROUPS
    tables = {
        i: g for i, g in enumerate(factors) if merging and isinstance(g, Table) and np.shape(g.scopes)[0]
    }
    counts = {i: np.shape(table.scopes)[0] for i, table in tables.items()}
    by_arity = collections.defaultdict(list)
    for position, table in tables.items():
        by_arity[len(table.shape)].append(position)
    keys: dict[int, Any] = {}
    for arity, same in by_arity.items():
        shapes, weights = (
            np.array([tables[i].shape for i in same], float),
            np.array([counts[i] for i in same]),
        )
        cheap = shapes.max(0).prod() * weights.sum() <= 2 * shapes.prod(1) @ weights + _SPARE_ENTRIES
        keys |= {position: ("arity", arity) if cheap else tables[position].shape for position in same}

    alike = collections.defaultdict(list)
    for position in range(len(factors)):
        alike[keys.get(position, position)].append(position)
    places = {}
    for index, members in enumerate(alike.values()):
        stop = 0
        for i in members:
            start, stop = stop, stop + counts.get(i, 0)
            places[i] = Place(index, start, stop, tables[i].shape) if len(members) > 1 else Place(index)
    return tuple(places[position] for position in range(len(factors))), list(alike.values())


def merge(tables: Sequence[Table]) -> Table:
    """Tables of one arity as a single group, padded with zeros to one shape."""
    xp: Any = jnp if traced([table.parameters for table in tables]) else np
    shape = tuple(map(max, zip(*(table.shape for table in tables), strict=True)))
    parts = []
    for table in tables:
        logs = table.parameters
        if table.shape != shape:
            padding = [(0, 0), *((0, full - own) for full, own in zip(shape, table.shape, strict=True))]
            logs = xp.pad(logs, padding, constant_values=-np.inf)
        parts.append(xp.broadcast_to(logs, (np.shape(table.scopes)[0], *shape)))
    # Only the wiring reads scopes, and that is built already.
    scopes = np.zeros((sum(map(len, parts)), len(shape)), int)
    return eqx.tree_at(
        lambda table: (table.scopes, table.parameters), tables[0], (scopes, xp.concatenate(parts))
    )

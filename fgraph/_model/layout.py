"""From the groups that a user lists to the network that runs them.

Many small groups of tables run as a few, since each group adds to the time to compile.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from fgraph._factors.base import AbstractFactors
from fgraph._factors.flat_tables import FlatTables
from fgraph._factors.table import Table
from fgraph._model.network import Network, Place, Step
from fgraph._numerics.validation import traced
from fgraph._wiring.blocks import Wiring
from fgraph._wiring.lookups import Lookups
from fgraph._wiring.tree_order import TreeOrder, plan_tree_order

# With more groups than this, tables of one shape run as one group.
_MANY_GROUPS = 8
# So do tables of one arity, if padding them to one shape adds little more than this many entries.
_SPARE_ENTRIES = 2**18
# With more shapes than this, queries run the tables as one flat list of entries.
_FEW_SHAPES = 2
# A shape whose entries times slots exceed this stays out of that list: its own kernel repays compiling.
_SMALL = 2**18
_FLAT, _UNARY = "flat", "unary"

# Groups that have the same key run as one.
Keys = list[Hashable]


def skeleton_of(
    factors: Sequence[AbstractFactors],
    keys: Keys,
    states: Int[np.ndarray, " variables"],
    walked: tuple[Int[np.ndarray, " variables"], Int[np.ndarray, ""]],
    stages: Sequence[Sequence[int]] | None = None,
    layered: bool = False,
) -> Network:
    """The network with no weights. Its `groups` are None, but for the index arrays of flat tables."""
    places = _places_by_key(factors, keys)
    flat = {place.group for place in places if place.flat}
    groups: list[Any] = []
    wirings = []
    for g, same in enumerate(by_group(factors, places)):
        groups.append(FlatTables.without_weights(same) if g in flat else None)
        options = {"ragged": same[0]._ragged, "by_factor": same[0]._by_factor, "one_block": g in flat}
        wirings.append(Wiring(*edges_of(same), states, layered=layered, **options))
    order = _stages(stages, wirings, layered)
    steps = tuple(Step(stage, len(list(run))) for stage, run in itertools.groupby(order))
    lookups, widest, mixed = Lookups(wirings, order, len(states)), int(states.max()), bool(np.ptp(states))
    return Network(tuple(groups), tuple(wirings), lookups, states, *walked, places, steps, widest, mixed)


def with_weights(skeleton: Network, factors: Sequence[AbstractFactors]) -> Network:
    groups = [
        flat.with_weights(same) if isinstance(flat, FlatTables) else _merge(same)
        for flat, same in zip(skeleton.groups, by_group(factors, skeleton.places), strict=True)
    ]
    return dataclasses.replace(skeleton, groups=tuple(groups))


def by_group(items: Sequence[Any], places: Sequence[Place]) -> list[list[Any]]:
    """One item for each of the user's groups, sorted into the network's."""
    members = collections.defaultdict(list)
    for item, place in zip(items, places, strict=True):
        members[place.group].append(item)
    return list(members.values())


def tree_order_of(skeleton: Network) -> TreeOrder:
    """The order of the tree schedule. The graph must be a forest."""
    flat = {g: kind for g, kind in enumerate(skeleton.groups) if isinstance(kind, FlatTables)}
    entries = {g: np.bincount(np.asarray(tables.owners)) for g, tables in flat.items()}
    return plan_tree_order(skeleton.wirings, skeleton.size, entries)


def edges_of(groups: Sequence[AbstractFactors]) -> tuple[np.ndarray, np.ndarray]:
    """The results of several groups' `_edges`, as those of one group."""
    edges = [group._edges() for group in groups]
    degrees = np.concatenate([[0], *(np.diff(starts) for starts, _ in edges)])
    return np.cumsum(degrees), np.concatenate([np.zeros(0, int), *(variables for _, variables in edges)])


def merged_keys(factors: Sequence[AbstractFactors], *, allowed: bool) -> Keys:
    """A key for each group. In a graph of many groups, tables of one arity or shape get the same key."""
    keys: Keys = list(range(len(factors)))
    tables = _tables(factors) if allowed and len(factors) > _MANY_GROUPS else {}
    by_arity = collections.defaultdict(list)
    for position, table in tables.items():
        by_arity[len(table.shape)].append(position)
    for arity, same in by_arity.items():
        shapes = np.array([tables[i].shape for i in same], float)
        counts = np.array([_count(tables[i]) for i in same])
        cheap = shapes.max(0).prod() * counts.sum() <= 2 * shapes.prod(1) @ counts + _SPARE_ENTRIES
        for position in same:
            keys[position] = ("arity", arity) if cheap else tables[position].shape
    return keys


def flat_keys(factors: Sequence[AbstractFactors], keys: Keys) -> Keys | None:
    """The keys with all small tables in one group and the unary ones in another, if that is worth it."""
    tables, work = _tables(factors), collections.Counter[tuple[int, ...]]()
    for table in tables.values():
        work[table.shape] += _count(table) * math.prod(table.shape) * len(table.shape)
    small = {shape: _UNARY if len(shape) == 1 else _FLAT for shape in work if work[shape] <= _SMALL}
    unary = sum(len(shape) == 1 for shape in small)
    if len(small) - unary <= _FEW_SHAPES:
        small = {shape: key for shape, key in small.items() if key == _UNARY and unary > _FEW_SHAPES}
    if not small:
        return None
    return [small.get(tables[i].shape, key) if i in tables else key for i, key in enumerate(keys)]


def _places_by_key(factors: Sequence[AbstractFactors], keys: Keys) -> tuple[Place, ...]:
    """Where each group goes in the network."""
    sharing, stops = collections.Counter(keys), collections.Counter[Hashable]()
    groups, places = {key: group for group, key in enumerate(sharing)}, []
    for table, key in zip(factors, keys, strict=True):
        if sharing[key] == 1 or not isinstance(table, Table):
            places.append(Place(groups[key]))
            continue
        start = stops[key]
        stops[key] += _count(table) * (math.prod(table.shape) if key == _FLAT else 1)
        places.append(Place(groups[key], start, stops[key], table.shape, key == _FLAT))
    return tuple(places)


def _merge(tables: Sequence[Table]) -> Table:
    """Tables of one arity as a single group, padded with zeros to one shape. A lone group stays as it is."""
    if len(tables) == 1:
        return tables[0]
    shape = tuple(map(max, zip(*(table.shape for table in tables), strict=True)))
    parts = []
    for table in tables:
        logs, full = table.parameters, (_count(table), *shape)
        if traced(logs):
            padding = [(0, 0), *((0, wide - own) for wide, own in zip(shape, table.shape, strict=True))]
            parts.append(jnp.broadcast_to(jnp.pad(logs, padding, constant_values=-np.inf), full))
        else:
            parts.append(part := np.full(full, -np.inf))  # type: ignore[arg-type]
            part[:, *map(slice, table.shape)] = logs
    xp: Any = jnp if traced(parts) else np
    # Only the wiring reads scopes, and that is built already.
    scopes = np.zeros((sum(map(len, parts)), len(shape)), int)
    merged = scopes, xp.concatenate(parts)
    return eqx.tree_at(lambda table: (table.scopes, table.parameters), tables[0], merged)


def _tables(factors: Sequence[AbstractFactors]) -> dict[int, Table]:
    return {i: group for i, group in enumerate(factors) if isinstance(group, Table) and _count(group)}


def _count(table: Table) -> int:
    return np.shape(table.scopes)[0]


def _stages(stages: Any, wirings: Sequence[Wiring], layered: bool) -> tuple[tuple[int, ...], ...]:
    all_groups = range(len(wirings))
    if stages is None:
        stages = [[g for g in all_groups if wirings[g].unary == unary] for unary in (True, False)]
    try:
        stages = [sorted(set(stage)) for stage in stages]
    except TypeError:
        expected = "lists of positions in factors, as in [[0], [1, 2]]"
        raise ValueError(f"stages must be {expected}; got {stages}") from None
    if (listed := {g for stage in stages for g in stage}) != set(all_groups):
        expected = f"the positions 0 to {len(wirings) - 1}, and no others"
        raise ValueError(f"stages must cover {expected}; got {listed}")
    stages = [[g] for stage in stages for g in stage] if layered else stages
    stages = [tuple(int(g) for g in stage if wirings[g].blocks) for stage in stages]
    return tuple(stage for stage in stages if stage)

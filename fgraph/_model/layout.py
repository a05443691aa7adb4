"""From the groups that a user lists to the network that runs them."""

import collections
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from fgraph._factors.base import AbstractFactors
from fgraph._factors.flat_tables import FlatTables
from fgraph._model.merging import Keys, merge, places_by_key
from fgraph._model.network import Network, Place, Step
from fgraph._wiring.blocks import Wiring
from fgraph._wiring.lookups import Lookups
from fgraph._wiring.tree_order import TreeOrder, plan_tree_order


def skeleton_of(
    factors: Sequence[AbstractFactors],
    keys: Keys,
    states: Int[np.ndarray, " variables"],
    walked: tuple[Int[np.ndarray, " variables"], Int[np.ndarray, ""]],
    stages: Sequence[Sequence[int]] | None = None,
    layered: bool = False,
) -> Network:
    """The network with no weights. Its `groups` are None, but for the index arrays of flat tables."""
    places = places_by_key(factors, keys)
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
        flat.with_weights(same) if isinstance(flat, FlatTables) else merge(same)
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


def _stages(stages: Any, wirings: Sequence[Wiring], layered: bool) -> tuple[tuple[int, ...], ...]:
    all_groups = range(len(wirings))
    if stages is None:
        stages = [[g for g in all_groups if wirings[g].unary == unary] for unary in (True, False)]
    try:
        stages = [sorted(set(stage)) for stage in stages]
    except TypeError:
        raise ValueError(
            f"stages must be lists of positions in factors, as in [[0], [1, 2]]; got {stages}"
        ) from None
    if (listed := {g for stage in stages for g in stage}) != set(all_groups):
        raise ValueError(
            f"stages must cover the positions 0 to {len(wirings) - 1}, and no others; got {listed}"
        )
    stages = [[g] for stage in stages for g in stage] if layered else stages
    stages = [tuple(int(g) for g in stage if wirings[g].blocks) for stage in stages]
    return tuple(stage for stage in stages if stage)

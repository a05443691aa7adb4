"""From the groups that a user lists to the network that runs them."""

import collections
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Int

from fgraph._factors.base import AbstractFactors
from fgraph._factors.flat_tables import FlatTables
from fgraph._model.merging import Keys, merge, places_by_key
from fgraph._model.network import Network, Place, Step
from fgraph._wiring.blocks import Wiring
from fgraph._wiring.lookups import Lookups
from fgraph._wiring.tree_order import TreeOrder, plan_tree_order


class Layout(eqx.Module):
    """The wiring of a network, and the place in it of each of the user's groups. It holds no weights.

    `skeleton` is the network with its `groups` left empty. `flat` has the index arrays of any flat tables.
    """

    skeleton: Network
    flat: dict[int, FlatTables]
    places: tuple[Place, ...] = eqx.field(static=True)

    def __init__(
        self,
        factors: Sequence[AbstractFactors],
        keys: Keys,
        states: Int[np.ndarray, " variables"],
        walked: tuple[Int[np.ndarray, " variables"], Int[np.ndarray, ""]],
        stages: Sequence[Sequence[int]] | None = None,
        layered: bool = False,
    ) -> None:
        self.places = places_by_key(factors, keys)
        members = self.by_group(factors)
        self.flat = {
            g: FlatTables.without_weights(members[g]) for g in {p.group for p in self.places if p.flat}
        }
        wirings = tuple(
            Wiring(
                *joined([group._edges() for group in same]),
                states,
                ragged=same[0]._ragged,
                by_factor=same[0]._by_factor,
                layered=layered,
                one_block=g in self.flat,
            )
            for g, same in enumerate(members)
        )
        order = _stages(stages, wirings, layered)
        steps = tuple(Step(stage, len(list(run))) for stage, run in itertools.groupby(order))
        lookups, widest = Lookups(wirings, order, len(states)), int(states.max())
        self.skeleton = Network((), wirings, lookups, states, *walked, steps, widest, bool(np.ptp(states)))

    def by_group(self, items: Sequence[Any]) -> list[list[Any]]:
        """One item for each of the user's groups, sorted into the network's."""
        members = collections.defaultdict(list)
        for item, place in zip(items, self.places, strict=True):
            members[place.group].append(item)
        return list(members.values())

    def network(self, factors: Sequence[AbstractFactors]) -> Network:
        groups = [
            self.flat[g].with_weights(same) if g in self.flat else same[0] if len(same) == 1 else merge(same)
            for g, same in enumerate(self.by_group(factors))
        ]
        return dataclasses.replace(self.skeleton, groups=tuple(groups))

    def tree_order(self) -> TreeOrder:
        """The order of the tree schedule. The graph must be a forest."""
        entries = {group: np.bincount(np.asarray(tables.owners)) for group, tables in self.flat.items()}
        return plan_tree_order(self.skeleton.wirings, self.skeleton.size, entries)


def joined(edges: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The results of several groups' `_edges`, as those of one group."""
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

"""An order in which to visit the factors of a forest, one at a time."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Int
from scipy.sparse import csgraph, csr_array

from fgraph._wiring import partition
from fgraph._wiring.blocks import Wiring


class Station(NamedTuple):
    """Factors that one kernel visits: a block of a group, or those of its tables that fit `span` entries."""

    group: int
    block: int
    span: int | None


class TreeOrder(eqx.Module):
    """The factors from the roots outwards, each as the number of its station and its place in the block.

    Each shares at most one variable with those before it. Unary groups are left out. The `fringe` is the
    groups in which every factor is a leaf, and those come after the first `inner` visits.
    """

    at: Int[ArrayLike, " visits"]
    factors: Int[ArrayLike, " visits"]
    stations: tuple[tuple[int, Station], ...] = eqx.field(static=True)
    fringe: tuple[int, ...] = eqx.field(static=True)
    inner: int = eqx.field(static=True)

    def without_fringe(self) -> "TreeOrder":
        stations = tuple(each for each in self.stations if each[1].group not in self.fringe)
        at, factors = self.at[: self.inner], self.factors[: self.inner]  # type: ignore[index]
        return dataclasses.replace(self, at=at, factors=factors, stations=stations, fringe=())


def plan_tree_order(
    wirings: Sequence[Wiring], size: int, entries: Mapping[int, Int[np.ndarray, " _"]]
) -> TreeOrder:
    """`entries` has the size of each table, for the groups in which that varies."""
    stations: list[Station] = []
    found = [(np.zeros(0, int),) * 4]
    for group, wiring in enumerate(wirings):
        for index, block in enumerate(() if wiring.unary else wiring.blocks):
            scopes = np.asarray(block.split(block.variables.listed()[:, None]))[..., 0].T  # type: ignore[arg-type]
            # A visit costs as much as the station's largest table, but each station has to be compiled.
            for members in (
                partition.buckets(entries[group], 2.0) if group in entries else [np.arange(len(scopes))]
            ):
                real = scopes[members] >= 0
                found.append(
                    (np.full(len(members), len(stations)), members, real.sum(1), scopes[members][real])
                )
                stations.append(
                    Station(group, index, int(entries[group][members].max()) if group in entries else None)
                )
    at, factors, degrees, variables = map(np.concatenate, zip(*found, strict=True))

    owners = np.repeat(np.arange(len(at)), degrees)
    links = csr_array((np.ones(len(owners)), (variables, size + owners)), shape=(size + len(at),) * 2)
    depths = forest_of(links)[0][size:]
    leaf = np.bincount(owners, np.bincount(variables, minlength=size)[variables] > 1, len(at)) <= 1
    groups = np.array([station.group for station in stations], int)[at]
    fringe = ~np.isin(groups, groups[~leaf])
    # Leaves can wait until the end. Then the links of a chain follow each other in one tight loop.
    order = np.lexsort((at, np.where(leaf, np.inf, depths), fringe))
    visits = at[order].astype(np.int32), factors[order].astype(np.int32)
    return TreeOrder(
        *visits, tuple(enumerate(stations)), tuple(np.unique(groups[fringe]).tolist()), int((~fringe).sum())
    )


def forest_of(links: csr_array) -> tuple[np.ndarray, Int[np.ndarray, " nodes"]]:
    """The depth and the parent of each node, in a breadth-first walk from the first node of each part."""
    roots = np.unique(csgraph.connected_components(links, directed=False)[1], return_index=True)[1]
    return csgraph.dijkstra(
        links, directed=False, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )[:2]

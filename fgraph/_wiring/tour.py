"""An order in which to visit the factors of a forest, one at a time."""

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
    span: int | None = None


class Tour(eqx.Module):
    """The factors from the roots outwards, each as its station and its place in the block.

    Unary groups are left out: they have spoken before any iteration.
    """

    at: Int[ArrayLike, " visits"]
    factors: Int[ArrayLike, " visits"]
    stations: tuple[Station, ...] = eqx.field(static=True)

    def __init__(
        self, wirings: Sequence[Wiring], size: int, entries: Mapping[int, Int[np.ndarray, " factors"]]
    ) -> None:
        """`entries` has the size of each table, for the groups in which that varies."""
        stations, none = [], np.zeros(0, int)
        at, factors, degrees, variables = [none], [none], [none], [none]
        for group, wiring in enumerate(wirings):
            for index, block in enumerate(() if wiring.unary else wiring.blocks):
                scopes = block.split(block.variables.listed()[:, None])[..., 0].T  # type: ignore[arg-type]
                parts = (
                    partition.buckets(entries[group], 2.0) if group in entries else [np.arange(len(scopes))]
                )
                for members in parts:
                    span = int(entries[group][members].max()) if group in entries else None
                    real = scopes[members] >= 0
                    at.append(np.full(len(members), len(stations)))
                    stations.append(Station(group, index, span))
                    factors.append(members)
                    degrees.append(real.sum(1))
                    variables.append(scopes[members][real])
        order = _outwards(*map(np.concatenate, (at, degrees, variables)), size)
        self.at, self.factors = (np.concatenate(each)[order].astype(np.int32) for each in (at, factors))
        self.stations = tuple(stations)


def _outwards(
    stations: Int[np.ndarray, " factors"],
    degrees: Int[np.ndarray, " factors"],
    variables: Int[np.ndarray, " edges"],
    size: int,
) -> Int[np.ndarray, " factors"]:
    """An order in which each factor shares at most one variable with those before it."""
    count = len(degrees)
    factors = np.repeat(np.arange(count), degrees)
    links = csr_array((np.ones(len(factors)), (variables, size + factors)), shape=(size + count,) * 2)
    roots = np.unique(csgraph.connected_components(links, directed=False)[1], return_index=True)[1]
    depths = csgraph.dijkstra(links, directed=False, indices=roots, unweighted=True, min_only=True)[size:]
    # Leaves can wait until the end. Then the links of a chain follow each other in one tight loop.
    shared = np.bincount(variables, minlength=size)[variables] > 1
    leaf = np.bincount(factors, shared, count) <= 1
    return np.lexsort((stations, np.where(leaf, np.inf, depths)))

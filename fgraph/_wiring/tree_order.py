"""Breadth-first orders: of any graph's variables, and of the visits to the factors of a forest."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Int
from scipy.sparse import csgraph, csr_array

from fgraph._wiring import partition
from fgraph._wiring.blocks import Wiring

CYCLIC = 2**31 - 1


class FactorSet(NamedTuple):
    """Factors that share a compiled kernel: a block, or some flat tables of at most `span` entries each."""

    group: int
    block: int
    span: int | None


class TreeOrder(eqx.Module):
    """The factors from the roots outwards, each as the number of its `FactorSet` and its place in the block.

    Each shares at most one variable with those before it. Unary groups are left out. `leaf_groups` are the
    groups in which every factor is a leaf. Their factors come last, after the first `inner` visits.
    """

    sets: Int[ArrayLike, " visits"]
    factors: Int[ArrayLike, " visits"]
    factor_sets: tuple[tuple[int, FactorSet], ...] = eqx.field(static=True)
    leaf_groups: tuple[int, ...] = eqx.field(static=True)
    inner: int = eqx.field(static=True)

    def without_leaf_groups(self) -> "TreeOrder":
        factor_sets = tuple(each for each in self.factor_sets if each[1].group not in self.leaf_groups)
        sets, factors = self.sets[: self.inner], self.factors[: self.inner]  # type: ignore[index]
        return dataclasses.replace(self, sets=sets, factors=factors, factor_sets=factor_sets, leaf_groups=())


def walk(
    factors: Int[np.ndarray, " edges"], variables: Int[np.ndarray, " edges"], size: int
) -> tuple[Int[np.ndarray, " size"], Int[np.ndarray, ""]]:
    """Each variable's place in breadth-first order, and the most factors on any path, or `CYCLIC`."""
    root = size + factors.max(initial=-1) + 1

    def links(a: np.ndarray, b: np.ndarray) -> csr_array:
        return csr_array((np.ones(len(a), bool), (a, b)), shape=(root + 1, root + 1))

    def rooted(starts: np.ndarray) -> csr_array:
        return graph + links(np.full(len(starts), root), starts)

    graph = links(variables, size + factors)
    parts, part = csgraph.connected_components(graph, directed=False)
    firsts = np.unique(part[:root], return_index=True)[1]
    order = csgraph.breadth_first_order(rooted(firsts), root, directed=False, return_predecessors=False)
    rank = np.argsort(order[order < size]).astype(np.int32)
    if len(variables) > root + 1 - parts:
        return rank, np.array(CYCLIC, np.int32)
    # In a tree, the node that a walk reaches last is the end of a longest path.
    backwards = order[:0:-1]
    lasts = backwards[np.unique(part[backwards], return_index=True)[1]]
    nodes = csgraph.dijkstra(rooted(lasts), directed=False, indices=root, unweighted=True).max()
    return rank, np.array((nodes + 1) // 2, np.int32)


def plan_tree_order(
    wirings: Sequence[Wiring], size: int, entries: Mapping[int, Int[np.ndarray, " _"]]
) -> TreeOrder:
    """`entries` has the size of each table, for the groups in which that varies."""
    factor_sets: list[FactorSet] = []
    found = [(np.zeros(0, int),) * 4]
    for group, wiring in enumerate(wirings):
        for index, block in enumerate(() if wiring.unary else wiring.blocks):
            scopes = np.asarray(block.split(block.variables.listed()[:, None]))[..., 0].T  # type: ignore[arg-type]
            # A visit costs as much as the largest table of its set, but each set has to be compiled.
            sizes = entries.get(group)
            for members in [np.arange(len(scopes))] if sizes is None else partition.buckets(sizes, 2.0):
                real, number = scopes[members] >= 0, len(factor_sets)
                found.append((np.full(len(members), number), members, real.sum(1), scopes[members][real]))
                span = None if sizes is None else int(sizes[members].max())
                factor_sets.append(FactorSet(group, index, span))
    sets, factors, degrees, variables = map(np.concatenate, zip(*found, strict=True))

    owners = np.repeat(np.arange(len(sets)), degrees)
    depths = forest_of(variables, size + owners, size + len(sets))[0][size:]
    leaf = np.bincount(owners, np.bincount(variables, minlength=size)[variables] > 1, len(sets)) <= 1
    groups = np.array([factor_set.group for factor_set in factor_sets], int)[sets]
    in_leaf_group = ~np.isin(groups, groups[~leaf])
    # Leaves go last, so that the factors of a chain follow each other in one tight loop.
    order = np.lexsort((sets, np.where(leaf, np.inf, depths), in_leaf_group))
    visits = sets[order].astype(np.int32), factors[order].astype(np.int32)
    leaf_groups, inner = tuple(np.unique(groups[in_leaf_group]).tolist()), int((~in_leaf_group).sum())
    return TreeOrder(*visits, tuple(enumerate(factor_sets)), leaf_groups, inner)


def forest_of(ends: np.ndarray, other_ends: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The depth and the parent of each node, in a breadth-first walk from the first node of each part."""
    links = csr_array((np.ones(len(ends)), (ends, other_ends)), shape=(nodes, nodes))
    roots = np.unique(csgraph.connected_components(links, directed=False)[1], return_index=True)[1]
    return csgraph.dijkstra(
        links, directed=False, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )[:2]

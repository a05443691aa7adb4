"""Where each message of a group lives.

The messages of a group lie in one array, a row for each edge. That array is a run of blocks:
rectangles of factors of like degree, padded to one width.
"""

import itertools

import equinox as eqx
import numpy as np
import scipy.sparse
from jaxtyping import Array, Int, Shaped

from fgraph._wiring import partition
from fgraph._wiring.picks import Fan, Pick, rectangle

MAX_SIBLINGS = 10**8


class Block(eqx.Module):
    """Factors that one kernel call updates, and the rows `start:stop` that hold their messages."""

    factors: Pick
    edges: Pick
    variables: Pick
    siblings: Fan | None
    start: int = eqx.field(static=True)
    width: int = eqx.field(static=True)
    count: int = eqx.field(static=True)
    by_factor: bool = eqx.field(static=True)

    @property
    def stop(self) -> int:
        return self.start + self.width * self.count

    def own(self, messages: Shaped[Array, "... rows lanes"]) -> Shaped[Array, "... _ lanes"]:
        return messages[..., self.start : self.stop, :]

    def split(self, flat: Shaped[Array, "... rows lanes"]) -> Shaped[Array, "... slots factors lanes"]:
        lead, lanes = flat.shape[:-2], flat.shape[-1]
        if self.by_factor:
            return flat.reshape(*lead, self.count, self.width, lanes).swapaxes(-2, -3)
        return flat.reshape(*lead, self.width, self.count, lanes)

    def flatten(self, split: Shaped[Array, "... slots factors lanes"]) -> Shaped[Array, "... rows lanes"]:
        split = split.swapaxes(-2, -3) if self.by_factor else split
        return split.reshape(*split.shape[:-3], self.width * self.count, split.shape[-1])

    def select(self, parameters: Shaped[Array, "... _ lanes"]) -> Shaped[Array, "... _ lanes"]:
        """This block's part of an array with a row for each factor, or one row for all."""
        return parameters if parameters.shape[-2] == 1 else self.factors(parameters)


class Wiring(eqx.Module):
    """The blocks of one group, and the way from their messages to the variables."""

    blocks: tuple[Block, ...]
    fan: Fan
    rows_of_edges: Pick
    order_of_factors: Pick
    factors: int = eqx.field(static=True)
    edges: int = eqx.field(static=True)
    states: int = eqx.field(static=True)
    mixed: bool = eqx.field(static=True)
    disjoint: bool = eqx.field(static=True)
    unary: bool = eqx.field(static=True)

    def __init__(
        self,
        starts: Int[np.ndarray, " _"],
        variables: Int[np.ndarray, " edges"],
        states: Int[np.ndarray, " variables"],
        *,
        ragged: bool,
        by_factor: bool,
        layered: bool,
    ) -> None:
        degrees = np.diff(starts)
        sizes = states[variables]
        self.factors, self.edges = len(degrees), len(variables)
        self.states = int(sizes.max(initial=1))
        self.mixed = bool((sizes != self.states).any())
        self.disjoint = bool(np.bincount(variables).max(initial=0) <= 1)
        self.unary = not ragged and bool((degrees == 1).all())
        layered = layered and not self.disjoint and not self.unary

        layers = partition.layers(starts, variables) if layered else [np.arange(len(degrees))]
        members = [layer[bucket] for layer in layers for bucket in partition.buckets(degrees[layer])]
        widths = [max(1, int(degrees[m].max())) for m in members]
        widths = [_smooth(w) for w in widths] if ragged else widths
        tables = [rectangle(starts, m, w) for m, w in zip(members, widths, strict=True)]
        edges = [(t.T if by_factor else t).ravel() for t in tables]
        edge_at = np.concatenate([*edges, np.zeros(0, int)])
        row_of = np.empty(len(variables), int)
        row_of[edge_at[edge_at >= 0]] = np.flatnonzero(edge_at >= 0)

        blocks, start, variable_of = [], 0, np.append(variables, -1)
        for factors, width, edge in zip(members, widths, edges, strict=True):
            siblings = _siblings(edge, variables, row_of) if layered else None
            picks = Pick(factors), Pick(edge), Pick(variable_of[edge])
            blocks.append(Block(*picks, siblings, start, width, len(factors), by_factor))
            start += len(edge)
        self.blocks = tuple(blocks)
        self.fan = Fan(variables, row_of, len(states))
        self.rows_of_edges = Pick(row_of)
        self.order_of_factors = Pick(np.argsort(np.concatenate([*members, np.zeros(0, int)])))

    @property
    def rows(self) -> int:
        return self.blocks[-1].stop if self.blocks else 1


def radix(width: int) -> int | None:
    """How many slots a kernel takes at a time: all of a few, or a divisor that leaves a good width."""
    if width <= 8:
        return width
    return next((size for size in (4, 5, 6) if width % size == 0 and radix(width // size)), None)


def _smooth(width: int) -> int:
    return next(wider for wider in itertools.count(width) if radix(wider))


def _siblings(edges: np.ndarray, variables: np.ndarray, row_of: np.ndarray) -> Fan:
    """For each of `edges`, the rows of the group's other messages to the same variable."""
    if (pairs := (np.bincount(variables) ** 2).sum()) > MAX_SIBLINGS:
        raise ValueError(
            f"a layered schedule would wire {pairs:,} pairs of edges, past {MAX_SIBLINGS:,}: use flooding"
        )
    meets = scipy.sparse.csr_array((np.ones(len(variables), bool), (variables, np.arange(len(variables)))))
    real = np.flatnonzero(edges >= 0)
    target, edge = meets[variables[edges[real]]].nonzero()
    other = edge != edges[real][target]
    return Fan(real[target[other]], row_of[edge[other]], len(edges))

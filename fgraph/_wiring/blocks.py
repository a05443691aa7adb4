"""Where each message of a group lives.

The messages of a group lie in one array, a row for each edge. That array is a run of blocks: factors of
similar degree, padded to one width. The slots that this adds to a factor are its padding slots.
"""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, PyTree, Shaped

from fgraph._numerics.xla import sliced
from fgraph._wiring import partition
from fgraph._wiring.gathers import FanIn, Gather, rectangle


class Block(eqx.Module):
    """Factors that one kernel updates, and the rows `start:stop` that hold their messages.

    The block has `count` factors of `width` slots, in tiles of `tile` factors each. The rows run over tiles,
    then slots, then the factors of a tile. In a layered group a tile is a layer. Otherwise it is the whole
    block, or one factor if the kind wants a factor's messages side by side.

    `factors` picks the block's factors from the group's. `edges` and `variables` pick those of each row.
    `alphabet` has the number of states at each row, unless the whole group has one size.
    """

    factors: Gather
    edges: Gather
    variables: Gather
    start: int = eqx.field(static=True)
    width: int = eqx.field(static=True)
    count: int = eqx.field(static=True)
    tile: int = eqx.field(static=True)
    alphabet: Int[ArrayLike, "rows 1"] | None = None

    @property
    def stop(self) -> int:
        return self.start + self.width * self.count

    @property
    def tiles(self) -> int:
        return self.count // self.tile

    def own(self, messages: Shaped[Array, "... rows lanes"]) -> Shaped[Array, "... _ lanes"]:
        return messages[..., self.start : self.stop, :]

    def split(self, flat: Shaped[Array, "... rows lanes"]) -> Shaped[Array, "... slots factors lanes"]:
        """Give the block's rows an axis of slots and one of factors. `flatten` is the inverse."""
        lead, lanes = flat.shape[:-2], flat.shape[-1]
        if self.tile == 1:
            return flat.reshape(*lead, self.count, self.width, lanes).swapaxes(-2, -3)
        if self.tiles > 1:
            flat = flat.reshape(*lead, self.tiles, self.width, self.tile, lanes).swapaxes(-3, -4)
        return flat.reshape(*lead, self.width, self.count, lanes)

    def flatten(self, split: Shaped[Array, "... slots factors lanes"]) -> Shaped[Array, "... rows lanes"]:
        lead, lanes = split.shape[:-3], split.shape[-1]
        if self.tile == 1:
            split = split.swapaxes(-2, -3)
        elif self.tiles > 1:
            split = split.reshape(*lead, self.width, self.tiles, self.tile, lanes).swapaxes(-3, -4)
        return split.reshape(*lead, self.width * self.count, lanes)

    def values_of(
        self, per_variable: Shaped[Array, "variables lanes"], fill: int = 0
    ) -> Shaped[Array, "slots factors lanes"]:
        """The value at each slot's variable, and `fill` at padding slots."""
        return self.split(self.variables(per_variable, jnp.asarray(fill, per_variable.dtype)))

    def select(self, parameters: Shaped[Array, "... _ lanes"]) -> Shaped[Array, "... _ lanes"]:
        """This block's part of an array with a row for each factor, or one row for all."""
        return parameters if parameters.shape[-2] == 1 else self.factors(parameters)


class LedgerIndex(eqx.Module):
    """Where each layer of a group finds the latest beliefs of its variables, so that none is scattered.

    The ledger has a row for each variable's belief before the first layer, one row for padding slots, and a
    row for each edge: its variable's belief after that edge was updated. For each edge, `sources` has the row
    with its variable's latest belief. `last` picks each variable's belief after the last layer.
    """

    sources: tuple[Int[ArrayLike, "layers rows"], ...]
    last: Gather

    def __init__(self, blocks: tuple[Block, ...], reach: Int[np.ndarray, " reached"]) -> None:
        latest, sources = np.arange(len(reach) + 1), []
        for block in blocks:
            variables = block.variables.listed().reshape(block.tiles, -1)
            places = np.where(variables < 0, -1, np.searchsorted(reach, variables))
            rows = len(reach) + 1 + np.arange(block.start, block.stop).reshape(places.shape)
            sources.append(np.empty(places.shape, np.int32))
            for source, place, row in zip(sources[-1], places, rows, strict=True):
                source[:] = latest[place]
                latest[place[place >= 0]] = row[place >= 0]
        self.sources, self.last = tuple(sources), Gather(latest[:-1])


class Wiring(eqx.Module):
    """The blocks of one group, and how their messages are combined at the variables.

    `reach` lists the `reached` variables that the group sends to. If the group is `disjoint` (no two of its
    factors share a variable), it has the variable of each row of messages. Otherwise it has each variable
    once, and `fan_in` lists the rows to multiply there.

    `rows_of_edges` and `order_of_factors` restore the user's order of edges and of factors. `states` is the
    largest alphabet among the variables.
    """

    blocks: tuple[Block, ...]
    reach: Gather
    fan_in: FanIn | None
    ledger_index: LedgerIndex | None
    rows_of_edges: Gather
    order_of_factors: Gather
    factors: int = eqx.field(static=True)
    edges: int = eqx.field(static=True)
    rows: int = eqx.field(static=True)
    reached: int = eqx.field(static=True)
    states: int = eqx.field(static=True)
    unary: bool = eqx.field(static=True)
    disjoint: bool = eqx.field(static=True)
    layered: bool = eqx.field(static=True)

    def __init__(
        self,
        starts: Int[np.ndarray, " _"],
        variables: Int[np.ndarray, " edges"],
        states: Int[np.ndarray, " variables"],
        *,
        ragged: bool,
        by_factor: bool,
        layered: bool,
        one_block: bool = False,
    ) -> None:
        degrees, sizes, reach = np.diff(starts), states[variables], np.unique(variables)
        self.factors, self.edges = len(degrees), len(variables)
        self.states = int(sizes.max(initial=1))
        mixed = (sizes != self.states).any()
        self.unary = not ragged and bool((degrees == 1).all())
        self.disjoint = disjoint = len(reach) == len(variables)
        self.layered = layered = bool(layered) and not disjoint and not self.unary

        blocks: list[Block] = []
        variable_of = np.append(variables, -1)
        # Each bucket of a layered group has layers of its own, so there a bucket costs more.
        buckets = partition.buckets(degrees, 0.15 if layered else 0.04)
        for members in [np.arange(len(degrees))] if one_block else buckets:
            width = max(1, int(degrees[members].max()))
            width = next(filter(radix, itertools.count(width))) if ragged else width  # It splits well.
            table = rectangle(starts, members, width).T
            if layered:
                tiles = partition.layers(variable_of[table])
            else:
                tiles = np.arange(len(members)).reshape((-1, 1) if by_factor and not disjoint else (1, -1))
            edges = np.where(tiles[..., None] < 0, -1, table[tiles]).swapaxes(1, 2).ravel()
            gathers = map(Gather, (np.append(members, -1)[tiles].ravel(), edges, variable_of[edges]))
            start = blocks[-1].stop if blocks else 0
            alphabet = np.append(sizes, 1)[edges, None].astype(np.int32) if mixed else None
            blocks.append(Block(*gathers, start, table.shape[1], tiles.size, tiles.shape[1], alphabet))  # type: ignore[call-arg, arg-type]
        self.blocks, self.rows = tuple(blocks), blocks[-1].stop if blocks else 1

        edge_at = np.concatenate([block.edges.listed() for block in blocks] or [np.array([-1])])
        self.rows_of_edges = Gather(row_of := places_of(edge_at, self.edges))
        factor_at = np.concatenate([block.factors.listed() for block in blocks] or [np.array([-1])])
        self.order_of_factors = Gather(places_of(factor_at, self.factors))
        self.fan_in = None if disjoint else FanIn(np.searchsorted(reach, variables), row_of)
        self.ledger_index = LedgerIndex(self.blocks, reach) if layered else None
        reach = variable_of[edge_at] if disjoint else reach
        self.reach, self.reached = Gather(reach), len(reach)


def some_factors(parameters: PyTree[Array], start: Int[Array, ""], count: int) -> PyTree[Array]:
    """Some consecutive factors' part of arrays with a row for each factor of a block, or one row for all."""
    return jax.tree.map(lambda p: p if p.shape[-2] == 1 else sliced(p, start, count, -2), parameters)


def places_of(items: Int[np.ndarray, " places"], size: int) -> Int[np.ndarray, " size"]:
    """Where each of the numbers below `size` is among `items`, or -1."""
    places = np.full(size, -1)
    places[items[items >= 0]] = np.flatnonzero(items >= 0)
    return places


def radix(width: int) -> int | None:
    """How many slots the parity kernel combines in one step, or None if `width` does not split well.

    That is all of up to 8 slots. Of more, it is a divisor whose quotient splits well in its turn.
    """
    if width <= 8:
        return width
    return next((size for size in (4, 5, 6) if width % size == 0 and radix(width // size)), None)

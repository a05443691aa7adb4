"""A graph in the form that compiled code takes: groups and their wiring, with no names."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

from fgraph._factors.base import AbstractFactors
from fgraph._numerics.validation import first, numeric, traced
from fgraph._numerics.wide import WIDE
from fgraph._wiring.blocks import Wiring
from fgraph._wiring.lookups import Lookups


class Step(NamedTuple):
    """A stage of the iteration (see `FactorGraph`), run `repeats` times as a loop."""

    groups: tuple[int, ...]
    repeats: int = 1


class Place(NamedTuple):
    """Where one of the user's groups is in the network: all of `group`, or its tables `start:stop`.

    `shape` is that of its tables before they were padded for merging. In a `flat` group (see `FlatTables`),
    `start:stop` are entries and nothing is padded.
    """

    group: int
    start: int = 0
    stop: int | None = None
    shape: tuple[int, ...] = ()
    flat: bool = False


def as_shot(shot: Any) -> Mapping[int, Any]:
    if not isinstance(shot, Mapping):
        raise ValueError("expected a dictionary from positions in factors to values, such as {1: syndrome}")
    return shot


def checked_values(kind: AbstractFactors, count: int, position: int, values: Any, *, batched: bool) -> Any:
    """New values for a group of `count` factors; `batched` allows an axis of shots."""
    name = f"factors[{position}] ({type(kind).__name__})"
    if not hasattr(kind, "parameters"):
        raise ValueError(f"{name} has no parameters to replace")
    values, shape = numeric(values, f"the values for {name}"), (count, *np.shape(kind.parameters)[1:])
    if shape not in (values.shape, values.shape[batched:]):
        expected = ("shots", *shape) if batched else shape
        raise ValueError(f"the values for {name} need shape {expected}, not {values.shape}")
    if not traced(values) and values.dtype != bool and (faults := kind._faults(values)).any():
        raise ValueError(f"{name} cannot take the value {values[first(faults)]} at {list(first(faults))}")
    return values


class Network(eqx.Module):
    """`states` has the alphabet sizes, `widest` the largest, and `mixed` says whether they differ.

    `rank` is each variable's place in breadth-first order. `longest_path` counts factors, or is `CYCLIC`.
    `places` has one for each of the user's groups. A network with no weights in `groups` is a skeleton.
    """

    groups: tuple[AbstractFactors, ...]
    wirings: tuple[Wiring, ...]
    lookups: Lookups
    states: Int[ArrayLike, " variables"]
    rank: Int[ArrayLike, " variables"]
    longest_path: Int[ArrayLike, ""]
    places: tuple[Place, ...] = eqx.field(static=True)
    steps: tuple[Step, ...] = eqx.field(static=True)
    widest: int = eqx.field(static=True)
    mixed: bool = eqx.field(static=True)

    @property
    def size(self) -> int:
        """The number of variables."""
        return np.shape(self.states)[0]

    @property
    def binary(self) -> bool:
        return self.widest == 2 and not self.mixed

    @property
    def wide(self) -> bool:
        """Whether the average message is long enough to fill the processor's vectors by itself."""
        return sum(wiring.rows * (wiring.states - WIDE) for wiring in self.wirings) >= 0

    @property
    def message_size(self) -> int:
        """How many numbers one lane's messages take, as odds or weights."""
        return sum(wiring.rows * (1 if self.binary else wiring.states) for wiring in self.wirings)

    def parameters(self) -> tuple[Shaped[Array, "... _ 1"], ...]:
        """Each group's own parameters, as one lane."""
        return tuple(as_lane(group._parameters()) for group in self.groups)

    def needs_no_division(self, group: int) -> bool:
        """Whether a group's incoming messages are read from the other groups, with none divided out."""
        return group in self.lookups.blocks

    @jax.jit
    def log_weight(self, assignment: Int[ArrayLike, " variables"]) -> Float[Array, ""]:
        lane, total = jnp.asarray(assignment, int)[:, None], jnp.zeros(())
        for group, wiring, parameters in zip(self.groups, self.wirings, self.parameters(), strict=True):
            for block in wiring.blocks:
                logs = group.log_weight(group._arrange(parameters, block), block.values_of(lane))
                total += block.factors.pad(jnp.broadcast_to(logs, (block.count, 1)), 0).sum()
        return total


def as_lane(parameters: Shaped[ArrayLike, "_ ..."]) -> Shaped[Array, "... _ 1"]:
    """Move the axis of factors to the back, and add an axis of one lane."""
    return jnp.moveaxis(jnp.asarray(parameters), 0, -1)[..., None]


def place_at(network: Network, position: Any) -> Place:
    count = len(network.places)
    if not isinstance(position, int | np.integer) or not 0 <= position < count:
        raise ValueError(f"{position!r} is not a position in the graph's {count} groups of factors")
    return network.places[int(position)]


def group_at(network: Network, position: Any) -> int:
    """The group of the network that is `factors[position]`."""
    if (place := place_at(network, position)).stop is not None:
        cure = "to address it alone, build the graph with stages="
        raise ValueError(f"factors[{position}] runs merged with other tables: {cure}")
    return place.group

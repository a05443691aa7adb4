"""A graph in the form that compiled code takes: groups and their wiring, with no names."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

from fgraph._factors.base import AbstractFactors
from fgraph._numerics.validation import first, numeric, traced
from fgraph._wiring.blocks import Block, Wiring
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


def place_at(places: Sequence[Place], position: Any) -> Place:
    if not isinstance(position, int | np.integer) or not 0 <= position < len(places):
        raise ValueError(f"{position!r} is not a position in the graph's {len(places)} groups of factors")
    return places[int(position)]


def group_at(places: Sequence[Place], position: Any) -> int:
    """The group of the network that is `factors[position]`."""
    if (place := place_at(places, position)).stop is not None:
        raise ValueError(
            f"factors[{position}] runs merged with other tables: to address it alone,"
            " build the graph with stages="
        )
    return place.group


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
    """

    groups: tuple[AbstractFactors, ...]
    wirings: tuple[Wiring, ...]
    lookups: Lookups
    states: Int[ArrayLike, " variables"]
    rank: Int[ArrayLike, " variables"]
    longest_path: Int[ArrayLike, ""]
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
    def message_size(self) -> int:
        """How many numbers one lane's messages take, as odds or weights."""
        return sum(wiring.rows * (1 if self.binary else wiring.states) for wiring in self.wirings)

    def parameters(self) -> tuple[Shaped[Array, "... _ 1"], ...]:
        """Each group's own parameters, as one lane."""
        return tuple(as_lane(group._parameters()) for group in self.groups)

    def needs_no_division(self, group: int) -> bool:
        """Whether a group's incoming messages are read from the other groups, with none divided out."""
        return group in self.lookups.blocks

    def log_weight(self, assignment: Any) -> Float[Array, ""]:
        assignment = numeric(assignment, "the assignment")
        if assignment.shape != (self.size,) or assignment.dtype.kind == "f":
            raise ValueError(
                f"an assignment is {self.size} whole numbers; got {assignment.dtype}{assignment.shape}"
            )
        if (
            not traced((assignment, self.states))
            and (faults := (assignment < 0) | (assignment >= self.states)).any()
        ):
            (variable,) = first(faults)
            raise ValueError(f"variable {variable} has no state {assignment[variable]}")
        return _log_weight(self, assignment)


def as_lane(parameters: Shaped[ArrayLike, "_ ..."]) -> Shaped[Array, "... _ 1"]:
    """Move the axis of factors to the back, and add an axis of one lane."""
    return jnp.moveaxis(jnp.asarray(parameters), 0, -1)[..., None]


def values_at(
    block: Block, assignment: Shaped[Array, "variables lanes"]
) -> Shaped[Array, "slots factors lanes"]:
    return block.split(block.variables(assignment, jnp.zeros((), assignment.dtype)))


@jax.jit
def _log_weight(network: Network, assignment: Int[ArrayLike, " variables"]) -> Float[Array, ""]:
    lane, total = jnp.asarray(assignment, int)[:, None], jnp.zeros(())
    for group, wiring, parameters in zip(network.groups, network.wirings, network.parameters(), strict=True):
        for block in wiring.blocks:
            logs = group.log_weight(group._arrange(parameters, block), values_at(block, lane))
            total += block.factors.pad(jnp.broadcast_to(logs, (block.count, 1)), 0).sum()
    return total

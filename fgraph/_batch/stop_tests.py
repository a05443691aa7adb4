"""Stop tests, and the view of a batch that they get."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import cast

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Shaped

from fgraph._factors.base import AbstractFactors
from fgraph._factors.parity import Parity
from fgraph._messages.algebra import AbstractLinear, Arranged
from fgraph._messages.flow import Flow
from fgraph._model.network import group_at
from fgraph._numerics.xla import fence, fold
from fgraph._wiring.blocks import Block
from fgraph._wiring.lookups import Lookup

Assignment = Shaped[Array, "variables lanes"]


class Lanes(eqx.Module):
    """The shots that a `Runner` is working on. The last axis of every array is the lane.

    A group is named by its position in the graph's `factors`. Beliefs are weights, not normalized.
    `started` is a plain bool, false in the test that comes before any iteration.
    """

    _flow: Flow
    _parts: tuple[Lookup, ...]
    _priors: tuple[int, ...] = eqx.field(static=True)
    started: bool = eqx.field(static=True, default=True)

    def beliefs(
        self, *, without: int | None = None, part: int | None = None
    ) -> Float[Array, "widest variables lanes"]:
        """The belief of each variable, or what it would be `without` the messages of one group.

        With `part`, only of the variables in that one of the runner's `parts`.
        """
        flow, group = self._flow, None if without is None else group_at(self._flow.network, without)
        if part is None:
            total = flow.total(group)
        else:
            total = fence(flow.read(part_at(self._parts, part), flow.network.widest, group))
        return cast(AbstractLinear, flow.algebra).weights(total)

    def factor_beliefs(self, group: int) -> Float[Array, "... factors lanes"]:
        """The belief of each factor of a group, with a leading axis for each slot."""
        return self._flow.belief(group_at(self._flow.network, group))

    def parameters(self, group: int) -> Shaped[Array, "... _ _"]:
        """The syndromes of a `Parity`, or the log-weights of a `Table` up to a constant for each factor."""
        flow, group = self._flow, group_at(self._flow.network, group)
        parameters = flow.kernel(group).unload(flow.parameters[group])
        if isinstance(flow.network.groups[group], Parity):  # A syndrome of zeros is held as one row.
            return jnp.broadcast_to(parameters, (flow.network.wirings[group].factors, parameters.shape[-1]))
        return parameters

    def satisfies(self, group: int, assignment: Assignment) -> Bool[Array, " lanes"]:
        """Whether every factor of a group gives the assignment a positive weight."""
        allows = self._allows(group_at(self._flow.network, group), assignment)
        verdicts = [fold(jnp.logical_and, fence(each)) for each in allows]
        return functools.reduce(jnp.logical_and, verdicts, jnp.ones(assignment.shape[-1], bool))

    def violations(self, group: int, assignment: Assignment) -> Bool[Array, "factors lanes"]:
        """For each factor of a group, whether it gives the assignment a weight of zero."""
        group = group_at(self._flow.network, group)
        allows = [*self._allows(group, assignment), jnp.ones((0, assignment.shape[-1]), bool)]
        return self._flow.network.wirings[group].order_of_factors(~jnp.concatenate(allows))

    def keep(self, value: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
        """`value`, computed just once. Without this XLA may compute it again for each use."""
        return fence(value)

    def _allows(self, group: int, assignment: Assignment) -> Iterator[Bool[Array, "_ lanes"]]:
        for kind, block, parameters in self._blocks(group):
            yield block.factors.pad(kind._allows(parameters, block.values_of(assignment)), True)

    def _cost(self, assignment: Assignment) -> Int[Array, " lanes"]:
        """Minus an assignment's log-weight under the priors, in fixed point so that equal weights tie."""
        cost = jnp.zeros(assignment.shape[-1], jnp.int32)
        for kind, block, parameters in itertools.chain(*map(self._blocks, self._priors)):
            logs = kind.log_weight(parameters, block.values_of(assignment).astype(int))
            points = jnp.round(-256 * jnp.clip(logs, -1000, 1000)).astype(jnp.int32)
            cost += fold(jnp.add, block.factors.pad(points, 0))
        return cost

    def _blocks(self, group: int) -> Iterator[tuple[AbstractFactors, Block, Arranged]]:
        """Each block of a group, with the shots' own parameters: without relay's memory."""
        flow, kind = self._flow, self._flow.network.groups[group]
        parameters = flow.kernel(group).unload(flow.parameters[group])
        for block in flow.network.wirings[group].blocks:
            yield kind, block, kind._arrange(parameters, block)


StopTest = Callable[[Lanes], tuple[Assignment, Bool[Array, " lanes"]]]
Trust = Callable[[Lanes, Assignment], Bool[Array, " lanes"]]
Report = Callable[[Lanes], Shaped[Array, "values lanes"]]


def part_at(parts: tuple[Lookup, ...], part: int) -> Lookup:
    if part not in range(len(parts)):
        raise ValueError(f"part {part!r} is not one of the runner's {len(parts)} parts")
    return parts[part]


def never_stop(lanes: Lanes) -> tuple[Bool[Array, "variables lanes"], Bool[Array, " lanes"]]:
    """The stop test that no shot passes. Its assignment is all zeros."""
    return jnp.zeros((lanes._flow.network.size, lanes._flow.lanes), bool), jnp.zeros(lanes._flow.lanes, bool)


class Marginals(eqx.Module):
    """What makes a batch report the normalized beliefs of every shot, or of one `part` of its variables."""

    stop: StopTest
    part: int | None = eqx.field(static=True)

    def __call__(self, lanes: Lanes) -> Float[Array, "values lanes"]:
        weights = fence(lanes.beliefs(part=self.part))
        total = fold(jnp.add, weights)
        return (weights / jnp.where(total > 0, total, 1)).reshape(-1, weights.shape[-1])

    def test(self, lanes: Lanes) -> tuple[Assignment, Bool[Array, " lanes"]]:
        """A shot that passed before the first iteration would never enter a lane, and so have no report."""
        assignment, solved = apply_test(self.stop, lanes)
        return assignment, solved & lanes.started

    def trust(self, lanes: Lanes, assignment: Assignment) -> Bool[Array, " lanes"]:
        return jnp.zeros(assignment.shape[-1], bool)


def apply_test(test: StopTest, lanes: Lanes) -> tuple[Assignment, Bool[Array, " lanes"]]:
    """The assignment and the verdict of a stop test, if they have the right shapes."""
    assignment, solved = test(lanes)
    count = lanes._flow.lanes
    if jnp.shape(assignment) != (lanes._flow.network.size, count) or jnp.shape(solved) != (count,):
        raise ValueError(
            "a stop test must return an assignment of shape (variables, lanes) and a verdict of shape"
            f" (lanes,); with {count} lanes it returned {jnp.shape(assignment)} and {jnp.shape(solved)}"
        )
    return assignment, solved.astype(bool)

"""A factor graph: its variables, its groups of factors, and the order in which they update."""

import collections
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from fgraph._factors.base import AbstractFactors, as_scopes
from fgraph._factors.table import Table
from fgraph._model.merging import merge, plan_merges
from fgraph._model.network import Network, Place, as_shot, checked_values, place_at
from fgraph._model.variables import Variables, as_states
from fgraph._numerics.validation import first, numeric
from fgraph._wiring.blocks import Wiring
from fgraph._wiring.steps import plan_steps
from fgraph._wiring.taps import Taps
from fgraph._wiring.walk import walk

MAX_CELLS = 2**31 - 1


class FactorGraph(eqx.Module):
    """The product of `factors`, a list of groups, over variables with `states` states each.

    `states` is a list of alphabet sizes, a `Variables`, or a dictionary from names to sizes.

    One iteration runs `stages` in order. A stage is a list of positions in `factors`; its groups all
    hear the same messages, and later stages hear what they sent. A group may be in several stages,
    and a stage that is listed several times in a row runs as a loop.
    By default unary tables go first, and all else second. With `layered`, groups go one by one,
    each split by colouring into layers of factors that share no variable.
    """

    states: Int[ArrayLike, " variables"]
    factors: tuple[AbstractFactors, ...]
    variables: Variables = eqx.field(static=True)
    _places: tuple[Place, ...] = eqx.field(static=True, repr=False)
    _skeleton: Network = eqx.field(repr=False)

    def __init__(
        self,
        states: Any,
        factors: Sequence[AbstractFactors] = (),
        *,
        stages: Sequence[Sequence[int]] | None = None,
        layered: bool = False,
    ) -> None:
        if isinstance(states, Mapping):
            self.variables = states if isinstance(states, Variables) else Variables(states)
            states = self.variables._states
        else:
            self.variables, states = Variables(), as_states(states, "an alphabet size")
        if states.ndim != 1 or not states.size:
            raise ValueError(f"states must list the alphabet size of one or more variables; got {states!r}")
        if (cells := len(states) * int(states.max())) > MAX_CELLS:
            raise ValueError(
                f"variables times the widest alphabet is {cells:,}, past the limit of {MAX_CELLS:,}"
            )
        if isinstance(factors, AbstractFactors):
            factors = [factors]
        self.states = states
        self.factors = tuple(_checked(g, i, states, self.variables) for i, g in enumerate(factors))

        self._places, members = plan_merges(self.factors, allowed=stages is None)
        edges = [_joined([self.factors[i]._edges() for i in group]) for group in members]
        wirings = tuple(
            Wiring(*edge, states, ragged=kind._ragged, by_factor=kind._by_factor, layered=layered)
            for edge, kind in zip(edges, (self.factors[group[0]] for group in members), strict=True)
        )
        starts, variables = _joined(edges)
        rank, longest = walk(np.repeat(np.arange(len(starts) - 1), np.diff(starts)), variables, len(states))
        steps = plan_steps(wirings, _stages(stages, wirings, layered))
        taps, widest = Taps(wirings, steps, len(states)), int(states.max())
        self._skeleton = Network(
            (), wirings, taps, states, rank, longest, steps, widest, bool(np.ptp(states))
        )

    def log_weight(self, assignment: Int[ArrayLike, " variables"]) -> Float[Array, ""]:
        """The log of the product of all factors at one state for each variable; -inf if it is zero."""
        return self._network().log_weight(assignment)

    def with_values(self, values: Mapping[int, Any]) -> "FactorGraph":
        """The same wiring, with new values for the groups at some positions in `factors`.

        There is one for each factor: a syndrome bit for a `Parity`, a table of weights for a `Table`.
        The factors of a `Table` may instead share one.
        """
        factors = list(self.factors)
        for position, new in as_shot(values).items():
            place, kind = place_at(self._places, position), self.factors[position]
            count = (
                self._skeleton.wirings[place.group].factors
                if place.stop is None
                else place.stop - place.start
            )
            # A group of tables may share one, with or without the first axis.
            if isinstance(kind, Table) and np.shape(new := numeric(new, "a table")) in (
                kind.shape,
                (1, *kind.shape),
            ):
                new, count = new.reshape(1, *kind.shape), 1
            new = kind._convert(checked_values(kind, count, position, new, batched=False))
            factors[position] = eqx.tree_at(lambda kind: kind.parameters, kind, new)
        return eqx.tree_at(lambda graph: graph.factors, self, tuple(factors))

    def _network(self) -> Network:
        """The graph as the engine runs it."""
        members = collections.defaultdict(list)
        for group, place in zip(self.factors, self._places, strict=True):
            members[place.group].append(group)
        groups = tuple(same[0] if len(same) == 1 else merge(same) for same in members.values())  # type: ignore[arg-type]
        return dataclasses.replace(self._skeleton, groups=groups)


def _checked(group: Any, position: int, states: np.ndarray, names: Variables) -> AbstractFactors:
    """The group with its names looked up, if it fits the variables."""
    if not isinstance(group, AbstractFactors):
        raise ValueError(
            f"factors[{position}] must be a group such as Table or Parity, not {type(group).__name__}"
        )
    try:
        if not group._ragged:
            scopes = as_scopes(group.scopes)
            if scopes.dtype == object:
                scopes = as_scopes([[_index(v, names) for v in scope] for scope in scopes])
            if type(group.scopes) is not np.ndarray or group.scopes.dtype != scopes.dtype:
                group = eqx.tree_at(lambda g: g.scopes, group, scopes)
        starts, variables = group._edges()
        count = len(starts) - 1
        factor = np.repeat(np.arange(count), np.diff(starts))
        if (faults := (variables < 0) | (variables >= len(states))).any():
            (edge,) = first(faults)
            raise ValueError(
                f"factor {factor[edge]} is on variable {variables[edge]},"
                f" out of the range 0 to {len(states) - 1}"
            )
        pairs = np.sort(factor * len(states) + variables)
        if (faults := pairs[1:] == pairs[:-1]).any():
            twice = divmod(pairs[first(faults)], len(states))
            raise ValueError(f"factor {twice[0]} has variable {twice[1]} twice in its scope")
        if np.shape(group._parameters())[:1] not in ((1,), (count,)):
            raise ValueError(
                f"parameters need a first axis of 1 or {count}; got {np.shape(group._parameters())}"
            )
        group.validate(states)
    except (ValueError, KeyError) as error:
        raise ValueError(f"factors[{position}] ({type(group).__name__}): {error.args[0]}") from None
    return group


def _index(variable: Any, names: Variables) -> Any:
    if not isinstance(variable, str):
        return variable
    if np.ndim(names[variable]):
        raise ValueError(f"{variable!r} is an array of variables: index it, as in variables[{variable!r}][0]")
    return names[variable]


def _joined(edges: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    degrees = np.concatenate([[0], *(np.diff(starts) for starts, _ in edges)])
    return np.cumsum(degrees), np.concatenate([np.zeros(0, int), *(variables for _, variables in edges)])


def _stages(stages: Any, wirings: Sequence[Wiring], layered: bool) -> tuple[tuple[int, ...], ...]:
    everyone = range(len(wirings))
    if stages is None:
        stages = [[g for g in everyone if wirings[g].unary == unary] for unary in (True, False)]
    try:
        stages = [sorted(set(stage)) for stage in stages]
    except TypeError:
        raise ValueError(
            f"stages must be lists of positions in factors, as in [[0], [1, 2]]; got {stages}"
        ) from None
    if (listed := {g for stage in stages for g in stage}) != set(everyone):
        raise ValueError(
            f"stages must cover the positions 0 to {len(wirings) - 1}, and no others; got {listed}"
        )
    stages = [[g] for stage in stages for g in stage] if layered else stages
    stages = [tuple(int(g) for g in stage if wirings[g].blocks) for stage in stages]
    return tuple(stage for stage in stages if stage)

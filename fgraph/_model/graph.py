"""A factor graph: its variables, its groups of factors, and the order in which they update."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from fgraph._factors.base import AbstractFactors, as_scopes
from fgraph._factors.table import Table
from fgraph._model.layout import edges_of, flat_keys, merged_keys, skeleton_of, tree_order_of, with_weights
from fgraph._model.network import Network, as_shot, checked_values, place_at
from fgraph._model.variables import Variables, as_states
from fgraph._numerics.validation import first, numeric, traced
from fgraph._wiring.tree_order import CYCLIC, TreeOrder, walk

MAX_CELLS = 2**31 - 1


class FactorGraph(eqx.Module):
    """The product of `factors`, a list of groups, over variables with `states` states each.

    `states` is a list of alphabet sizes, a `Variables`, or a dictionary from names to sizes
    or to lists of the names of states.

    One iteration runs `stages` in order. A stage is a list of positions in `factors`; its groups all read the
    same messages, and later stages read what they sent. A group may be in several stages, and a stage that is
    listed several times in a row runs as a loop. By default unary tables go first, and all else second. With
    `layered`, groups go one by one, each split by colouring into layers of factors that share no variable.
    """

    states: Int[ArrayLike, " variables"]
    factors: tuple[AbstractFactors, ...]
    variables: Variables = eqx.field(static=True)
    # A `State` and a `Runner` address groups by position, and use `_skeleton`. Queries do not, so they use
    # `_compact` if there is one, which merges more of the groups.
    _skeleton: Network = eqx.field(repr=False)
    _compact: Network | None = eqx.field(repr=False)
    _tree_order: TreeOrder | None = eqx.field(repr=False)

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
            limit = f"the limit of {MAX_CELLS:,}"
            raise ValueError(f"variables times the widest alphabet is {cells:,}, past {limit}")
        if isinstance(factors, AbstractFactors):
            factors = [factors]
        self.states = states
        self.factors = tuple(_checked(g, i, states, self.variables) for i, g in enumerate(factors))

        starts, variables = edges_of(self.factors)
        walked = walk(np.repeat(np.arange(len(starts) - 1), np.diff(starts)), variables, len(states))
        keys = merged_keys(self.factors, allowed=stages is None)
        self._skeleton = skeleton_of(self.factors, keys, states, walked, stages, layered)
        fewer = flat_keys(self.factors, keys) if stages is None and not layered else None
        self._compact = None if fewer is None else skeleton_of(self.factors, fewer, states, walked)
        self._tree_order = None if walked[1] == CYCLIC else tree_order_of(self._query_skeleton)

    @property
    def _query_skeleton(self) -> Network:
        return self._skeleton if self._compact is None else self._compact

    def log_weight(self, assignment: Int[ArrayLike, " variables"]) -> Float[Array, ""]:
        """The log of the product of all factors at one state for each variable; -inf if it is zero."""
        values, size = numeric(assignment, "the assignment"), self._skeleton.size
        if values.shape != (size,) or values.dtype.kind == "f":
            raise ValueError(f"an assignment is {size} whole numbers; got {values.dtype}{values.shape}")
        if not traced((values, self.states)) and (faults := (values < 0) | (values >= self.states)).any():
            (variable,) = first(faults)
            raise ValueError(f"variable {variable} has no state {values[variable]}")
        return with_weights(self._query_skeleton, self.factors).log_weight(values)

    def with_values(self, values: Mapping[int, Any]) -> "FactorGraph":
        """The same wiring, with new values for the groups at some positions in `factors`.

        There is one for each factor: a syndrome bit for a `Parity`, a table of weights for a `Table`.
        The factors of a `Table` may instead share one.
        """
        factors = list(self.factors)
        for position, new in as_shot(values).items():
            place, kind = place_at(self._skeleton, position), self.factors[position]
            count = self._skeleton.wirings[place.group].factors
            if isinstance(kind, Table):  # Its tables may be merged with others, and they may share one.
                new, count = numeric(new, "a table"), np.shape(kind.scopes)[0]
                if new.shape in (kind.shape, (1, *kind.shape)):
                    new, count = new.reshape(1, *kind.shape), 1
            new = kind._convert(checked_values(kind, count, position, new, batched=False))
            factors[position] = eqx.tree_at(lambda kind: kind.parameters, kind, new)
        return eqx.tree_at(lambda graph: graph.factors, self, tuple(factors))


def _checked(group: Any, position: int, states: np.ndarray, names: Variables) -> AbstractFactors:
    """The group with its names looked up, if it fits the variables."""
    if not isinstance(group, AbstractFactors):
        found = type(group).__name__
        raise ValueError(f"factors[{position}] must be a group such as Table or Parity, not {found}")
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
            outside = f"out of the range 0 to {len(states) - 1}"
            raise ValueError(f"factor {factor[edge]} is on variable {variables[edge]}, {outside}")
        pairs = np.sort(factor * len(states) + variables)
        if (faults := pairs[1:] == pairs[:-1]).any():
            twice = divmod(pairs[first(faults)], len(states))
            raise ValueError(f"factor {twice[0]} has variable {twice[1]} twice in its scope")
        if np.shape(group._parameters())[:1] not in ((1,), (count,)):
            found = np.shape(group._parameters())
            raise ValueError(f"parameters need a first axis of 1 or {count}; got {found}")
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

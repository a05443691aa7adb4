"""Names for variables and for arrays of them."""

import dataclasses
import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Int, Shaped

from fgraph._numerics.validation import first, numeric, traced


@dataclasses.dataclass(frozen=True)
class Span:
    """Where the variables of one name lie, the widest of their alphabets, and any names of its states."""

    start: int
    shape: tuple[int, ...]
    states: int
    labels: tuple[str, ...] = ()

    @property
    def indices(self) -> Int[np.ndarray, "..."]:
        return np.arange(self.start, self.start + math.prod(self.shape)).reshape(self.shape)


class Variables(Mapping[str, Any]):
    """Named variables: `Variables(rain=2, pixels=np.full((8, 8), 3))`, or the same as a dictionary.

    Each value is an alphabet size, an array of them for an array of variables, or a list of names for the
    states of one variable. A name looks up its variable's index, or its array of indices, for use in scopes.
    """

    def __init__(self, sizes: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        self._spans: dict[str, Span] = {}
        parts, start = [np.zeros(0, np.int32)], 0
        for name, value in {**(sizes or {}), **more}.items():
            if not isinstance(name, str):
                raise ValueError(f"the name of a variable must be a string, not {name!r}")
            labels = _labels(value, name)
            states = as_states(len(labels) or value, f"the alphabet size of {name!r}")
            self._spans[name] = Span(start, states.shape, int(states.max(initial=1)), labels)
            parts.append(states.ravel())
            start += states.size
        self._states = np.concatenate(parts)

    def states(self, name: str) -> tuple[str, ...] | range:
        """The names of a variable's states, in order, or their numbers if they have no names."""
        span = self._span(name)
        return span.labels or range(span.states)

    def named(self, assignment: Int[Any, "*batch variables"]) -> dict[str, Any]:
        """An assignment, or a result's, as a dictionary from each name to its state, by name if it has one.

        For many assignments, such as samples, each value is an array with a row for each.
        """
        values = np.asarray(numeric(getattr(assignment, "assignment", assignment), "the assignment"))
        if values.shape[-1:] != self._states.shape or values.dtype.kind == "f":
            expected = f"a whole number for each of the {len(self._states)} named variables"
            raise ValueError(f"an assignment is {expected}; got {values.dtype}{values.shape}")
        if (faults := (values < 0) | (values >= self._states)).any():
            raise ValueError(f"variable {first(faults)[-1]} has no state {values[first(faults)]}")
        found = {}
        for name, span in self._spans.items():
            states = values[..., span.indices].astype(int)
            states = np.array(span.labels)[states] if span.labels else states
            found[name] = states if states.ndim else states.item()
        return found

    def _names(self, size: int) -> list[str]:
        """A text for each of a graph's variables: its name, with its place in an array, or its index."""
        spans = self._spans.items()
        names = [f"{name}{list(place) or ''}" for name, span in spans for place in np.ndindex(span.shape)]
        return names or [str(index) for index in range(size)]

    def _labels(self) -> dict[int, tuple[str, ...]]:
        """The names of states, by the index of their variable."""
        return {span.start: span.labels for span in self._spans.values() if span.labels}

    def _span(self, name: str) -> Span:
        if name not in self._spans:
            known = some_names(self._spans, name)
            raise KeyError(f"no variable is named {name!r}; the names include: {known}")
        return self._spans[name]

    def __getitem__(self, name: str) -> Any:
        span = self._span(name)
        return span.indices if span.shape else span.start

    def __iter__(self) -> Iterator[str]:
        return iter(self._spans)

    def __len__(self) -> int:
        return len(self._spans)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variables) and self._spans == other._spans

    def __hash__(self) -> int:
        return hash((len(self._spans), len(self._states)))

    def __repr__(self) -> str:
        return f"Variables({', '.join(self._spans)})"


def some_names(names: Iterable[str], wanted: Any) -> str:
    """A few of the names for an error to list, with any that resemble `wanted` first."""
    names = list(names)
    by_case = {name.casefold(): name for name in names}
    close = [by_case[name] for name in difflib.get_close_matches(str(wanted).casefold()[:100], by_case)]
    return ", ".join(map(repr, list(dict.fromkeys(close + names))[:12])) or "none"


def _labels(value: Any, name: str) -> tuple[str, ...]:
    """The names of states that `value` lists, or none if it holds sizes."""
    listed = value.tolist() if isinstance(value, np.ndarray) and value.dtype.kind in "UO" else value
    if not isinstance(listed, list | tuple) or not any(isinstance(label, str) for label in listed):
        return ()
    if not all(isinstance(label, str) for label in listed) or len(set(listed)) < len(listed):
        raise ValueError(f"the names of the states of {name!r} must be distinct strings, not {listed!r}")
    return tuple(map(str, listed))


def as_states(value: Any, name: str) -> Int[np.ndarray, "..."]:
    if traced(value):
        raise ValueError(f"{name} must be concrete, such as a list or a NumPy array")
    states = numeric(value, name)
    if (faults := ~((states >= 1) & (states < 2**31) & (states == np.floor(states)))).any():
        place = first(faults)
        raise ValueError(f"{name} must be a whole number of at least 1; got {states[place]} at {list(place)}")
    return states.astype(np.int32)


def rows_named(table: Shaped[Any, "*batch variables _"], variables: Variables, name: str) -> Any:
    """The rows of the variables of one name, in their shape, without the states that they lack."""
    span = variables._span(name)
    part = table[..., span.start : span.start + math.prod(span.shape), : span.states]
    return part.reshape(*table.shape[:-2], *span.shape, part.shape[-1])

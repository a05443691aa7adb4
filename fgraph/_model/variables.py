"""Names for variables and for arrays of them."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Int, Shaped

from fgraph._numerics.validation import first, numeric, traced


@dataclasses.dataclass(frozen=True)
class Span:
    """Where the variables of one name lie, and the widest of their alphabets."""

    start: int
    shape: tuple[int, ...]
    states: int

    @property
    def indices(self) -> Int[np.ndarray, "..."]:
        return np.arange(self.start, self.start + math.prod(self.shape)).reshape(self.shape)


class Variables(Mapping[str, Any]):
    """Named variables: `Variables(rain=2, pixels=np.full((8, 8), 3))`, or the same as a dictionary.

    Each value is an alphabet size, or an array of them for an array of variables. Indexing by a name
    gives the index of that variable, or the array of their indices, from which scopes are made.
    """

    def __init__(self, sizes: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        self._spans: dict[str, Span] = {}
        parts, start = [np.zeros(0, np.int32)], 0
        for name, value in {**(sizes or {}), **more}.items():
            if not isinstance(name, str):
                raise ValueError(f"the name of a variable must be a string, not {name!r}")
            states = as_states(value, f"the alphabet size of {name!r}")
            self._spans[name] = Span(start, states.shape, int(states.max(initial=1)))
            parts.append(states.ravel())
            start += states.size
        self._states = np.concatenate(parts)

    def _span(self, name: str) -> Span:
        if name not in self._spans:
            known = ", ".join(map(repr, list(self._spans)[:12])) or "none"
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


def as_states(value: Any, name: str) -> Int[np.ndarray, "..."]:
    if traced(value):
        raise ValueError(f"{name} must be concrete, such as a list or a NumPy array")
    states = numeric(value, name)
    if (faults := ~((states >= 1) & (states < 2**31) & (states == np.floor(states)))).any():
        place = first(faults)
        raise ValueError(f"{name} must be a whole number of at least 1; got {states[place]} at {list(place)}")
    return states.astype(np.int32)


def marginals_named(table: Shaped[Any, "*batch variables _"], variables: Variables, name: str) -> Any:
    """The rows of one name, in its shape, without the states that it lacks."""
    span = variables._span(name)
    part = table[..., span.start : span.start + math.prod(span.shape), : span.states]
    return part.reshape(*table.shape[:-2], *span.shape, part.shape[-1])

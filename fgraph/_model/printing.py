"""Answers as text, with the names of variables and states."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from fgraph._model.variables import Variables
from fgraph._numerics.validation import traced


def marginal_lines(
    variables: Variables, marginals: Float[ArrayLike, "variables widest"], sizes: ArrayLike | None = None
) -> Iterator[str]:
    """A line for each variable. Those with no names need their alphabet `sizes`."""
    table, labels = np.asarray(marginals), variables._labels()
    sizes = np.asarray(variables._states if sizes is None else sizes)
    for index, name in enumerate(variables._names(len(table))):
        row = [f"{p:.6g}" for p in table[index, : sizes[index]]]
        if index in labels:
            yield f"{name}: {', '.join(f'{label} {p}' for label, p in zip(labels[index], row, strict=True))}"
        else:
            yield f"{name}: {' '.join(row)}"


def assignment_lines(variables: Variables, assignment: Int[ArrayLike, " variables"]) -> Iterator[str]:
    states, labels = np.asarray(assignment).tolist(), variables._labels()
    for index, name in enumerate(variables._names(len(states))):
        yield f"{name}: {labels[index][states[index]] if index in labels else states[index]}"


def printed(
    result: Any,
    lines: Callable[[Variables, Any], Iterator[str]],
    answer: ArrayLike,
    score: str,
    warning: Callable[[], str | None] = lambda: None,
) -> str:
    """One result for a graph with named states, line by line. Any other prints as its fields."""
    value = getattr(result, score)
    if not result._variables._labels() or traced(result) or np.ndim(value):
        return repr(result)
    no_answer = "Found no assignment of a positive weight."
    body = lines(result._variables, answer) if value > -np.inf else [no_answer]
    return "\n".join(filter(None, [*body, f"{score} = {value:.6g}", warning()]))

"""The observed state of some variables: in evidence files, or typed as NAME=STATE."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from jaxtyping import Int

from fgraph._files.text import FilePath, write_lines
from fgraph._files.uai_numbers import Numbers
from fgraph._model.graph import FactorGraph
from fgraph._model.variables import some_names
from fgraph._numerics.validation import whole_number


def read_uai_evidence(path: FilePath) -> dict[int, int]:
    """The state of each observed variable, as `evidence=` takes it. Raises `FileError`."""
    return read_observations(path, None)


def write_uai_evidence(evidence: Mapping[int, int], path: FilePath) -> None:
    """Write a dictionary from the indices of variables to their states."""
    if not isinstance(evidence, Mapping):
        found = type(evidence).__name__
        raise ValueError(f"evidence must be a dictionary from indices to states, not {found}")
    words = [len(evidence)]
    for variable, state in evidence.items():
        words.append(whole_number(variable, "a variable in an evidence file"))
        words.append(whole_number(np.asarray(state).tolist(), f"the state of variable {variable}"))
    write_lines([" ".join(map(str, words))], path)


def read_observations(path: FilePath, states: Int[np.ndarray, " variables"] | None) -> dict[int, int]:
    """The evidence in a file, checked against a model's alphabet sizes if they are given."""
    numbers = Numbers(path)
    count = numbers.whole("the number of observed variables")
    if count == 1 and len(numbers.values) % 2 == 0:  # The file began with a count of samples.
        count = numbers.whole("the number of observed variables")
    elif count > 1 and _holds_samples(numbers, count):
        raise numbers.error(f"the file holds {count} samples of evidence: keep one in each file", -1)
    evidence: dict[int, int] = {}
    for i in range(count):
        last = 2**31 - 1 if states is None else len(states) - 1
        variable = numbers.whole(f"the variable of observation {i + 1} of {count}", most=last)
        last = 2**31 - 1 if states is None else int(states[variable]) - 1
        state = numbers.whole(f"the state of variable {variable}", most=last)
        if evidence.setdefault(variable, state) != state:
            raise numbers.error(f"variable {variable} is given states {evidence[variable]} and {state}", -1)
    numbers.finish(f"{count} observations")
    return evidence


def _holds_samples(numbers: Numbers, count: int) -> bool:
    """Whether the rest is `count` lists of observations, each of which starts a line."""
    starts, values = [1], numbers.values
    while len(starts) <= count and starts[-1] < len(values) and 0 <= values[starts[-1]] < len(values):
        starts.append(starts[-1] + 1 + 2 * int(values[starts[-1]]))
    return starts[count:] == [len(values)] and all(map(numbers.starts_line, starts[:-1][:100]))


def observed(graph: FactorGraph, texts: Iterable[str], known: Mapping[int, int]) -> dict[int, int]:
    """The `known` observations and those in `texts`, by index. An unnamed variable or state is a number."""
    sizes, labels, evidence = np.asarray(graph.states), graph.variables._labels(), dict(known)
    indices = {name: index for index, name in enumerate(graph.variables._names(len(sizes)))}
    for text in texts:
        # Either name may hold an equals sign, as in CO2=>=7.5.
        splits = [(text[: at.start()].strip(), text[at.end() :].strip()) for at in re.finditer("=", text)]
        if not splits:
            raise ValueError(f"an observation is NAME=STATE, not {text!r}")
        name, label = next((split for split in splits if split[0] in indices), splits[0])
        if name not in indices:
            raise ValueError(f"no variable is named {name!r}; the names include: {some_names(indices, name)}")
        variable = indices[name]
        states: Sequence[str] = labels.get(variable) or list(map(str, range(sizes[variable])))
        if label not in states:
            examples = some_names(states, label)
            raise ValueError(f"{name!r} has no state {label!r}; its states include: {examples}")
        if evidence.setdefault(variable, states.index(label)) != states.index(label):
            raise ValueError(f"{name!r} is observed as both {states[evidence[variable]]!r} and {label!r}")
    return evidence

"""Observations as people type them: NAME=STATE."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fgraph._model.graph import FactorGraph
from fgraph._model.variables import some_names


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
            raise ValueError(
                f"{name!r} has no state {label!r}; its states include: {some_names(states, label)}"
            )
        if evidence.setdefault(variable, states.index(label)) != states.index(label):
            raise ValueError(f"{name!r} is observed as both {states[evidence[variable]]!r} and {label!r}")
    return evidence

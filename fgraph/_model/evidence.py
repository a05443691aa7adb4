"""Observations, hard or soft, as log-weights on the variables."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from fgraph._model.graph import FactorGraph
from fgraph._model.variables import some_names
from fgraph._numerics.sharding import on_each_device
from fgraph._numerics.validation import first, logarithm, numeric, traced


def evidence_logs(graph: FactorGraph, evidence: Any) -> Float[ArrayLike, "variables widest"] | None:
    """A log-weight for each state of each variable: -inf if it is ruled out, NaN for a bad traced weight.

    `evidence` maps an index or a name to a state (its number or name), or to a weight for each state; a
    name for an array takes arrays of numbers or weights, with -1 for a state that is not observed. A bare
    array stands for all the variables.
    """
    if evidence is None:
        return None
    size, widest = graph._skeleton.size, graph._skeleton.widest
    if isinstance(evidence, list | tuple | set) and any(isinstance(item, str) for item in evidence):
        raise ValueError(f"evidence by name is a dictionary such as {{name: state}}, not {evidence!r:.60}")
    items = evidence.items() if isinstance(evidence, Mapping) else [(..., evidence)]
    xp: Any = jnp if traced([value for _, value in items]) else np
    indices, parts = [np.zeros(0, int)], [np.zeros((0, widest))]
    for key, value in items:
        index = _indices(graph, key)
        if isinstance(value, str):
            value = _state_named(graph, key, value)
        elif isinstance(value, bool | np.bool_) and (labels := _labels(graph, key)):
            cure = f"name one of: {some_names(labels, '')}"
            raise ValueError(f"evidence: {value} could mean any state of {key!r}; {cure}")
        sizes = None if traced(graph.states) else np.asarray(graph.states)[index]
        owner = "" if key is ... else f" for {key!r}"
        logs = _observation(numeric(value, "evidence"), index, sizes, widest, owner)
        indices.append(index.ravel())
        parts.append(logs.reshape(-1, widest))
    if xp is jnp:
        return _summed(np.concatenate(indices), parts, size)
    total = np.zeros((size, widest))
    for rows, logs in zip(indices, parts, strict=True):
        total[rows] += logs  # `rows` has no repeats, so this needs no np.add.at.
    return total


@functools.partial(jax.jit, static_argnums=2)
def _summed(
    index: Int[Array, " rows"], parts: list[Float[Array, "_ widest"]], size: int
) -> Float[Array, "size widest"]:
    def add(index: Array, parts: list[Array]) -> Array:
        return jnp.zeros((size, parts[0].shape[1])).at[index].add(jnp.concatenate(parts))

    return on_each_device(add, index, parts)


def _indices(graph: FactorGraph, key: Any) -> np.ndarray:
    size = graph._skeleton.size
    if key is ...:
        return np.arange(size)
    if isinstance(key, str):
        try:
            return np.asarray(graph.variables[key])
        except KeyError as error:
            raise ValueError(f"evidence: {error.args[0]}") from None
    if not isinstance(key, int | np.integer) or not 0 <= key < size:
        raise ValueError(f"evidence is for a name or an index from 0 to {size - 1}, not for {key!r}")
    return np.asarray(key)


def _labels(graph: FactorGraph, key: Any) -> tuple[str, ...]:
    names = graph.variables
    return names._span(key).labels if isinstance(key, str) else names._labels().get(key, ())


def _state_named(graph: FactorGraph, key: Any, label: str) -> int:
    if key is ...:
        raise ValueError(f"evidence must be a dictionary such as {{name: state}} or an array, not {label!r}")
    if label not in (labels := _labels(graph, key)):
        known = f"include: {some_names(labels, label)}" if labels else "have only numbers"
        raise ValueError(f"evidence: {key!r} has no state named {label!r}; its states {known}")
    return labels.index(label)


def _observation(value: Any, index: np.ndarray, sizes: np.ndarray | None, widest: int, owner: str) -> Any:
    xp: Any = jnp if traced(value) else np
    if value.shape == index.shape:
        unobserved = (value == -1) & bool(index.ndim or xp is jnp)
        if xp is np:
            limit = widest if sizes is None else sizes
            if (faults := ~(unobserved | (value >= 0) & (value < limit) & (value == value // 1))).any():
                at = first(faults)
                raise ValueError(f"evidence{owner}: variable {index[at]} has no state {value[at]}")
        return xp.where(unobserved[..., None] | (value[..., None] == np.arange(widest)), 0.0, -np.inf)

    needed = value.shape[-1:] if sizes is None else (int(sizes.max(initial=1)),)
    if value.shape not in (index.shape + needed, (*index.shape, widest)) or value.shape[-1] > widest:
        expected = f"states of shape {index.shape} or weights of shape {index.shape + needed}"
        raise ValueError(f"evidence{owner} must be {expected}, not of shape {value.shape}")
    logs = logarithm(value)
    if xp is np and (faults := np.isnan(logs)).any():
        at = first(faults)
        rule = "weights must be finite and not negative"
        raise ValueError(f"evidence{owner}: variable {index[at[:-1]]} has the weight {value[at]}; {rule}")
    return xp.pad(logs, [(0, 0)] * index.ndim + [(0, widest - value.shape[-1])], constant_values=-np.inf)

"""Result files: `MAR` holds marginals, and `PR` holds the base-10 log of Z."""

import math
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from fgraph._exact.tabulate import all_states
from fgraph._files.text import FilePath, write_lines
from fgraph._files.uai_numbers import Numbers
from fgraph._model.graph import FactorGraph
from fgraph._numerics.validation import numeric


def read_uai_result(path: FilePath) -> Any:
    """From a `MAR` file, marginals padded with zeros; from a `PR` file, the natural log of Z.

    Either compares directly with a result's `marginals` or `log_z`. Of several solutions, divided by
    `-BEGIN-`, it is the last. Raises `FileError`.
    """
    numbers = Numbers(path, ("MAR", "PR"), "-BEGIN-")
    return _marginals(numbers) if numbers.heading == "MAR" else _log_z(numbers)


def write_uai_result(graph: FactorGraph, answer: Float[ArrayLike, "..."], path: FilePath) -> None:
    """Write a result's `marginals` as a `MAR` file, or its `log_z` as a `PR` file (in base 10)."""
    states, values = all_states(graph), np.asarray(numeric(answer, "the marginals or log Z"), np.float64)
    if values.ndim == 0 and values < np.inf:
        write_lines(["PR", repr(float(values) / math.log(10))], path)
    elif values.shape == states.shape and not values[~states].any() and _are_marginals(values):
        rows = (row[own].tolist() for row, own in zip(values, states, strict=True))
        write_lines(["MAR", str(len(values)), *(" ".join(map(repr, [len(r), *r])) for r in rows)], path)
    else:
        raise ValueError(
            f"expected a log Z below infinity, or this graph's marginals: shape {states.shape}, each row"
            f" summing to 1; got {values if values.ndim == 0 else f'an array of shape {values.shape}'}"
        )


def _are_marginals(values: Float[np.ndarray, "... states"]) -> bool:
    """Whether rows sum to 1, as far as a few printed digits can, or to 0, as after a contradiction."""
    if not ((values >= 0) & (values < 2)).all():
        return False
    return bool(((np.abs(values.sum(-1) - 1) < 0.02) | ~values.any(-1)).all())


def _log_z(numbers: Numbers) -> float:
    if len(numbers.values) == 2 and numbers.values[0] == 1:  # a count of samples
        numbers.position += 1
    log_z = float(numbers.take(1, "log10 Z")[0]) * math.log(10)
    if not log_z < math.inf:
        raise numbers.error(f"log10 Z must be finite or -inf, not {log_z}", -1)
    numbers.finish("log10 Z")
    return log_z


def _marginals(numbers: Numbers) -> Float[np.ndarray, "variables widest"]:
    count = numbers.whole("the number of variables", 1)
    if count == 1 and len(numbers.values) > 2 and len(numbers.values) != 2 + numbers.values[1]:
        count = numbers.whole("the number of variables", 1)  # The first was a count of samples.
    rows = []
    for variable in range(count):
        size = numbers.whole(f"the alphabet size of variable {variable}", 1)
        rows.append(row := numbers.weights(size, f"the marginal of variable {variable}"))
        if not _are_marginals(row):
            total = sum(row.tolist())
            raise numbers.error(f"the marginal of variable {variable} sums to {total:g}, not 1", -1)
    numbers.finish(f"{count:,} marginals")
    numbers.check_cells(sizes := np.array([len(row) for row in rows]))
    marginals = np.zeros((count, sizes.max()))
    marginals[np.arange(sizes.max()) < sizes[:, None]] = np.concatenate(rows)
    return marginals

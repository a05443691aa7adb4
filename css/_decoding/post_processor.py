"""The interface of a post-processor, such as OSD. It sees NumPy arrays, and nothing of BP's messages."""

import abc
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Shaped

from css._postprocessing.costs import Costs

Assignments = Shaped[np.ndarray, "shots variables"]
Errors = Shaped[np.ndarray, "shots bits"]
Reports = Float[np.ndarray, "shots values"]


class Inputs(NamedTuple):
    """What a `fgraph.Runner` is given, by group. Each array has an axis of shots, of length 1 if shared."""

    values: dict[int, Any]
    erased: dict[int, Any]

    @staticmethod
    def of(values: Mapping[int, Any], erased: Mapping[int, Any], axes: Mapping[int, int]) -> "Inputs":
        """`axes` says how many axes each group's values have in one shot."""
        return Inputs(
            {group: array if array.ndim > axes[group] else array[None] for group, array in values.items()},
            {group: bits if bits.ndim > 1 else bits[None] for group, bits in erased.items()},
        )

    def take(self, rows: Any) -> "Inputs":
        return jax.tree.map(lambda array: array if len(array) == 1 else array[rows], self)

    def weights(self, group: int) -> Float[np.ndarray, "#shots factors ..."]:
        """The weights of a group of priors, made equal where they are erased."""
        weights = self.values[group]
        if group not in self.erased:
            return weights
        return np.where(self.erased[group][(..., *[None] * (weights.ndim - 2))], 1, weights)


class AbstractPostProcessor(eqx.Module):
    """Solves what BP has not, and translates between a graph's variables and the bits of an error.

    A *report* is what the runner saved of a shot's beliefs when BP ended.
    """

    # The positions, in the graph's factors, of the groups of checks whose syndromes it reproduces.
    checks: eqx.AbstractVar[tuple[int, ...]]
    # Whether BP stops with only some of those groups satisfied, so that even its solutions need `solve`.
    finishes_solutions: eqx.AbstractVar[bool]

    def syndromes(self, inputs: Inputs, shots: int) -> Shaped[np.ndarray, "shots checks"]:
        """The syndromes of the groups in `checks`, concatenated."""
        return np.hstack([for_each_shot(inputs.values[group], shots) for group in self.checks])

    @abc.abstractmethod
    def load_kernels(self) -> None:
        """Have Numba compile its kernels, or load them from its cache, before any shot needs them."""

    @abc.abstractmethod
    def solve(
        self, inputs: Inputs, assignments: Assignments, reports: Reports
    ) -> tuple[Assignments, Bool[np.ndarray, " shots"]]:
        """From BP's last assignments and its reports: new assignments, and whether each is a solution."""

    @abc.abstractmethod
    def costs(self, inputs: Inputs) -> Costs:
        """The prior of the error's bits."""

    @abc.abstractmethod
    def beliefs(self, reports: Reports) -> Float[np.ndarray, "shots bits"]:
        """log(P(0) / P(1)) for each of the error's bits."""

    @abc.abstractmethod
    def errors(self, assignments: Assignments, costs: Costs) -> Errors:
        """The error that each assignment stands for."""

    @abc.abstractmethod
    def assignments(self, errors: Errors) -> Assignments:
        """The inverse of `errors`."""


def for_each_shot(array: np.ndarray, shots: int) -> np.ndarray:
    """Broadcast a first axis that may have length 1 to the number of shots."""
    return np.broadcast_to(array, (shots, *array.shape[1:]))

"""What a run of belief propagation returns, and what to try if it has not converged."""

import dataclasses
import enum
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int

from fgraph._model.network import Place
from fgraph._model.printing import assignment_lines, marginal_lines, printed
from fgraph._model.variables import Variables, rows_named
from fgraph._numerics.validation import traced

# Past this share, damping slows a run more than it steadies it.
_HEAVY = 0.9


class Tried(NamedTuple):
    """The most damping that any group had, and whether the graph has no cycle."""

    damping: Float[Array, "*batch"]
    forest: Bool[Array, "*batch"]


def remedies(tried: Tried, *, tree: str, damping: str, max_iter: str, exact: str) -> str:
    """What to try next. The keywords spell each option for Python or the shell; `damping` has a `{}`."""
    if tried.forest:
        return f"the graph has no cycle, so {tree} gives the exact answer in two passes"
    share = round(float(tried.damping), 6)
    if share < _HEAVY:
        return f"try {damping.format(0.5 if share < 0.5 else _HEAVY)}, a larger {max_iter}, or {exact}"
    cause = f"damping of {share:g} is slow, and with it the messages may still never settle"
    return f"{cause}: use {exact}, or a much larger {max_iter}"


class Status(enum.IntEnum):
    """Why a run ended. A result holds it as an integer array, which compares equal to these."""

    CONVERGED = 0
    MAX_ITER = 1
    CONTRADICTION = 2
    INVALID_WEIGHTS = 3

    @property
    def advice(self) -> str:
        """What happened, and what to try next."""
        return [
            "The messages converged.",
            "The messages had not converged by the last iteration. The result's `advice` says what to try;"
            " fgraph.exact needs no convergence.",
            "No assignment has a positive weight: the factors or the evidence contradict each other.",
            "A traced weight was negative, infinite or NaN, so there is no answer.",
        ][self]


class Messages(eqx.Module):
    """The last messages of a run. Pass them as `messages=` to go on from there."""

    _logs: tuple[Float[Array, "..."], ...]


class AbstractResult(eqx.Module):
    """How a run ended. `residuals` is the change in each iteration (zero after the last), if asked for."""

    status: Int[Array, "*batch"]
    iterations: Int[Array, "*batch"]
    residual: Float[Array, "*batch"]
    residuals: Float[Array, "*batch max_iter"] | None
    messages: Messages = eqx.field(repr=False)
    _variables: Variables = eqx.field(static=True, repr=False)
    _tried: Tried = dataclasses.field(kw_only=True, repr=False)

    _exact_query: ClassVar[str] = "fgraph.exact"

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        return self.status == Status.CONVERGED.value

    @property
    def advice(self) -> str:
        """How one run ended and, if it failed, what is left to try."""
        if traced(self.status) or self.status.ndim:
            raise ValueError("advice is for the result of one run, outside jit and vmap")
        if (status := Status(int(self.status))) != Status.MAX_ITER:
            return status.advice
        options = {"tree": 'schedule="tree"', "damping": "damping={}", "max_iter": "max_iter"}
        cure = remedies(self._tried, **options, exact=self._exact_query)
        return f"The messages had not converged by iteration {self.iterations}: {cure}."

    def _warning(self) -> str | None:
        return None if self.converged else self.advice


class SumProductResult(AbstractResult):
    """The beliefs and the Bethe estimate of log Z. `result[name]` gives the marginals of that name.

    After a contradiction or invalid weights the beliefs are all zero, and `log_z` is -inf.
    """

    marginals: Float[Array, "*batch variables widest"]
    log_z: Float[Array, "*batch"]
    _beliefs: tuple[Float[Array, "..."] | None, ...] = eqx.field(repr=False)
    _places: tuple[Place, ...] = eqx.field(static=True, repr=False)

    @property
    def factor_beliefs(self) -> Sequence[Any]:
        """For each group, its beliefs `(factors, *states)`; None for a large group that is not a table."""
        return _FactorBeliefs(self._beliefs, self._places)

    def __getitem__(self, name: str) -> Float[Array, "..."]:
        return rows_named(self.marginals, self._variables, name)

    def __str__(self) -> str:
        return printed(self, marginal_lines, self.marginals, "log_z", self._warning)


class MaxProductResult(AbstractResult):
    """An assignment, with the log of its weight. `result[name]` gives the states of that name."""

    assignment: Int[Array, "*batch variables"]
    log_weight: Float[Array, "*batch"]

    _exact_query: ClassVar[str] = "fgraph.exact_map"

    @property
    def advice(self) -> str:
        """How one run ended and, if it failed, what is left to try."""
        advice = super().advice
        if self.converged and self.log_weight == -math.inf:
            return "The messages converged, but the assignment breaks a constraint: use fgraph.exact_map."
        return advice

    def __str__(self) -> str:
        return printed(self, assignment_lines, self.assignment, "log_weight", self._warning)

    def __getitem__(self, name: str) -> Int[Array, "..."]:
        return rows_named(self.assignment[..., None], self._variables, name)[..., 0]


class _FactorBeliefs(Sequence[Any]):
    """Cuts the beliefs of merged groups apart as they are asked for."""

    def __init__(self, beliefs: Sequence[Any], places: Sequence[Place]) -> None:
        self._beliefs, self._places = beliefs, places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [self[i] for i in range(len(self))[position]]
        group, start, stop, shape, flat = self._places[position]
        beliefs = self._beliefs[group]
        if stop is None or beliefs is None:
            return beliefs
        if flat:
            return beliefs[..., start:stop].reshape(*beliefs.shape[:-1], -1, *shape)
        return beliefs[..., start:stop, *map(slice, shape)]

    def __repr__(self) -> str:
        return repr(list(self))

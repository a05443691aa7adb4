"""Exact marginals and log Z, a likeliest assignment, and samples from the posterior.

`eliminated` sums or maximizes the variables out one by one. An assignment then takes them in reverse,
each given those already chosen: by argmax, or by a random draw.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from fgraph._exact.elimination import LIMIT, Eliminated, eliminated
from fgraph._exact.junction import assignments_of, marginals_of
from fgraph._exact.tabulate import all_states
from fgraph._model.graph import FactorGraph
from fgraph._model.printing import assignment_lines, marginal_lines, printed
from fgraph._model.variables import Variables, rows_named
from fgraph._numerics.validation import whole_number

MAX_DRAWN = 2**28
_WEIGHTS_AT_ONCE = 2**20


class ExactResult(eqx.Module):
    """Marginals and the natural log of Z, in float64. `result[name]` gives the marginals of that name.

    After a contradiction the marginals are all zero, and `log_z` is -inf.
    """

    marginals: Float[np.ndarray, "variables widest"]
    log_z: float
    _variables: Variables = eqx.field(static=True, repr=False)

    def __getitem__(self, name: str) -> Float[np.ndarray, "..."]:
        return rows_named(self.marginals, self._variables, name)

    def __str__(self) -> str:
        return printed(self, marginal_lines, self.marginals, "log_z")


def exact(graph: FactorGraph, evidence: Any = None, *, limit: float = LIMIT) -> ExactResult:
    """Exact marginals and log Z by a junction tree, in NumPy. `evidence` is as in `sum_product`.

    Raises a ValueError, before any large table is made, if one would have more than `limit` entries,
    or if those that are kept would together have more than 8 times `limit` or its default.
    """
    log_z, buckets, order, allowed = eliminated(graph, evidence, limit)
    marginals = np.zeros(allowed.shape)
    if log_z > -np.inf:
        marginals[allowed] = 1
        for variable, row in zip(order, marginals_of(buckets, allowed.sum(1)[order].tolist()), strict=True):
            marginals[variable, allowed[variable]] = row / row.sum()
    return ExactResult(marginals, np.float64(log_z), graph.variables)


class ExactMapResult(eqx.Module):
    """An assignment of the highest weight, and the log of that. `result[name]` gives the states of that name.

    After a contradiction `log_weight` is -inf, and the assignment means nothing.
    """

    assignment: Int[np.ndarray, " variables"]
    log_weight: float
    _variables: Variables = eqx.field(static=True, repr=False)

    def __getitem__(self, name: str) -> Int[np.ndarray, "..."]:
        return rows_named(self.assignment[:, None], self._variables, name)[..., 0]

    def __str__(self) -> str:
        return printed(self, assignment_lines, self.assignment, "log_weight")


def exact_map(graph: FactorGraph, evidence: Any = None, *, limit: float = LIMIT) -> ExactMapResult:
    """A likeliest assignment of all the variables, by a junction tree. Arguments and limits as in `exact`."""
    done = eliminated(graph, evidence, limit, maximize=True)
    assignment = np.zeros(len(done.allowed), np.int32)
    if done.log_total > -np.inf:
        (assignment,) = _assignments(done, 1, lambda logs: logs.argmax(0))
    return ExactMapResult(assignment, np.float64(done.log_total), graph.variables)


def sample(
    graph: FactorGraph,
    shots: int,
    evidence: Any = None,
    *,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    limit: float = LIMIT,
) -> Int[np.ndarray, "shots variables"]:
    """Independent assignments, each drawn exactly in proportion to its weight under the evidence.

    Without a `seed` every call differs. `evidence` and `limit` are as in `exact`. Raises a ValueError if
    no assignment has a positive weight.
    """
    # `all_states` checks the graph, and has a row for each variable.
    if (drawn := whole_number(shots, "shots") * len(all_states(graph))) > MAX_DRAWN:
        cure = "draw in batches"
        raise ValueError(f"shots times variables is {drawn:,}, past the limit of {MAX_DRAWN:,}: {cure}")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        expected = "a whole number of at least 0 or a NumPy Generator"
        raise ValueError(f"seed must be {expected}, not {seed!r}") from None
    done = eliminated(graph, evidence, limit)
    if done.log_total == -np.inf:
        raise ValueError("there is nothing to sample: the factors or the evidence contradict each other")

    def draw(logs: Float[np.ndarray, "states count"]) -> Int[np.ndarray, " count"]:
        with np.errstate(under="ignore"):
            below = np.exp(logs - logs.max(0)).cumsum(0)
        # Invert the cumulative weights at a uniform point in (0, total], which no state of weight zero holds.
        return (below < (1 - rng.random(logs.shape[1])) * below[-1]).sum(0)

    return _assignments(done, int(shots), draw)


def _assignments(
    done: Eliminated, count: int, choose: Callable[[np.ndarray], np.ndarray]
) -> Int[np.ndarray, "count variables"]:
    """`count` assignments. `choose` picks a variable's state in each, from log-weights (states, count).

    Elimination numbers only the `allowed` states, which the evidence and the unary factors leave, so `states`
    translates back. A variable with one such state is not in `done.order`, and keeps that state.
    """
    states = np.argsort(~done.allowed, axis=1, kind="stable").astype(np.int32)  # The allowed ones come first.
    found, step = np.tile(states[:, 0], (count, 1)), max(1, _WEIGHTS_AT_ONCE // states.shape[1])
    for start in range(0, count, step):
        part = found[start : start + step]
        for variable, chosen in zip(done.order, assignments_of(done.buckets, len(part), choose), strict=True):
            part[:, variable] = states[variable, chosen]
    return found

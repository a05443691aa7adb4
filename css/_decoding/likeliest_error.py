"""The search that keeps the likeliest solution of all the attempts, whether BP or OSD found it."""

from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Int, Shaped

from css._decoding.post_processor import AbstractPostProcessor, Assignments, Inputs
from css._decoding.stages import AbstractSearch, Reported
from css._postprocessing.costs import TIE


class Best(NamedTuple):
    """The likeliest solution so far, or else the last guess.

    `confirmed` counts the later solutions that were as likely, and `by_bp` says whether BP has found any.
    """

    assignment: Shaped[Any, "*shots variables"]
    solved: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    confirmed: Int[Any, "*shots"]
    by_bp: Bool[Any, "*shots"]


@final
class LikeliestError(AbstractSearch):
    """A shot ends once its best solution has so many `confirmations`; if that is 0, once BP solves it."""

    post_processor: AbstractPostProcessor
    confirmations: int = eqx.field(static=True)

    def start(self, xp: Any, shots: tuple[int, ...], assignment: Any) -> Best:
        counts_and_flags = (xp.zeros(shots, kind) for kind in (bool, "int32", "int32", bool))
        return Best(xp.zeros((*shots, assignment.shape[-1]), assignment.dtype), *counts_and_flags)

    def wants_attempt(self, found: Best) -> Bool[Any, "*shots"]:
        """A shot that took no iteration was solved by the prior alone."""
        is_settled = found.confirmed >= self.confirmations if self.confirmations else found.by_bp
        return ~is_settled & (found.iterations > 0)

    def update(self, inputs: Inputs, found: Best, attempt: Reported) -> None:
        outcome, needs_more, reports = attempt
        found.iterations[:] += outcome.iterations
        found.by_bp[:] |= outcome.solved
        self._keep_better(inputs, found, np.arange(len(needs_more)), outcome.assignment, outcome.solved)
        if len(rows := np.flatnonzero(needs_more)):
            new, solved = self.post_processor.solve(inputs.take(rows), outcome.assignment[rows], reports)
            # If OSD only returns BP's own solution, that does not count as a confirmation.
            is_new = ~outcome.solved[rows] | (new != outcome.assignment[rows]).any(axis=1)
            self._keep_better(inputs, found, rows[is_new], new[is_new], solved[is_new])

    def update_traced(self, inputs: Inputs, found: Best, attempt: Reported) -> Best:
        """BP's own solution needs no callback, unless there is an earlier one to compare it with."""
        call_back = super().update_traced
        if jax.sharding.get_abstract_mesh().manual_axes:  # JAX cannot vmap a `cond` inside `shard_map`.
            return call_back(inputs, found, attempt)
        assignment, solved, iterations = attempt.outcome
        return jax.lax.cond(
            attempt.needs_more | found.solved,
            lambda: call_back(inputs, found, attempt),
            lambda: Best(assignment, solved, found.iterations + iterations, found.confirmed, solved),
        )

    def _keep_better(
        self,
        inputs: Inputs,
        best: Best,
        rows: Int[np.ndarray, " offered"],
        assignments: Assignments,
        solved: Bool[np.ndarray, " offered"],
    ) -> None:
        """Replace each shot's best by the new assignment, if the best is not a solution or is less likely."""
        better, both_solved = ~best.solved[rows], best.solved[rows] & solved
        if both_solved.any():
            compared = rows[both_solved]
            costs = self.post_processor.costs(inputs.take(compared))
            old, new = (
                costs.total(self.post_processor.errors(each, costs))
                for each in (best.assignment[compared], assignments[both_solved])
            )
            better[both_solved] = new < old - TIE
            best.confirmed[compared] += np.abs(new - old) <= TIE
        rows = rows[better]
        best.assignment[rows], best.solved[rows], best.confirmed[rows] = (
            assignments[better],
            solved[better],
            0,
        )

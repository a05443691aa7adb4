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
    """It ends once the best has so many `confirmations`; or if that is 0, once BP itself solves the shot."""

    post_processor: AbstractPostProcessor
    confirmations: int = eqx.field(static=True)

    def start(self, xp: Any, shots: tuple[int, ...], assignment: Any) -> Best:
        counts_and_flags = (xp.zeros(shots, kind) for kind in (bool, "int32", "int32", bool))
        return Best(xp.zeros((*shots, assignment.shape[-1]), assignment.dtype), *counts_and_flags)

    def goes_on(self, found: Best) -> Bool[Any, "*shots"]:
        """A shot that took no iteration was solved by the prior alone."""
        is_settled = found.confirmed >= self.confirmations if self.confirmations else found.by_bp
        return ~is_settled & (found.iterations > 0)

    def update(self, inputs: Inputs, found: Best, attempt: Reported) -> None:
        outcome, needs_more, reports = attempt
        found.iterations[:] += outcome.iterations
        found.by_bp[:] |= outcome.solved
        self._offer(inputs, found, np.arange(len(needs_more)), outcome.assignment, outcome.solved)
        if len(rows := np.flatnonzero(needs_more)):
            new, solved = self.post_processor.solve(inputs.take(rows), outcome.assignment[rows], reports)
            # To repeat BP's own solution is no confirmation.
            is_new = ~outcome.solved[rows] | (new != outcome.assignment[rows]).any(axis=1)
            self._offer(inputs, found, rows[is_new], new[is_new], solved[is_new])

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

    def _offer(
        self,
        inputs: Inputs,
        best: Best,
        rows: Int[np.ndarray, " offered"],
        assignments: Assignments,
        solved: Bool[np.ndarray, " offered"],
    ) -> None:
        """Let these assignments replace the best of their shots, if that is no solution or is less likely."""
        better, rivals = ~best.solved[rows], best.solved[rows] & solved
        if rivals.any():
            contested = rows[rivals]
            costs = self.post_processor.costs(inputs.take(contested))
            old, new = (
                costs.total(self.post_processor.errors(each, costs))
                for each in (best.assignment[contested], assignments[rivals])
            )
            better[rivals] = new < old - TIE
            best.confirmed[contested] += np.abs(new - old) <= TIE
        rows = rows[better]
        best.assignment[rows], best.solved[rows], best.confirmed[rows] = (
            assignments[better],
            solved[better],
            0,
        )

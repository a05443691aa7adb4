"""Decoding in stages: BP in XLA on all the shots, then a post-processor on those that need more.

With `Relay(restart=True)` the two alternate. An *attempt* is one run of BP from nothing, with memory
strengths of its own, and then the post-processor. The likeliest solution of all the attempts is kept.
"""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

import fgraph
from css._decoding.on_host import on_host
from css._postprocessing.costs import TIE

Assignments = Shaped[np.ndarray, "shots variables"]


class Shots(NamedTuple):
    """What a `fgraph.Runner` is given, by group. Each array has an axis of shots, of length 1 if shared."""

    values: dict[int, Any]
    erased: dict[int, Any]

    @staticmethod
    def of(values: Mapping[int, Any], erased: Mapping[int, Any], axes: Mapping[int, int]) -> "Shots":
        """`axes` says how many axes each group's values have in one shot."""
        return Shots(
            {group: array if array.ndim > axes[group] else array[None] for group, array in values.items()},
            {group: bits if bits.ndim > 1 else bits[None] for group, bits in erased.items()},
        )

    def take(self, rows: Any) -> "Shots":
        return jax.tree.map(lambda array: array if len(array) == 1 else array[rows], self)

    def weights(self, group: int) -> Float[np.ndarray, "#shots factors ..."]:
        """The weights of a group of priors, made equal where they are erased."""
        weights = self.values[group]
        if group not in self.erased:
            return weights
        return np.where(self.erased[group][(..., *[None] * (weights.ndim - 2))], 1, weights)


class AbstractPostProcessor(eqx.Module):
    """What follows BP. Its methods take and return NumPy arrays, for any number of shots."""

    # The groups of checks whose syndromes it reproduces.
    checks: eqx.AbstractVar[tuple[int, ...]]

    def syndromes(self, shots: Shots, count: int) -> Shaped[np.ndarray, "shots checks"]:
        parts = [shots.values[group] for group in self.checks]
        return np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in parts])

    @abc.abstractmethod
    def solve(
        self, shots: Shots, assignments: Assignments, reports: Float[np.ndarray, "shots values"]
    ) -> tuple[Assignments, Bool[np.ndarray, " shots"]]:
        """From BP's last assignments and its reports: new assignments, and whether each is a solution."""

    @abc.abstractmethod
    def cost(self, shots: Shots, assignments: Assignments) -> Float[np.ndarray, " shots"]:
        """Minus the log of the prior probability of each assignment, up to a constant for the shot."""


class Best(NamedTuple):
    """The likeliest solution so far, or else the last guess; and how many later ones have been as likely."""

    assignment: Shaped[Any, "*shots variables"]
    solved: Bool[Any, "*shots"]
    confirmed: Int[Any, "*shots"]


class Stages(eqx.Module):
    """A post-processor, and how many attempts a shot gets."""

    post_processor: AbstractPostProcessor
    attempts: int = eqx.field(static=True)
    legs_of_attempt: int = eqx.field(static=True)
    confirmations: int = eqx.field(static=True)

    @staticmethod
    def sharing_relay(
        post_processor: AbstractPostProcessor, relay: fgraph.Relay | None
    ) -> tuple["Stages", fgraph.Relay | None]:
        """The stages, which take over any restarts, and the relay that is left to the engine."""
        if relay is None or not relay.restart:
            return Stages(post_processor, 1, 0, 1), relay
        stages = Stages(post_processor, relay.solutions, relay.legs + 1, relay.confirmations or relay.solutions)
        return stages, dataclasses.replace(relay, solutions=1, restart=False, confirmations=None)

    def decode_batch(self, runner: fgraph.Runner, shots: Shots, part: int | None) -> fgraph.Outcome:
        """Any number of shots, from NumPy to NumPy."""
        shots = jax.tree.map(np.asarray, shots)
        count = len(shots.values[self.post_processor.checks[0]])
        waiting, best, iterations = np.arange(count), None, np.zeros(count, np.int32)
        for attempt in range(self.attempts):
            some = shots.take(waiting) if attempt else shots
            for chunk, result in self._run_bp(runner, some, part, attempt):
                rows = waiting[chunk]
                if best is None:
                    best = _nothing_yet(np, (count,), result.outcome.assignment)
                found = _improve(self, (some.take(chunk), Best(*(array[rows] for array in best)), result))
                for array, new in zip(best, found, strict=True):
                    array[rows] = new
                iterations[rows] += result.outcome.iterations
            if not len(waiting := waiting[self._goes_on(best, iterations)[waiting]]):
                break
        return fgraph.Outcome(best.assignment, best.solved, iterations)

    def _run_bp(self, runner: fgraph.Runner, shots: Shots, part: int | None, attempt: int) -> Any:
        """The runner takes shared weights and erasures without their axis of shots."""
        values = {g: v[0] if len(v) == 1 and v.ndim > 2 else v for g, v in shots.values.items()}
        erased = {g: v[0] if len(v) == 1 else v for g, v in shots.erased.items()}
        return runner.reports(values, erased=erased, part=part, first_leg=self._first_leg(attempt))

    def decode_one(self, runner: fgraph.Runner, shots: Shots, part: int | None) -> fgraph.Outcome:
        """One shot in JAX. The post-processor is called back, so this goes through `jit` and `vmap`."""
        shot = jax.tree.map(lambda array: array[0], shots)

        def run_bp(attempt: Any, waiting: Any) -> Any:
            # Under vmap a finished shot stays in the loop. With no syndrome it takes no iteration.
            values = {g: v * waiting if g in self.post_processor.checks else v for g, v in shot.values.items()}
            return runner.one_report(values, erased=shot.erased, part=part, first_leg=self._first_leg(attempt))

        if self.attempts == 1:
            result = run_bp(0, True)
            best = Best(result.outcome.assignment, result.outcome.solved, jnp.int32(0))
            given = shot, _nothing_yet(jnp, (), best.assignment), result
            best = jax.lax.cond(result.needs_more, lambda: on_host(_improve_all, self, given, best), lambda: best)
            return fgraph.Outcome(best.assignment, best.solved, result.outcome.iterations)

        def is_waiting(state: tuple[Any, Best, Any]) -> Any:
            attempt, best, iterations = state
            return (attempt == 0) | ((attempt < self.attempts) & self._goes_on(best, iterations))

        def make_attempt(state: tuple[Any, Best, Any]) -> tuple[Any, Best, Any]:
            attempt, best, iterations = state
            result = run_bp(attempt, is_waiting(state))
            best = on_host(_improve_all, self, (shot, best, result), best)
            return attempt + 1, best, iterations + result.outcome.iterations

        blank = _nothing_yet(jnp, (), jax.eval_shape(run_bp, 0, True).outcome.assignment)
        _, best, iterations = jax.lax.while_loop(is_waiting, make_attempt, (0, blank, jnp.int32(0)))
        return fgraph.Outcome(best.assignment, best.solved, iterations)

    def _first_leg(self, attempt: Any) -> Any:
        return attempt * self.legs_of_attempt if self.attempts > 1 else None

    def _goes_on(self, best: Best, iterations: Any) -> Any:
        """A shot that took no iteration was solved by the prior alone."""
        return (best.confirmed < self.confirmations) & (iterations > 0)


def _nothing_yet(xp: Any, shots: tuple[int, ...], like: Any) -> Best:
    return Best(xp.zeros((*shots, like.shape[-1]), like.dtype), xp.zeros(shots, bool), xp.zeros(shots, "int32"))


def _improve_all(stages: Stages, given: tuple[Shots, Best, Any]) -> Best:
    """`_improve` for a callback, where every shot has a report, and any array may be shared."""
    shots, best, (outcome, needs_more, reports) = given
    count = max(map(len, jax.tree.leaves(given)))
    best, outcome, needs_more, reports = jax.tree.map(
        lambda array: np.broadcast_to(array, (count, *array.shape[1:])), (best, outcome, needs_more, reports)
    )
    return _improve(stages, (shots, jax.tree.map(np.array, best), (outcome, needs_more, reports[needs_more])))


def _improve(stages: Stages, given: tuple[Shots, Best, Any]) -> Best:
    """Update `best` with BP's outcome, and with the post-processor's where a shot needs more."""
    shots, best, (outcome, needs_more, reports) = given
    post_processor, rows = stages.post_processor, np.flatnonzero(needs_more)
    _offer(post_processor, shots, best, np.arange(len(needs_more)), outcome.assignment, outcome.solved)
    if len(rows):
        found, solved = post_processor.solve(shots.take(rows), outcome.assignment[rows], reports)
        # To repeat BP's own solution is no confirmation.
        is_new = ~outcome.solved[rows] | (found != outcome.assignment[rows]).any(axis=1)
        _offer(post_processor, shots, best, rows[is_new], found[is_new], solved[is_new])
    return best


def _offer(
    post_processor: AbstractPostProcessor,
    shots: Shots,
    best: Best,
    rows: Int[np.ndarray, " offered"],
    assignments: Shaped[np.ndarray, "offered variables"],
    solved: Bool[np.ndarray, " offered"],
) -> None:
    """Let these assignments replace the best of their shots, if that is no solution or is less likely."""
    better, rivals = ~best.solved[rows], best.solved[rows] & solved
    if rivals.any():
        contested = rows[rivals]
        own = shots.take(contested)
        gain = post_processor.cost(own, best.assignment[contested]) - post_processor.cost(own, assignments[rivals])
        better[rivals] = gain > TIE
        best.confirmed[contested] += np.abs(gain) <= TIE
    rows = rows[better]
    best.assignment[rows], best.solved[rows], best.confirmed[rows] = assignments[better], solved[better], 0

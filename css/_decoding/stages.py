"""Decoding in stages: BP in XLA on all the shots, then a post-processor on those that need more.

With `Relay(restart=True)` the two alternate. An *attempt* is one run of BP from nothing, with memory
strengths of its own, and then the post-processor. The likeliest solution of all the attempts is kept.
"""

import abc
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

import fgraph
from css._decoding.on_host import on_host
from css._postprocessing.costs import TIE

# About the fewest shots that the engine runs at once.
_LANES = 8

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
        return np.hstack([_by_shot(shots.values[group], count) for group in self.checks])

    @abc.abstractmethod
    def solve(
        self, shots: Shots, assignments: Assignments, reports: Float[np.ndarray, "shots values"]
    ) -> tuple[Assignments, Bool[np.ndarray, " shots"]]:
        """From BP's last assignments and its reports: new assignments, and whether each is a solution."""

    @abc.abstractmethod
    def cost(self, shots: Shots, assignments: Assignments) -> Float[np.ndarray, " shots"]:
        """Minus the log of the prior probability of each assignment, up to a constant for the shot."""


class Best(NamedTuple):
    """The likeliest solution so far, or else the last guess.

    `confirmed` counts the later solutions that were as likely, and `by_bp` says whether BP has found any.
    """

    assignment: Shaped[Any, "*shots variables"]
    solved: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    confirmed: Int[Any, "*shots"]
    by_bp: Bool[Any, "*shots"]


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
        confirmations = relay.solutions if relay.confirmations is None else relay.confirmations
        stages = Stages(post_processor, relay.solutions, relay.legs + 1, confirmations)
        return stages, dataclasses.replace(relay, solutions=1, restart=False, confirmations=None)

    def decode_batch(self, runner: fgraph.Runner, shots: Shots, part: int | None) -> fgraph.Outcome:
        """Any number of shots, from NumPy to NumPy."""
        shots = jax.tree.map(np.asarray, shots)
        count = len(shots.values[self.post_processor.checks[0]])
        best, waiting, made = None, np.arange(count), 0
        while best is None or (len(waiting) and made < self.attempts):
            # Lanes that would be idle make the next attempts ahead of time. That changes no answer.
            ahead = min(-(-_LANES // len(waiting)), self.attempts - made) if made else 1
            for rows, result in self._run_bp(runner, shots, part, waiting, range(made, made + ahead)):
                if best is None:
                    best = _nothing_yet(np, (count,), result.outcome.assignment)
                own = Best(*(array[rows] for array in best))
                if made and not (goes_on := self._goes_on(own)).all():
                    rows, own, result = (
                        rows[goes_on],
                        Best(*(a[goes_on] for a in own)),
                        _some_of(result, goes_on),
                    )
                for array, new in zip(best, _improve(self, shots.take(rows), own, result), strict=True):
                    array[rows] = new
            waiting, made = waiting[self._goes_on(best)[waiting]], made + ahead
        return fgraph.Outcome(*best[:3])

    def _run_bp(
        self, runner: fgraph.Runner, shots: Shots, part: int | None, rows: np.ndarray, attempts: range
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Some of the `rows` with what BP made of them, until each has had these attempts, in order."""
        rows, numbers = np.tile(rows, len(attempts)), np.repeat(attempts, len(rows))
        values, erased = shots.take(rows) if attempts.start else shots
        chunks = runner.reports(
            # The runner takes what all the shots share without its axis of shots.
            {
                g: _by_shot(v, len(rows)) if v.ndim == 2 else v[0] if len(v) == 1 else v
                for g, v in values.items()
            },
            erased={g: v[0] if len(v) == 1 else v for g, v in erased.items()},
            part=part,
            first_leg=self._first_leg(numbers),
        )
        if len(attempts) == 1:
            yield from ((rows[chunk], result) for chunk, result in chunks)
            return
        for chunk, result in sorted(chunks, key=lambda each: each[0].start):
            for attempt in np.unique(numbers[chunk]):
                yield rows[chunk][numbers[chunk] == attempt], _some_of(result, numbers[chunk] == attempt)

    def decode_one(self, runner: fgraph.Runner, shots: Shots, part: int | None) -> fgraph.Outcome:
        """One shot in JAX. The post-processor is called back, so this goes through `jit` and `vmap`."""
        shot = jax.tree.map(lambda array: array[0], shots)

        def run_bp(attempt: Any, is_waiting: Any) -> Any:
            # Under vmap a finished shot stays in the loop. With no syndrome it takes no iteration.
            values = {g: v * is_waiting if v.ndim == 1 else v for g, v in shot.values.items()}
            return runner.one_report(
                values, erased=shot.erased, part=part, first_leg=self._first_leg(attempt)
            )

        def is_waiting(state: tuple[Any, Best]) -> Any:
            made, best = state
            return (made == 0) | ((made < self.attempts) & self._goes_on(best))

        def make_attempt(state: tuple[Any, Best]) -> tuple[Any, Best]:
            made, best = state
            result = run_bp(made, is_waiting(state))
            # BP's own solution needs no callback, unless there is an earlier one to compare it with.
            found = Best(
                *result.outcome[:2],
                best.iterations + result.outcome.iterations,
                best.confirmed,
                result.outcome.solved,
            )
            is_plain = ~result.needs_more & ~best.solved
            return made + 1, jax.lax.cond(
                is_plain, lambda: found, lambda: on_host(_improve_all, self, (shot, best, result), best)
            )

        state = (
            jnp.int32(0),
            _nothing_yet(jnp, (), jax.eval_shape(run_bp, jnp.int32(0), True).outcome.assignment),
        )
        state = (
            make_attempt(state) if self.attempts == 1 else jax.lax.while_loop(is_waiting, make_attempt, state)
        )
        return fgraph.Outcome(*state[1][:3])

    def _first_leg(self, attempt: Any) -> Any:
        return attempt * self.legs_of_attempt if self.attempts > 1 else None

    def _goes_on(self, best: Best) -> Any:
        """A shot that took no iteration was solved by the prior alone."""
        is_settled = best.confirmed >= self.confirmations if self.confirmations else best.by_bp
        return ~is_settled & (best.iterations > 0)


def _nothing_yet(xp: Any, shots: tuple[int, ...], like: Any) -> Best:
    counts_and_flags = (xp.zeros(shots, kind) for kind in (bool, "int32", "int32", bool))
    return Best(xp.zeros((*shots, like.shape[-1]), like.dtype), *counts_and_flags)


def _by_shot(array: np.ndarray, shots: int) -> np.ndarray:
    return np.broadcast_to(array, (shots, *array.shape[1:]))


def _some_of(result: Any, chosen: Bool[np.ndarray, " shots"]) -> Any:
    outcome, needs_more, reports = result
    return (
        fgraph.Outcome(*(part[chosen] for part in outcome)),
        needs_more[chosen],
        reports[chosen[needs_more]],
    )


def _improve_all(stages: Stages, given: tuple[Shots, Best, Any]) -> Best:
    """`_improve` for a callback, where every shot has a report, and any array may be shared."""
    shots, best, (outcome, needs_more, reports) = given
    count = max(map(len, jax.tree.leaves(given)))
    best, outcome, needs_more, reports = jax.tree.map(
        lambda array: _by_shot(array, count), (best, outcome, needs_more, reports)
    )
    return _improve(stages, shots, jax.tree.map(np.array, best), (outcome, needs_more, reports[needs_more]))


def _improve(stages: Stages, shots: Shots, best: Best, result: Any) -> Best:
    """Update `best` with BP's outcome, and with the post-processor's where a shot needs more."""
    outcome, needs_more, reports = result
    best.iterations[:] += outcome.iterations
    best.by_bp[:] |= outcome.solved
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
        gain = post_processor.cost(own, best.assignment[contested]) - post_processor.cost(
            own, assignments[rivals]
        )
        better[rivals] = gain > TIE
        best.confirmed[contested] += np.abs(gain) <= TIE
    rows = rows[better]
    best.assignment[rows], best.solved[rows], best.confirmed[rows] = assignments[better], solved[better], 0

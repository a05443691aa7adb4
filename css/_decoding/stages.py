"""Decoding in stages: BP in XLA on all the shots, then NumPy and Numba on those that need more.

With `Relay(restart=True)` the two alternate. An *attempt* is one run of BP from fresh messages, with random
memory strengths of its own. After each, a *search* updates what it has found, and says which shots need
another.
"""

import abc
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

import fgraph
from css._decoding.on_host import on_host_or_directly, varying
from css._decoding.post_processor import AbstractPostProcessor, Inputs, for_each_shot

# About the fewest shots that the engine runs at once.
_LANES = 8

# A search's named tuple of arrays, by shot. It starts with the three fields of a `fgraph.Outcome`.
Findings = Any
# What a runner gives: (outcome, needs_more, reports). `needs_more` marks the shots that BP left unsolved or
# whose solution is not trusted, and in a batch only those have a report.
Reported = Any


class AbstractSearch(eqx.Module):
    """What is sought over the attempts at a shot, and when to stop."""

    post_processor: eqx.AbstractVar[AbstractPostProcessor]

    @abc.abstractmethod
    def start(self, xp: Any, shots: tuple[int, ...], assignment: Any) -> Findings:
        """The findings before any attempt, as arrays of `xp` (NumPy or JAX). `assignment` is a template."""

    @abc.abstractmethod
    def update(self, inputs: Inputs, found: Findings, attempt: Reported) -> None:
        """Change `found` by one more attempt at each of a batch of shots, in NumPy."""

    @abc.abstractmethod
    def wants_attempt(self, found: Findings) -> Bool[Any, "*shots"]:
        """Whether another attempt is wanted."""

    def load_kernels(self) -> None:
        """Have Numba compile its kernels, or load them from its cache, before any shot needs them."""
        self.post_processor.load_kernels()

    def update_traced(self, inputs: Inputs, found: Findings, attempt: Reported) -> Findings:
        """`update` for one shot in JAX."""
        return on_host_or_directly(_updated, self, inputs, (found, attempt), found)


class Stages(eqx.Module):
    """A search, and the most attempts that a shot gets."""

    search: AbstractSearch
    attempts: int = eqx.field(static=True)
    # Relay's strengths depend on the leg's number, so each attempt starts this many legs after the last.
    legs_per_attempt: int = eqx.field(static=True)

    def decode_batch(self, runner: fgraph.Runner, inputs: Inputs, part: int | None) -> Findings:
        """Any number of shots, from NumPy to NumPy."""
        inputs, search = jax.tree.map(np.asarray, inputs), self.search
        shots = len(inputs.values[search.post_processor.checks[0]])
        if not shots:  # Callers pass an empty batch to have everything compiled in advance.
            search.load_kernels()
        found, waiting, made = None, np.arange(shots), 0
        while found is None or (len(waiting) and made < self.attempts):
            # If too few shots wait to fill the lanes, their next several attempts run side by side. Surplus
            # attempts are discarded, so that changes no answer.
            ahead = min(-(-_LANES // len(waiting)), self.attempts - made) if made else 1
            for rows, attempt in self._run_bp(runner, inputs, part, waiting, range(made, made + ahead)):
                if found is None:
                    found = search.start(np, (shots,), attempt.outcome.assignment)
                if made and not (wanted := search.wants_attempt(found)[rows]).all():
                    rows, attempt = rows[wanted], _select_shots(attempt, wanted)
                # In the first attempt the rows are consecutive, and can be changed in place.
                place = slice(rows[0], rows[-1] + 1) if len(rows) and not made else rows
                own = type(found)(*(array[place] for array in found))
                search.update(inputs.take(place), own, attempt)
                for array, new in zip(found, own, strict=True) if made else ():
                    array[rows] = new
            waiting, made = waiting[search.wants_attempt(found)[waiting]], made + ahead
        return found

    def _run_bp(
        self, runner: fgraph.Runner, inputs: Inputs, part: int | None, rows: np.ndarray, attempts: range
    ) -> Iterator[tuple[np.ndarray, Reported]]:
        """Run these attempts on the shots in `rows`. Yields (some rows, BP's result) in order of attempt."""
        rows, numbers = np.tile(rows, len(attempts)), np.repeat(attempts, len(rows))
        values, erased = inputs.take(rows) if attempts.start else inputs

        def unless_shared(array: np.ndarray) -> np.ndarray:
            """The runner takes what all the shots share without its axis of shots."""
            return array[0] if len(array) == 1 else array

        chunks = runner.reports(
            {g: for_each_shot(v, len(rows)) if v.ndim == 2 else unless_shared(v) for g, v in values.items()},
            erased=jax.tree.map(unless_shared, erased),
            part=part,
            first_leg=self._first_leg(numbers),
        )
        if len(attempts) == 1:
            yield from ((rows[chunk], attempt) for chunk, attempt in chunks)
            return
        for chunk, attempt in sorted(chunks, key=lambda each: each[0].start):
            for number in np.unique(numbers[chunk]):
                yield rows[chunk][numbers[chunk] == number], _select_shots(attempt, numbers[chunk] == number)

    def decode_one(self, runner: fgraph.Runner, inputs: Inputs, part: int | None) -> Findings:
        """One shot in JAX. The search is called back, so this goes through `jit` and `vmap`."""
        shot = jax.tree.map(lambda array: array[0], inputs)

        def run_bp(made: Any, is_waiting: Any) -> Reported:
            # Under vmap a finished shot stays in the loop. Its syndrome is zeroed, so it takes no iteration.
            values = {g: v * is_waiting if v.ndim == 1 else v for g, v in shot.values.items()}
            return runner.one_report(values, erased=shot.erased, part=part, first_leg=self._first_leg(made))

        def is_waiting(state: tuple[Any, Findings]) -> Any:
            made, found = state
            return (made == 0) | ((made < self.attempts) & self.search.wants_attempt(found))

        def make_attempt(state: tuple[Any, Findings]) -> tuple[Any, Findings]:
            made, found = state
            return made + 1, self.search.update_traced(inputs, found, run_bp(made, is_waiting(state)))

        assignment = jax.eval_shape(run_bp, jnp.int32(0), True).outcome.assignment
        state = varying((jnp.int32(0), self.search.start(jnp, (), assignment)), shot)
        if self.attempts == 1:
            return make_attempt(state)[1]
        return jax.lax.while_loop(is_waiting, make_attempt, state)[1]

    def _first_leg(self, attempt: Any) -> Any:
        return attempt * self.legs_per_attempt if self.attempts > 1 else None


def _select_shots(attempt: Reported, chosen: Bool[np.ndarray, " shots"]) -> Reported:
    outcome, needs_more, reports = attempt
    outcome = fgraph.Outcome(*(part[chosen] for part in outcome))
    return outcome, needs_more[chosen], reports[chosen[needs_more]]


def _updated(search: AbstractSearch, inputs: Inputs, given: tuple[Findings, Reported]) -> Findings:
    """`search.update` on a copy. A callback gets every shot's report, so unneeded ones are dropped."""
    found, (outcome, needs_more, reports) = jax.tree.map(np.array, given[0]), given[1]
    search.update(inputs, found, (outcome, needs_more, reports[needs_more]))
    return found

"""The order of work in a batch: which shots need iterations, and how many lanes they get.

Once too few shots are left to be worth iterating all the lanes, the same loop finishes each on one lane.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from fgraph._batch.answers import Answers, Reports
from fgraph._batch.lane_state import for_each
from fgraph._batch.loop import Loop, Progress
from fgraph._batch.plan import Plan
from fgraph._batch.shots import Loaded, ShotValues
from fgraph._batch.stop_tests import apply_test
from fgraph._numerics.sharding import varying


class Batch(NamedTuple):
    """The results of a batch. If its reports ran out of room, only the first `completed` shots count."""

    answers: Answers
    reports: Reports | None
    completed: Int[Array, "1"]


def run_batch(
    plan: Plan, values: dict[int, Array], count: Int[Array, ""] | None = None, room: int | None = None
) -> Batch:
    """Run the shots that `ShotValues` makes of `values` and `count`.

    The reports have `room` for about so many values, or by default for those of every shot.
    """
    # Under a caller's jit the plan is a constant, which XLA would fold, slowly and with other rounding.
    plan, values = lax.optimization_barrier((plan, values))
    values = varying(values, plan)
    shots = ShotValues(plan, values, count)

    answers, solved = _test_at_start(plan, shots)
    if not (plan.max_iter or plan.rescue or plan.report):
        return Batch(answers.unsolved_unless(shots.valid), None, jnp.full(1, shots.size))
    waiting = shots.valid & ~(solved & plan.early_stop)
    # The waiting shots, padded with at least one `shots.size`, which stands for no shot.
    numbers = jnp.where(waiting, jnp.arange(shots.size, dtype=jnp.int32), shots.size)
    queue = jnp.sort(jnp.append(numbers, shots.size))
    end = _empty_the_queue(Loop(plan, shots, queue), answers, room)
    answers = end.answers if count is not None else end.answers.unsolved_unless(shots.valid)
    return Batch(answers, end.reports, queue[end.total][None])


def _test_at_start(plan: Plan, shots: ShotValues) -> tuple[Answers, Bool[Array, " shots"]]:
    """The stop test on every shot, before any iteration."""

    def test(loaded: Loaded, lanes: int) -> tuple[Answers, Array]:
        assignment, solved = apply_test(plan.stop, plan.view(shots.first_flow(loaded, lanes), started=False))
        return Answers.of(plan.answer_part(assignment), solved, packed=shots.size > 1), solved

    def alone(own: dict[int, Array]) -> tuple[Answers, Array]:
        return test({group: shots.load(group, row) for group, row in own.items()}, 1)

    def together(shot: Int[Array, " lanes"]) -> tuple[Answers, Array]:
        return test(shots.load_lanes(shot) | shots.fetch_bits(shot), len(shot))

    # If the shots share their first assignment, `vmap` computes it just once. Shots with erasures (negative
    # keys) do not share it, so they are tested a set of lanes at a time.
    if shots.size > plan.lanes and any(key < 0 for key in shots.own):
        places = jnp.arange(-(-shots.size // plan.lanes) * plan.lanes, dtype=jnp.int32)
        found = lax.map(together, places.reshape(-1, plan.lanes))
    else:
        found = jax.vmap(alone, axis_size=shots.size)(shots.own)
    return jax.tree.map(lambda part: lax.collapse(part, 0, 2)[: shots.size], found)


def _empty_the_queue(loop: Loop, answers: Answers, room: int | None) -> Progress:
    few, lanes, size = loop.plan.one_by_one_at, loop.plan.lanes, loop.shots.size
    # This counts the queue in one kernel, where a sum takes four.
    waiting = jnp.argmax(loop.queue == size).astype(jnp.int32)
    if not few or size <= few:
        few, lanes = 0, 1 if few else min(lanes, size)
    main = loop.run_until(few, loop.start(lanes, waiting, answers, room))
    if not few:
        return main

    def finish_alone(lane: Int[Array, ""], results: tuple[Answers, Reports | None]) -> tuple:
        # It is counted as the last shot of the queue, so its lane is not refilled when it ends.
        alone = Progress(loop.one_lane(main.work, lane), main.total - 1, main.total, *results)
        end = loop.run_until(0, alone)
        return end.answers, end.reports

    answers, reports = for_each(main.work.counters[0] < size, finish_alone, (main.answers, main.reports))
    return main._replace(answers=answers, reports=reports)

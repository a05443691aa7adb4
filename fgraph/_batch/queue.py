"""The order of work in a batch: which shots need iterations, and how many lanes they get.

When too few shots are left to be worth a wide iteration, they are finished one at a time by the same
loop on one lane.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from fgraph._batch.answers import Answers
from fgraph._batch.lane_state import for_each, lane_of
from fgraph._batch.loop import Loop, Progress
from fgraph._batch.plan import Plan
from fgraph._batch.shots import Shots
from fgraph._batch.stop_tests import judge
from fgraph._numerics.sharding import varying


def run_batch(plan: Plan, values: dict[int, Array], count: Int[Array, ""] | int) -> Answers:
    """Run the first `count` shots. Each of `values` has a row for every shot, or one row for all."""
    # Under a caller's jit the plan is a constant, which XLA would fold, slowly and with other rounding.
    plan, values = lax.optimization_barrier((plan, values))
    values = varying(values, plan)
    shots = Shots(plan.network, values, count)

    def judge_at_start(own: dict[int, Array]) -> tuple[Array, Array]:
        flow = shots.first_flow({group: shots.load(group, row) for group, row in own.items()}, 1)
        assignment, solved = judge(plan.stop, plan.view(flow))
        return plan.kept(assignment)[:, 0], solved[0]

    assignment, solved = jax.vmap(judge_at_start, axis_size=shots.size)(shots.own)
    answers = Answers.of(assignment, solved)
    if plan.max_iter or plan.rescue:
        waiting = shots.valid & ~(solved & plan.early_stop)
        queue = jnp.sort(jnp.where(waiting, jnp.arange(shots.size, dtype=jnp.int32), shots.size))
        answers = _empty_the_queue(Loop(plan, shots, queue), answers)
    return answers.only(shots.valid)


def _empty_the_queue(loop: Loop, answers: Answers) -> Answers:
    few, lanes, size = loop.plan.narrow_below, loop.plan.lanes, loop.shots.size
    waiting = jnp.searchsorted(loop.queue, size, method="compare_all")
    if not few or size <= few:
        return loop.until(waiting, loop.open(1 if few else min(lanes, size), answers)).answers
    wide = loop.until(waiting - few, loop.open(lanes, answers))

    def finish_lane(lane: Array, answers: Answers) -> Answers:
        return loop.until(waiting, Progress(lane_of(wide.work, lane), waiting - 1, answers)).answers

    return for_each(wide.work.counters[0] < size, finish_lane, wide.answers)

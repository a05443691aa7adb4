"""The order of work in a batch: which shots need iterations, and how many lanes they get.

When too few shots are left to be worth a wide iteration, they are finished one at a time by the same
loop on one lane. The rescue stands outside both loops, so that it is compiled once.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from fgraph._batch.answers import Answers
from fgraph._batch.lane_state import Counters, for_each, lane_of
from fgraph._batch.loop import Loop, Progress
from fgraph._batch.plan import Plan
from fgraph._batch.relay import is_last_attempt
from fgraph._batch.shots import Shots
from fgraph._batch.stop_tests import judge
from fgraph._numerics.sharding import varying


def run_batch(plan: Plan, values: dict[int, Array], count: Int[Array, ""] | int) -> Answers:
    """Run the first `count` shots. Each of `values` has a row for every shot, or one row for all."""
    # Under a caller's jit the plan is a constant, which XLA would fold, slowly and with other rounding.
    plan, values = lax.optimization_barrier((plan, values))
    values = varying(values, plan)
    shots = Shots(plan.network, values, count)

    def judge_at_start(own: dict[int, Array]) -> tuple[Answers, Array]:
        flow = shots.first_flow({group: shots.load(group, row) for group, row in own.items()}, 1)
        assignment, solved = judge(plan.stop, plan.view(flow, started=False))
        return Answers.of(plan.kept(assignment)[:, 0], solved[0], packed=shots.size > 1), solved[0]

    answers, solved = jax.vmap(judge_at_start, axis_size=shots.size)(shots.own)
    if plan.max_iter or plan.rescue:
        waiting = shots.valid & ~(solved & plan.early_stop)
        queue = jnp.sort(jnp.where(waiting, jnp.arange(shots.size, dtype=jnp.int32), shots.size))
        answers = _empty_the_queue(Loop(plan, shots, queue), answers)
    return answers.only(shots.valid)


def _empty_the_queue(loop: Loop, answers: Answers) -> Answers:
    few, lanes, size = loop.plan.narrow_below, loop.plan.lanes, loop.shots.size
    waiting = jnp.argmax(jnp.append(loop.queue, size) == size).astype(
        jnp.int32
    )  # One kernel; a sum takes four.
    if not few or size <= few:
        few, lanes = 0, 1 if few else min(lanes, size)

    def run(progress: Progress) -> Progress:
        """Run all lanes for as long as possible, then those that need it one at a time."""
        work, finished, answers = loop.until(waiting - few, progress)
        at, narrow = Counters(*work.counters), finished >= waiting - few

        def serve(lane: Int[Array, ""], state: tuple[Array, Answers]) -> tuple[Array, Answers]:
            one, answers = lane_of(work, lane), state[1]
            if few:  # With this count, the lane finds the queue empty when its shot ends.
                one, _, answers = loop.until(waiting, Progress(one, waiting - 1, answers))
            if loop.plan.rescue is None:
                return state[0], answers
            parked = Counters(*one.counters).parked[0] > 0
            counters, answers = lax.cond(parked, loop.rescue, lambda a, b: (a.counters, b), one, answers)
            return lax.dynamic_update_slice_in_dim(state[0], counters, lane, -1), answers

        served = (at.shot < size) & (narrow | (at.parked > 0))
        counters, answers = for_each(served, serve, (work.counters, answers))
        at = Counters(*counters)
        done = served & ((at.shot == size) | is_last_attempt(loop.relay, at))
        return loop.refill(Progress(work._replace(counters=counters), finished, answers), done)

    start = loop.open(lanes, answers)
    if loop.plan.rescue is None:
        return (run(start) if few else loop.until(waiting, start)).answers
    return lax.while_loop(
        lambda now: now.finished < waiting, run, varying(start, loop.plan, loop.queue)
    ).answers

"""The order of work in a batch: which shots need iterations, and how many lanes they get.

When too few shots are left to be worth a wide iteration, they are finished one at a time by the same
loop on one lane. The rescue stands outside both loops, so that it is compiled once.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from fgraph._batch.answers import Answers
from fgraph._batch.lane_state import Counters, for_each, lane_of
from fgraph._batch.loop import Loop, Progress
from fgraph._batch.plan import Plan
from fgraph._batch.relay import is_last_attempt
from fgraph._batch.shots import Loaded, Shots
from fgraph._batch.stop_tests import judge
from fgraph._numerics.sharding import varying


def run_batch(plan: Plan, values: dict[int, Array], count: Int[Array, ""] | None = None) -> Answers:
    """Run the shots that `Shots` makes of `values` and `count`."""
    # Under a caller's jit the plan is a constant, which XLA would fold, slowly and with other rounding.
    plan, values = lax.optimization_barrier((plan, values))
    values = varying(values, plan)
    shots = Shots(plan.network, values, count)

    answers, solved = _judge_at_start(plan, shots)
    if plan.max_iter or plan.rescue:
        waiting = shots.valid & ~(solved & plan.early_stop)
        queue = jnp.sort(jnp.where(waiting, jnp.arange(shots.size, dtype=jnp.int32), shots.size))
        answers = _empty_the_queue(Loop(plan, shots, queue), answers)
    return answers.only(shots.valid)


def _judge_at_start(plan: Plan, shots: Shots) -> tuple[Answers, Bool[Array, " shots"]]:
    """The stop test on every shot, before any iteration."""

    def test(loaded: Loaded, lanes: int) -> tuple[Answers, Array]:
        assignment, solved = judge(plan.stop, plan.view(shots.first_flow(loaded, lanes), started=False))
        return Answers.of(plan.kept(assignment), solved, packed=shots.size > 1), solved

    def alone(own: dict[int, Array]) -> tuple[Answers, Array]:
        return test({group: shots.load(group, row) for group, row in own.items()}, 1)

    def together(shot: Int[Array, " lanes"]) -> tuple[Answers, Array]:
        return test(shots.load_lanes(shot) | shots.fetch_bits(shot), len(shot))

    # `vmap` finds the assignment just once if the shots share it. Erased shots do not, so they take lanes.
    if shots.size > plan.lanes and min(shots.own) < 0:
        places = jnp.arange(-(-shots.size // plan.lanes) * plan.lanes, dtype=jnp.int32)
        found = lax.map(together, places.reshape(-1, plan.lanes))
    else:
        found = jax.vmap(alone, axis_size=shots.size)(shots.own)
    return jax.tree.map(lambda part: lax.collapse(part, 0, 2)[: shots.size], found)


def _empty_the_queue(loop: Loop, answers: Answers) -> Answers:
    few, lanes, size = loop.plan.narrow_below, loop.plan.lanes, loop.shots.size
    # This counts the queue in one kernel, where a sum takes four.
    waiting = jnp.argmax(jnp.append(loop.queue, size) == size).astype(jnp.int32)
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

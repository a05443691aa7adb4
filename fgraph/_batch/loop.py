"""The loop that runs a queue of shots through a fixed number of lanes.

Each lane has its own counters, and takes the next shot as soon as it finishes.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped

from fgraph._batch.answers import Answers
from fgraph._batch.lane_state import Counters, Work, first_counters, for_each, lane_of
from fgraph._batch.plan import Plan
from fgraph._batch.relay import Relay, Turn, steer, strengths
from fgraph._batch.shots import Shots
from fgraph._batch.stop_tests import Lanes, judge
from fgraph._messages.iteration import Flow, iterate
from fgraph._numerics.xla import fence


class Progress(NamedTuple):
    work: Work
    finished: Int[Array, ""]
    answers: Answers


class Verdict(NamedTuple):
    """What the stop test found in each lane, and whether the lane's leg has run out of iterations."""

    assignment: Shaped[Array, "variables lanes"]
    solved: Bool[Array, " lanes"]
    spent: Bool[Array, " lanes"]
    cost: Int[Array, " lanes"] | None


@dataclasses.dataclass
class Loop:
    """The constants of one batch, while its loop is traced."""

    plan: Plan
    shots: Shots
    queue: Int[Array, " shots"]

    @property
    def relay(self) -> Relay:
        return self.plan.relay or Relay(legs=0)

    def open(self, lanes: int, answers: Answers) -> Progress:
        """Lanes that hold the first shots of the queue."""
        shot = self._queued(jnp.arange(lanes))
        loaded = self.shots.load_lanes(shot)
        flow = self.shots.first_flow(loaded, lanes)
        memory = {
            g: jnp.ones((*flow.parameters[g].shape[:-2], flow.network.wirings[g].factors, lanes))
            for g in self.plan.priors
        }
        work = Work(first_counters(shot), flow.messages, flow.products, memory, loaded)
        return Progress(work, jnp.int32(0), answers)

    def until(self, finished: Int[Array, ""], progress: Progress) -> Progress:
        return lax.while_loop(lambda progress: progress.finished < finished, self.advance, progress)

    def advance(self, progress: Progress) -> Progress:
        flow, at = self.iterate(progress.work)
        verdict = self.judge(flow, at)
        at, turn = steer(self.relay, at, verdict.solved, verdict.spent, verdict.cost)
        turn = turn._replace(done=turn.done & (at.shot < self.shots.size))
        answers = self.record(progress.answers, flow, at, verdict, turn)
        work = Work(jnp.stack(at), flow.messages, flow.products, flow.memory, progress.work.loaded)
        return self.refill(Progress(work, progress.finished, answers), turn.done)

    def iterate(self, work: Work) -> tuple[Flow, Counters]:
        """One iteration in every lane, from cleared messages where a leg begins."""
        at = Counters(*work.counters)
        first = self.shots.first_flow(work.loaded | self.shots.fetch_bits(at.shot), len(at.shot))
        messages, products = jax.tree.map(
            lambda start, now: jnp.where(at.step == 0, start, now),
            (first.messages, first.products),
            (work.messages, work.products),
        )
        memory = {g: jnp.where(at.iterations == 0, first.parameters[g], m) for g, m in work.memory.items()}
        flow = dataclasses.replace(first, messages=messages, products=products, memory=memory)
        if not self.plan.max_iter:
            return flow, at
        counts = {group: table.shape[-2] for group, table in memory.items()}
        flow = iterate(flow, self.plan.damping, strengths(self.relay, counts, at.leg))
        return flow, at._replace(step=at.step + 1, iterations=at.iterations + 1)

    def judge(self, flow: Flow, at: Counters) -> Verdict:
        plan, lanes = self.plan, Lanes(flow, self.plan.places)
        assignment, solved = judge(plan.stop, lanes)
        spent = at.step >= jnp.where(at.leg == 0, plan.max_iter, self.relay.leg_iter)
        cost = lanes._cost(plan.priors, assignment) if self.relay.solutions > 1 else None
        return Verdict(assignment, fence(solved & (spent | plan.early_stop)), spent, cost)

    def record(self, answers: Answers, flow: Flow, at: Counters, verdict: Verdict, turn: Turn) -> Answers:
        """Write down each better solution, and the last word on each shot that ends with none."""
        failed = turn.done & (at.found == 0)
        shot = jnp.where(turn.better | failed, at.shot, self.shots.size)
        answers = answers.with_assignment(shot, verdict.assignment)
        answers = answers.with_ending(at.shot, at.iterations, at.found > 0)
        if (rescue := self.plan.rescue) is None:
            return answers

        def rescue_lane(lane: Array, answers: Answers) -> Answers:
            parts = {name: getattr(flow, name) for name in ("parameters", "messages", "products", "memory")}
            one, parts = lane_of((at, parts), lane)
            assignment, solved = judge(rescue, Lanes(dataclasses.replace(flow, **parts), self.plan.places))
            return answers.with_assignment(one.shot, assignment).with_ending(one.shot, one.iterations, solved)

        return for_each(failed, rescue_lane, answers)

    def refill(self, progress: Progress, done: Bool[Array, " lanes"]) -> Progress:
        work, lanes = progress.work, len(done)
        # A product with a triangle is one kernel, where a cumulative sum is half a dozen.
        before = (np.tri(lanes, dtype=np.float32) @ done.astype(jnp.float32)).astype(jnp.int32)
        finished = progress.finished + before
        shot = self._queued(finished + lanes - 1)
        counters = jnp.where(done, first_counters(shot), work.counters)
        work = work._replace(counters=counters, loaded=self.shots.reload(work.loaded, shot, done))
        return Progress(work, finished[-1], progress.answers)

    def _queued(self, place: Int[Array, " lanes"]) -> Int[Array, " lanes"]:
        size = self.shots.size
        return jnp.where(place < size, self.queue.at[place].get(mode="clip"), size)

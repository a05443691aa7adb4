"""The loop that runs a queue of shots through a fixed number of lanes.

Each lane has its own counters, and takes the next shot as soon as it finishes.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree, Shaped

from fgraph._batch.answers import Answers
from fgraph._batch.lane_state import Counters, Work, first_counters
from fgraph._batch.plan import Plan
from fgraph._batch.relay import Relay, ends_attempt, offer, steer, strengths
from fgraph._batch.shots import Shots
from fgraph._batch.stop_tests import judge
from fgraph._messages.flow import Flow, Said
from fgraph._messages.iteration import Memory, iterate
from fgraph._messages.layers import blank_ledger
from fgraph._numerics.sharding import varying
from fgraph._numerics.xla import fence, where_lane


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
        wirings, recall = flow.network.wirings, self.plan.recall
        tables = self.plan.priors if self.plan.relay and not recall else ()
        memory = {g: jnp.ones((*flow.parameters[g].shape[:-2], wirings[g].factors, lanes)) for g in tables}
        past = _no_past(flow, recall)
        ledgers = {g: blank_ledger(flow, g) for g, wiring in enumerate(wirings) if wiring.trail is not None}
        work = Work(first_counters(shot), _recalling(flow.said, past), memory, past, ledgers, loaded)
        return Progress(work, jnp.int32(0), answers)

    def until(self, finished: Int[Array, ""], progress: Progress) -> Progress:
        """Run until so many shots have finished, or a lane is parked for the rescue."""

        def running(progress: Progress) -> Bool[Array, ""]:
            parked = self.plan.rescue is not None and Counters(*progress.work.counters).parked.any()
            return (progress.finished < finished) & jnp.logical_not(parked)

        return lax.while_loop(running, self.advance, varying(progress, self.plan, self.queue))

    def advance(self, progress: Progress) -> Progress:
        flow, at = self.iterate(progress.work)
        verdict = self.judge(flow, at)
        at, answers = self.record(progress.answers, at, verdict)
        over = ends_attempt(self.relay, at, verdict.solved, verdict.spent) & (at.shot < self.shots.size)
        at = self.park(flow, at, verdict, over)
        at, done = steer(self.relay, at, verdict.solved | verdict.spent, over)
        work = Work(at.stacked(), flow.said, flow.memory, flow.past, flow.ledgers, progress.work.loaded)
        return self.refill(Progress(work, progress.finished, answers), done)

    def first_flow(self, work: Work) -> Flow:
        """The flow of the lanes' shots before any iteration."""
        shot = work.counters[0]
        return self.shots.first_flow(work.loaded | self.shots.fetch_bits(shot), len(shot))

    def iterate(self, work: Work) -> tuple[Flow, Counters]:
        """One iteration in every lane, from cleared messages where a leg begins."""
        at = Counters(*work.counters)
        first, new_leg = self.first_flow(work), at.step == 0
        fresh = new_leg & (at.chain == 0)

        def restarted(group: int, lanes: Array, start: PyTree[Array], now: PyTree[Array]) -> PyTree[Array]:
            # Only layers need their messages in memory. Elsewhere the choice fuses into whatever reads them.
            where = jnp.where if first.network.wirings[group].trail is None else where_lane
            return jax.tree.map(functools.partial(where, lanes), start, now)

        starts = enumerate(_recalling(first.said, _no_past(first, self.plan.recall)))
        said = tuple(
            restarted(g, fresh if g in self.plan.keep else new_leg, s, work.said[g]) for g, s in starts
        )
        memory = {g: restarted(g, fresh, first.parameters[g], table) for g, table in work.memory.items()}
        flow = dataclasses.replace(first, said=said, memory=memory, past=work.past, ledgers=work.ledgers)
        if not self.plan.max_iter:
            return flow, at
        counts = {g: jax.tree.leaves(kept)[0].shape[-2] for g, kept in (memory | work.past).items()}
        drawn = {
            g: fence(s) if g in work.past else s for g, s in strengths(self.relay, counts, at.leg).items()
        }
        flow = iterate(flow, self.plan.damping, Memory(drawn, fresh))
        return flow, at._replace(step=at.step + 1, iterations=at.iterations + 1)

    def judge(self, flow: Flow, at: Counters) -> Verdict:
        plan, lanes = self.plan, self.plan.view(flow)
        assignment, solved = judge(plan.stop, lanes)
        spent = at.step >= jnp.where(at.chain == 0, plan.max_iter, self.relay.leg_iter)
        cost = lanes._cost(plan.priors, assignment) if self.relay.solutions > 1 else None
        return Verdict(assignment, fence(solved & (spent | plan.early_stop)), spent, cost)

    def record(self, answers: Answers, at: Counters, verdict: Verdict) -> tuple[Counters, Answers]:
        """Write down each better solution. Until a shot has one, its answer is where its last leg ended."""
        at, better = offer(at, verdict.solved, verdict.cost)
        shot = jnp.where(better | (verdict.spent & (at.found == 0)), at.shot, self.shots.size)
        answers = answers.with_assignment(shot, self.plan.kept(verdict.assignment))
        return at, answers.with_ending(at.shot, at.iterations, at.found > 0)

    def park(self, flow: Flow, at: Counters, verdict: Verdict, over: Bool[Array, " lanes"]) -> Counters:
        """Mark for the rescue each attempt that is over with no solution, or with one that is not trusted."""
        if self.plan.rescue is None:
            return at
        wanted = ~verdict.solved if self.relay.restart else at.found == 0
        if self.plan.trust is not None:
            wanted |= ~self.plan.trust(self.plan.view(flow), verdict.assignment)
        is_best = verdict.solved if verdict.cost is None else verdict.solved & (verdict.cost == at.best)
        return at._replace(parked=jnp.where(over & wanted, 1 + is_best, 0).astype(jnp.int32))

    def rescue(self, work: Work, answers: Answers) -> tuple[Int[Array, "counters 1"], Answers]:
        """Give the rescue the one lane of `work`, which is parked."""
        plan, at = self.plan, Counters(*work.counters)
        flow = dataclasses.replace(self.first_flow(work), said=work.said, memory=work.memory, past=work.past)
        lanes = plan.view(flow)
        assignment, solved = judge(plan.rescue, lanes)  # type: ignore[arg-type]
        cost = None
        if plan.trust is not None or self.relay.solutions > 1:
            cost = lanes._cost(plan.priors, assignment)
            if self.relay.solutions == 1:  # The loop had no need of this cost.
                at = at._replace(best=lanes._cost(plan.priors, plan.stop(lanes)[0]))
            # To agree with the solution that it started from is no confirmation.
            solved &= (at.parked == 1) | (cost != at.best)
        at, answers = self.record(answers, at, Verdict(assignment, solved, jnp.ones(1, bool), cost))
        return at._replace(parked=jnp.zeros_like(at.parked)).stacked(), answers

    def refill(self, progress: Progress, done: Bool[Array, " lanes"]) -> Progress:
        work, lanes = progress.work, len(done)
        finished = progress.finished + _running_count(done)
        shot = self._queued(finished + lanes - 1)
        counters = jnp.where(done, first_counters(shot), work.counters)
        work = work._replace(counters=counters, loaded=self.shots.reload(work.loaded, shot, done))
        return Progress(work, finished[-1], progress.answers)

    def _queued(self, place: Int[Array, " lanes"]) -> Int[Array, " lanes"]:
        size = self.shots.size
        return jnp.where(place < size, self.queue.at[place].get(mode="clip"), size)


def _no_past(flow: Flow, groups: tuple[int, ...]) -> dict[int, PyTree[Array]]:
    forms, wirings = {g: flow.running(g) for g in groups}, flow.network.wirings
    return {
        g: f.product(f.uniform(wirings[g].states, wirings[g].reached, flow.lanes)) for g, f in forms.items()
    }


def _recalling(said: tuple[Said, ...], recalled: dict[int, PyTree[Array]]) -> tuple[Said, ...]:
    return tuple(each._replace(recalled=recalled.get(group)) for group, each in enumerate(said))


def _running_count(lanes: Bool[Array, " lanes"]) -> Int[Array, " lanes"]:
    if len(lanes) > 64:
        return jnp.cumsum(lanes, dtype=jnp.int32)
    # A product with a small triangle is one kernel, where a cumulative sum is half a dozen.
    return jnp.matmul(np.tri(len(lanes), dtype=np.float32), lanes.astype(jnp.float32)).astype(jnp.int32)

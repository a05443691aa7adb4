"""The loop that runs a queue of shots through lanes. Each has its own counters, and refills on finishing."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from fgraph._batch.answers import Answers, Reports
from fgraph._batch.lane_state import Counters, LaneState, first_counters, for_each, lane_of, running_count
from fgraph._batch.plan import Plan
from fgraph._batch.relay import Relay, advance_counters, count_solutions, ends_attempt, strengths
from fgraph._batch.shots import ShotValues
from fgraph._batch.stop_tests import Assignment, apply_test
from fgraph._messages.flow import Flow, Sent
from fgraph._messages.iteration import iterate
from fgraph._messages.layers import blank_ledger
from fgraph._numerics.sharding import varying
from fgraph._numerics.xla import fence


class Progress(NamedTuple):
    """The lanes, how many shots of the queue have finished and how many are to be run, and the results."""

    work: LaneState
    finished: Int[Array, ""]
    total: Int[Array, ""]
    answers: Answers
    reports: Reports | None


class Verdict(NamedTuple):
    """The stop test's result in each lane, and whether the lane's leg has run out of iterations.

    `cost` is minus the assignment's log-weight under the priors, if solutions have to be compared.
    """

    assignment: Assignment
    solved: Bool[Array, " lanes"]
    timed_out: Bool[Array, " lanes"]
    cost: Int[Array, " lanes"] | None


@dataclasses.dataclass
class Loop:
    """The constants of one batch, while its loop is traced."""

    plan: Plan
    shots: ShotValues
    queue: Int[Array, " shots"]

    @property
    def relay(self) -> Relay:
        return self.plan.relay or Relay(legs=0)

    def start(self, lanes: int, total: Int[Array, ""], answers: Answers, room: int | None) -> Progress:
        """Lanes that hold the first shots of the queue."""
        shot = self._queued(jnp.arange(lanes), total)
        loaded = self.shots.load_lanes(shot)
        flow = self.shots.first_flow(loaded, lanes)
        wirings, recall = flow.network.wirings, self.plan.recall
        tables = self.plan.priors if self.plan.relay and not recall else ()
        memory = {g: jnp.ones((*flow.parameters[g].shape[:-2], wirings[g].factors, lanes)) for g in tables}
        past = {g: flow.uniform_product(g) for g in recall}
        ledgers = {g: blank_ledger(flow, g) for g, wiring in enumerate(wirings) if wiring.layered}
        work = LaneState(first_counters(shot), _with_recalled(flow.sent, past), memory, past, ledgers, loaded)
        reports = None
        if self.plan.report is not None:
            reports = Reports.blank(self.plan.report(self.plan.view(flow)), self.shots.size, room)
        return Progress(work, jnp.int32(0), total, answers, reports)

    def one_lane(self, work: LaneState, lane: Int[Array, ""]) -> LaneState:
        ledgers = jax.tree.map(lambda flat: flat[..., :: work.counters.shape[-1]], work.ledgers)
        return lane_of(work._replace(ledgers={}), lane)._replace(ledgers=ledgers)

    def run_until(self, left: int, progress: Progress) -> Progress:
        """Run until only `left` shots are unfinished."""
        start = varying(progress, self.plan, self.queue)
        return lax.while_loop(lambda now: now.finished < now.total - left, self.advance, start)

    def advance(self, progress: Progress) -> Progress:
        """One pass of the loop: iterate, test, record answers and reports, and refill finished lanes."""
        flow, at = self.iterate(progress.work)
        verdict = self.test(flow, at)
        at, answers = self.record(progress.answers, at, verdict)
        attempt_over = ends_attempt(self.relay, at, verdict.solved, verdict.timed_out)
        attempt_over &= at.shot < self.shots.size
        if self.plan.rescue is not None:  # It gets attempts that end with no solution, or a distrusted one.
            unsolved = ~verdict.solved if self.relay.restart else at.found == 0
            wanted = attempt_over & (unsolved | self.distrusts(flow, verdict))
            at, answers = self.rescue(flow, at, verdict, wanted, answers)
        at, done = advance_counters(self.relay, at, verdict.solved | verdict.timed_out, attempt_over)
        reports = progress.reports
        if reports is not None:
            wanted = done & ((at.found == 0) | self.distrusts(flow, verdict))
            reports = reports.adding(at.shot, wanted, lambda: self.plan.report(self.plan.view(flow)))  # type: ignore[misc]
        work = LaneState(at.stacked(), flow.sent, flow.memory, flow.past, flow.ledgers, progress.work.loaded)
        return self.refill(progress._replace(work=work, answers=answers, reports=reports), done)

    def iterate(self, work: LaneState) -> tuple[Flow, Counters]:
        """One iteration in every lane, from cleared messages where a leg begins."""
        at = Counters(*work.counters)
        first = self.shots.first_flow(work.loaded | self.shots.fetch_bits(at.shot), len(at.shot))
        new_leg = at.step == 0
        fresh = new_leg & (at.attempt_leg == 0)

        def restarted(group: int, lanes: Array, start: PyTree[Array], now: PyTree[Array]) -> PyTree[Array]:
            chosen = jax.tree.map(functools.partial(jnp.where, lanes), start, now)
            # Layers need their messages stored. Elsewhere the select is best fused.
            return jax.tree.map(fence, chosen) if first.network.wirings[group].layered else chosen

        starts = enumerate(_with_recalled(first.sent, {g: first.uniform_product(g) for g in work.past}))
        cleared = [fresh if g in self.plan.keep else new_leg for g in range(len(work.sent))]
        sent = tuple(restarted(g, cleared[g], start, work.sent[g]) for g, start in starts)
        memory = {g: restarted(g, fresh, first.parameters[g], table) for g, table in work.memory.items()}
        flow = dataclasses.replace(first, sent=sent, memory=memory, past=work.past, ledgers=work.ledgers)
        if not self.plan.max_iter:
            return flow, at
        counts = {g: jax.tree.leaves(held)[0].shape[-2] for g, held in (memory | work.past).items()}
        leg = at.leg + self.shots.first_leg(at.shot)
        drawn = {g: fence(s) if g in work.past else s for g, s in strengths(self.relay, counts, leg).items()}
        flow = dataclasses.replace(flow, fresh=dict.fromkeys(work.past, fresh))
        flow = iterate(flow, self.plan.damping, drawn)
        return flow, at._replace(step=at.step + 1, iterations=at.iterations + 1)

    def test(self, flow: Flow, at: Counters) -> Verdict:
        plan, lanes = self.plan, self.plan.view(flow)
        assignment, solved = apply_test(plan.stop, lanes)
        timed_out = at.step >= jnp.where(at.attempt_leg == 0, plan.max_iter, self.relay.leg_iter)
        is_ranked = self.relay.solutions > 1 or (plan.rescue is not None and plan.trust is not None)
        cost = lanes._cost(assignment) if is_ranked else None
        return Verdict(assignment, fence(solved & (timed_out | plan.early_stop)), timed_out, cost)

    def record(self, answers: Answers, at: Counters, verdict: Verdict) -> tuple[Counters, Answers]:
        """Store each solution that is its shot's best. Until there is one, store where each leg ends."""
        at, better = count_solutions(at, verdict.solved, verdict.cost)
        shot = jnp.where(better | (verdict.timed_out & (at.found == 0)), at.shot, self.shots.size)
        answers = answers.with_assignment(shot, self.plan.answer_part(verdict.assignment))
        return at, answers.with_ending(at.shot, at.iterations, at.found > 0)

    def distrusts(self, flow: Flow, verdict: Verdict) -> Bool[Array, " lanes"] | bool:
        return self.plan.trust is not None and ~self.plan.trust(self.plan.view(flow), verdict.assignment)

    def rescue(
        self, flow: Flow, at: Counters, verdict: Verdict, wanted: Bool[Array, " lanes"], answers: Answers
    ) -> tuple[Counters, Answers]:
        """Call the rescue on each `wanted` lane."""

        def rescue_lane(lane: Int[Array, ""], state: tuple[Array, Answers]) -> tuple[Array, Answers]:
            names = "parameters", "sent", "memory", "past"
            # One lane is taken whole: on a wide alphabet the last axis holds its states.
            parts = {name: lane_of(getattr(flow, name), lane) for name in names} if flow.lanes > 1 else {}
            own, before = Counters(*lane_of(state[0], lane)), lane_of(verdict, lane)
            view = self.plan.view(dataclasses.replace(flow, **parts))
            assignment, solved = apply_test(self.plan.rescue, view)  # type: ignore[arg-type]
            cost = None if before.cost is None else view._cost(assignment)
            # If the rescue only returns BP's solution, that must not count as a confirmation.
            if cost is not None:
                solved &= ~(before.solved & (cost == before.cost))
            own, answers = self.record(state[1], own, Verdict(assignment, solved, jnp.ones(1, bool), cost))
            return lax.dynamic_update_slice_in_dim(state[0], own.stacked(), lane, -1), answers

        counters, answers = for_each(wanted, rescue_lane, (at.stacked(), answers))
        return Counters(*counters), answers

    def refill(self, progress: Progress, done: Bool[Array, " lanes"]) -> Progress:
        """Give the lanes that are `done` the next shots of the queue."""
        work, lanes, total = progress.work, len(done), progress.total
        if progress.reports is not None:  # A shot is begun only if there is sure to be room for its report.
            has_room = progress.reports.has_room(lanes)
            total = jnp.where(has_room, total, jnp.minimum(total, progress.finished + lanes))
        finished = progress.finished + running_count(done)
        shot = self._queued(finished + lanes - 1, total)
        counters = jnp.where(done, first_counters(shot), work.counters)
        work = work._replace(counters=counters, loaded=self.shots.reload(work.loaded, shot, done))
        return progress._replace(work=work, finished=finished[-1], total=total)

    def _queued(self, place: Int[Array, " lanes"], total: Int[Array, ""]) -> Int[Array, " lanes"]:
        return jnp.where(place < total, self.queue.at[place].get(mode="clip"), self.shots.size)


def _with_recalled(sent: tuple[Sent, ...], recalled: dict[int, PyTree[Array]]) -> tuple[Sent, ...]:
    return tuple(each._replace(recalled=recalled.get(group)) for group, each in enumerate(sent))

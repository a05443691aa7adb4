"""`Engine`: a problem compiled for a `fgraph.Runner`. With nothing after BP, this is the whole decoder.

A runner takes dictionaries by a group's position in the graph's `factors`. Group 0 is always the prior, and
each group of checks takes its part of the events.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped, UInt32
from scipy import sparse

import fgraph
from css._engine import graphs
from css._engine.binary_matrix import BinaryMatrix
from css._engine.joint import JointDecision, joint_graph
from css._engine.precision import enough_precision, tiny_values
from css._engine.stop_rules import Decision
from css._engine.trust import Tanner, trust_for
from css._problem.problem import Problem
from css._problem.shots import Answers, Shots, Wanted
from css._settings.settings import Settings
from css._support.modules import QuickModule
from css._support.tracing import is_traced


class Weights(QuickModule):
    """A prior's weights in both float32 and float64, since JAX's precision can change after compiling."""

    single: Float[Array, "factors ..."]
    # Each float64 as two uint32, which JAX does not round to float32. None if the weights are traced.
    double: UInt32[Array, "factors ... 2"] | None

    def __init__(self, weights: Float[Any, "factors ..."]) -> None:
        if is_traced(weights):
            self.single, self.double = weights, None
            return
        weights = np.ascontiguousarray(weights, np.float64)
        with jax.enable_x64(False):
            self.single = jax.device_put(fgraph.rounded(weights, weights.ndim - 1))
        self.double = jax.device_put(weights[..., None].view(np.uint32))

    def rounded(self) -> Float[Array, "factors ..."]:
        """The weights in JAX's current precision."""
        if self.double is None or jnp.result_type(float) == jnp.float32:
            return self.single
        return jax.lax.bitcast_convert_type(self.double, jnp.float64)


class _Report(eqx.Module):
    """A decision's `report` as a module, so that equal decoders share their compiled programs."""

    decision: Decision | JointDecision

    def __call__(self, lanes: fgraph.Lanes) -> Float[Array, "values lanes"]:
        return self.decision.report(lanes)


class Engine(QuickModule):
    """Its methods that take `Any` serve a batch in NumPy and one shot in JAX alike."""

    runner: fgraph.Runner
    # The stop test, which also reads the error from an assignment of the graph's variables.
    decision: Decision | JointDecision
    # The default prior. It is passed with each shot just as a caller's prior is, so both round alike.
    prior: Weights
    rows: dict[int, Any]  # for each group of checks its rows of the events, or None if it has them all
    outputs: BinaryMatrix  # from an error to what it flips
    checks: int = eqx.field(static=True)
    damping: tuple[float, ...] = eqx.field(static=True)
    tiny: int = eqx.field(static=True)  # the `tiny_values` of the default prior

    @property
    def bytes_per_shot(self) -> int:
        return self.outputs.shape[1] + 8

    def weights(self, prior: Any) -> Any:
        """The weights of group 0, rounded to JAX's precision, from a call's prior. None stays None."""
        if prior is None:
            return None
        return fgraph.rounded(self.decision.weights(prior), self.prior.single.ndim - 1)

    def values(self, events: Shaped[Any, "*shots checks"], weights: Any = None) -> dict[int, Any]:
        xp = events.__array_namespace__()
        checks = {g: events if own is None else events[..., xp.asarray(own)] for g, own in self.rows.items()}
        return {0: self.prior.rounded() if weights is None else weights} | checks

    def erasures(self, erased: Any) -> dict[int, Any] | None:
        """On the separate graph, a qubit has a factor for x and one for z."""
        if erased is None:
            return None
        copies = len(self.prior.single) // erased.shape[-1]
        return {0: erased if copies == 1 else erased.__array_namespace__().concat([erased] * copies, axis=-1)}

    def inputs(self, shots: Shots) -> tuple[dict[int, Any], dict[int, Any] | None]:
        """The runner's values and erasures for a batch. What the shots share has no axis of shots."""
        prior, erased = (each if each is None or len(each) != 1 else each[0] for each in shots[1:3])
        return self.values(shots.unpacked(self.checks).view(bool), self.weights(prior)), self.erasures(erased)

    def answers(self, outcome: fgraph.Outcome) -> Answers:
        error = self.decision.error(outcome.assignment)
        return Answers(self.outputs.parities(error), outcome.solved, outcome.iterations, error)

    def decode(self, shots: Shots, wanted: Wanted) -> Answers:
        shots = shots.with_readout_in_prior()
        with enough_precision(self.tiny, shots.prior):
            values, erased = self.inputs(shots)
            answers = self.answers(self.runner.run(values, erased=erased))
        return answers if wanted.error else answers._replace(error=None)

    def belief(
        self, graph: fgraph.FactorGraph, events: Array, weights: Any, iterations: int
    ) -> Float[Array, "..."]:
        """The beliefs of factors[0] after some iterations, by a path that can be differentiated."""

        @jax.checkpoint
        def advance(state: fgraph.State, _: None) -> tuple[fgraph.State, None]:
            return fgraph.step(state, damping=self.damping), None

        state = fgraph.start(graph.with_values(self.values(events, weights)))
        belief = jax.lax.scan(advance, state, length=iterations)[0].factor_beliefs(0)
        # Traced events cannot be validated, so those that are not all 0 or 1 get beliefs of zero.
        return jnp.where(((events == 0) | (events == 1)).all(), belief, 0)


def compile_engine(
    problem: Problem, settings: Settings, outputs: sparse.csc_array | None = None
) -> tuple[fgraph.FactorGraph, Engine]:
    """The graph, and its engine, which reports on the shots that need OSD. `outputs` are a window's."""
    decision: Decision | JointDecision
    if settings.graph == "joint" and not problem.qubits:
        graph, rows = joint_graph(problem, settings)
        decision = JointDecision(problem, rows, settings)
        # Relay's memory is on the bits that the detectors check, and a new leg keeps the couplings' messages.
        more: dict[str, Any] = {"priors": [0], "recall": list(rows), "keep": decision.couplings}
        trusted = [Tanner(g, np.arange(len(rows[g])), problem.tanner[rows[g]]) for g in decision.required]
        trust = trust_for(settings, trusted, lenient=True)
    else:
        name = str(settings.graph) if problem.qubits else "separate"
        build = graphs.GRAPHS[name]
        graph = build(problem, layered=settings.layered, sweeps=settings.sweeps, **settings.approximations)
        groups = graphs.check_rows(problem, settings.layered)
        more = {"priors": range(len(graph.factors) - len(groups))}
        rows = dict(enumerate(groups, len(more["priors"])))
        decision = Decision(name, settings.decision, problem.qubits, len(problem.probabilities), tuple(rows))
        trusted = [
            Tanner(group, np.flatnonzero(inside), problem.tanner[own[inside]])
            for group, own in rows.items()
            for family in graphs.check_rows(problem, True)
            if (inside := np.isin(own, family)).any()
        ]
        trust = trust_for(settings, trusted, problem.qubits * (name == "four_state"))

    # Only the checks are damped: in the four-state graph the prior sends nothing that changes.
    damping, relay = tuple(settings.damping * (g in rows) for g in range(len(graph.factors))), settings.relay
    if settings.osd is not None and relay is not None and relay.restart:  # The search makes the attempts.
        relay = dataclasses.replace(relay, solutions=1, restart=False, confirmations=None)
    runner = fgraph.Runner(
        graph,
        decision,
        max_iter=settings.max_iter,
        early_stop=settings.early_stop,
        damping=damping,
        relay=relay,
        report=_Report(decision) if settings.osd else None,
        trust=trust,
        **more,
    )
    outputs = (problem.observables if outputs is None else outputs)[:, : problem.columns]
    prior = Weights(decision.weights(problem.prior))
    event_rows = rows if len(rows) > 1 else dict.fromkeys(rows)
    checks = problem.checks.shape[0]
    tiny = min(tiny_values(problem.tables) + tiny_values(problem.probabilities), 2)
    return graph, Engine(runner, decision, prior, event_rows, BinaryMatrix(outputs), checks, damping, tiny)

"""A circuit's joint graph on the engine, with its stop test. `problem.py` defines its bits and families.

    detectors - bits - (defining parities - mechanisms - defining parities) - bits - detectors

The parities that define a family's bits are its *coupling*.
"""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped, UInt8
from scipy import sparse

import fgraph
from css._engine.graphs import flip_weights
from css._engine.stop_rules import beats, odds
from css._problem.problem import Problem
from css._settings.settings import Settings

Rows = dict[int, Int[np.ndarray, " _"]]


def joint_graph(problem: Problem, settings: Settings) -> tuple[fgraph.FactorGraph, Rows]:
    """The graph, and the detectors in each group of them. Its variables are the bits, then the mechanisms.

    Group 0 is the prior of the mechanisms. Family k has its coupling at 2k + 1 and its detectors at 2k + 2.
    For each family in turn, an iteration updates the coupling, then the detectors `sweeps` times, then the
    coupling again, which passes the result on to the mechanisms.
    """
    bits, mechanisms = problem.definitions.shape
    definitions = sparse.hstack([sparse.eye_array(bits, dtype=np.uint8), problem.definitions], format="csr")
    prior = fgraph.Table(bits + np.arange(mechanisms)[:, None], flip_weights(problem.probabilities))
    factors: list[fgraph.AbstractFactors] = [prior]
    stages, rows = [[0]], {}
    for family in False, True:
        detectors, own = np.flatnonzero(problem.families == family), problem.bit_families == family
        if detectors.size or own.any():
            coupling, checks = len(factors), len(factors) + 1
            factors.append(fgraph.Parity(definitions[np.flatnonzero(own)]))
            factors.append(fgraph.Parity(problem.tanner[detectors], **settings.approximations))
            stages += [[coupling], *[[checks]] * settings.sweeps, [coupling]]
            rows[checks] = detectors
    states = np.full(bits + mechanisms, 2)
    return fgraph.FactorGraph(states, factors, stages=stages, layered=settings.layered), rows


class JointDecision(eqx.Module):
    """The hard decision, and the stop test that its bits reproduce the events that they must.

    Bits and mixed mechanisms take their likelier values. Pure ones are then set by the defining parities.
    """

    bit_of: Int[Any, " mechanisms"]  # each mechanism's bit; or for a mixed one, one more than the last bit
    bit_families: Bool[Any, "bits 1"]
    # Positions among the graph's groups: of the couplings, and of the detectors that must be satisfied.
    couplings: tuple[int, ...] = eqx.field(static=True)
    required: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, problem: Problem, rows: Rows, settings: Settings) -> None:
        bit_of = np.full(problem.columns, len(problem.pure))
        bit_of[problem.pure] = np.arange(len(problem.pure))
        self.bit_of, self.bit_families = bit_of, problem.bit_families[:, None]
        self.couplings = tuple(group - 1 for group in rows)
        is_required = problem.required_checks(settings.stop)
        self.required = tuple(group for group, detectors in rows.items() if is_required[detectors].all())

    def __call__(self, lanes: fgraph.Lanes) -> tuple[Bool[Array, "variables lanes"], Bool[Array, " lanes"]]:
        zero, one = lanes.beliefs()
        if not lanes.started:  # Then a shot passes only if it has no event, and no prior is above 1/2.
            absent, present = lanes.parameters(0)
            reasons = [present > absent, *(lanes.parameters(group) for group in self.required)]
            passes = ~functools.reduce(jnp.logical_or, [reason.any(0) for reason in reasons])
            return jnp.zeros((len(zero), len(passes)), bool), passes
        draft = lanes.keep(beats(one, zero))
        wrong = [lanes.violations(group, draft) for group in self.couplings]
        flips = lanes.keep(jnp.concatenate([*wrong, jnp.zeros_like(draft[:1])]))[self.bit_of]
        bits, mechanisms = jnp.split(draft, [len(self.bit_families)])
        assignment = lanes.keep(jnp.concatenate([bits, mechanisms ^ flips]))
        # With every detector satisfied, the error must also have a probability that is not zero.
        groups = self.required + (0,) * (len(self.required) == len(self.couplings))
        return assignment, functools.reduce(jnp.logical_and, [lanes.satisfies(g, assignment) for g in groups])

    def weights(self, prior: Float[Any, "*shots mechanisms"]) -> Float[Any, "*shots mechanisms 2"]:
        return flip_weights(prior)

    def bits(self, assignment: Shaped[Any, "*shots variables"]) -> UInt8[Any, "*shots bits"]:
        return assignment[..., : len(self.bit_families)].view("uint8")

    def error(self, assignment: Shaped[Any, "*shots variables"]) -> UInt8[Any, "*shots mechanisms"]:
        return assignment[..., len(self.bit_families) :].view("uint8")

    def report(self, lanes: fgraph.Lanes) -> Float[Array, "values lanes"]:
        """For a shot that needs OSD: P(1) / P(0) for each bit's belief, then for its coupled prior."""
        bits = len(self.bit_families)
        left_out = [None, *(coupling + 1 for coupling in self.couplings)]
        beliefs, *priors = (odds(*lanes.beliefs(without=group)[:, :bits]) for group in left_out)
        return jnp.concatenate([beliefs, jnp.where(self.bit_families, priors[-1], priors[0])])

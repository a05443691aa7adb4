"""Decoding on a circuit's joint graph: its stop rule, its report for OSD, and the runner that has both."""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import sparse

import fgraph
from css._binary.gf2 import mod_2
from css._circuits.joint_graph import Factoring, joint_graph
from css._circuits.joint_osd import JointOSD
from css._decoding.compiled import Core, compile_graph
from css._decoding.graphs import flip_weights
from css._decoding.settings import Settings
from css._decoding.stop_rules import beats, odds
from css._decoding.trust import trust_for
from css._postprocessing.class_sum import ClassSum
from css._postprocessing.mechanisms import MechanismChooser
from css._postprocessing.osd import Solver

# The runner's parts. The bits of each family follow.
DECODED_BITS, BITS, _MECHANISMS, _FAMILIES = range(4)


class JointDecision(eqx.Module):
    """Passes once the bits reproduce the events of the groups of detectors that it awaits.

    The mixed mechanisms follow their beliefs, and the pure ones make up the difference to the bits.
    """

    # For each mechanism, its bit; or for a mixed one, one more than the last bit.
    bit_of: Int[Any, " mechanisms"]
    couplings: tuple[int, ...] = eqx.field(static=True)
    decoded: tuple[int, ...] = eqx.field(static=True)
    # Those of them that BP waits for. OSD may be left to solve the others.
    awaited: tuple[int, ...] = eqx.field(static=True)
    unread: int = eqx.field(static=True)
    # Whether to pass only an error whose probability is not zero.
    strict: bool = eqx.field(static=True)

    def __call__(self, lanes: fgraph.Lanes) -> tuple[Bool[Array, "variables lanes"], Bool[Array, " lanes"]]:
        bits = jnp.concatenate([_likelier(lanes, _FAMILIES + place) for place in range(len(self.couplings))])
        if not lanes.started:
            return self._no_error(lanes, len(bits) + len(self.bit_of))
        assignment = self.completed(lanes, bits, _likelier(lanes, _MECHANISMS))
        # The bits that no decoded detector checks are left out, so that they are computed only if asked for.
        bits = jnp.pad(bits[self.unread :], [(self.unread, 0), (0, 0)])
        verdicts = [lanes.satisfies(group, bits) for group in self.awaited]
        verdicts += [lanes.satisfies(0, assignment)] if self.strict else []
        return assignment, functools.reduce(jnp.logical_and, verdicts)

    def _no_error(
        self, lanes: fgraph.Lanes, variables: int
    ) -> tuple[Bool[Array, "variables lanes"], Bool[Array, " lanes"]]:
        """Before any iteration, a shot passes only if it has no event and no mechanism is likely."""
        absent, present = lanes.parameters(0)
        reasons = [present > absent, *(lanes.parameters(group) for group in self.decoded)]
        passes = ~functools.reduce(jnp.logical_or, [reason.any(0) for reason in reasons])
        return jnp.zeros((variables, len(passes)), bool), passes

    def completed(
        self,
        lanes: fgraph.Lanes,
        bits: Bool[Array, "bits lanes"],
        mechanisms: Bool[Array, "mechanisms lanes"],
    ) -> Bool[Array, "variables lanes"]:
        """Flip the pure mechanism of each bit that the mechanisms do not give."""
        flips = lanes.keep(self._wrong(lanes, bits, mechanisms).at[self.bit_of].get(mode="promise_in_bounds"))
        flipped = lanes.keep(mechanisms.ravel() ^ flips.ravel())  # Flat, so that few lanes are vectorized.
        return jnp.concatenate([bits, flipped.reshape(flips.shape)])

    def _wrong(
        self,
        lanes: fgraph.Lanes,
        bits: Bool[Array, "bits lanes"],
        mechanisms: Bool[Array, "mechanisms lanes"],
    ) -> Bool[Array, "bits+1 lanes"]:
        """The bits that differ from what the mechanisms give, and a last row of zeros."""
        draft = lanes.keep(jnp.concatenate([bits, mechanisms]))
        wrong = [lanes.violations(group, draft) for group in self.couplings]
        return lanes.keep(jnp.concatenate([*wrong, jnp.zeros_like(bits[:1])]))


def _likelier(lanes: fgraph.Lanes, part: int) -> Bool[Array, "variables lanes"]:
    zero, one = lanes.beliefs(part=part)
    return lanes.keep(beats(one, zero))


class JointReport(eqx.Module):
    """The report on a shot that needs OSD, as P(1) / P(0) for each decoded bit.

    First come the beliefs, and then what the coupling alone tells each bit, which OSD takes for its prior.
    For the class sum, the beliefs of the mechanisms follow.
    """

    decoded: tuple[int, ...] = eqx.field(static=True)
    # For each decoded bit, the group of the detectors that check it.
    checked_by: Int[Any, "decoded 1"]
    with_mechanisms: bool = eqx.field(static=True)

    def __call__(self, lanes: fgraph.Lanes) -> Float[Array, "values lanes"]:
        priors = [odds(*lanes.beliefs(part=DECODED_BITS, without=group)) for group in self.decoded]
        prior = (
            jnp.where(self.checked_by == self.decoded[0], priors[0], priors[-1]) if priors[1:] else priors[0]
        )
        parts = [odds(*lanes.beliefs(part=DECODED_BITS)), prior]
        parts += [odds(*lanes.beliefs(part=_MECHANISMS))] if self.with_mechanisms else []
        return jnp.concatenate(list(map(lanes.keep, parts)))


def compile_joint(
    factoring: Factoring,
    probabilities: Float[np.ndarray, " mechanisms"],
    settings: Settings,
    class_sum: ClassSum | None,
    *,
    handicap: Float[np.ndarray, " 2"] | None = None,
) -> tuple[fgraph.FactorGraph, Core, Int[np.ndarray, " decoded"]]:
    """The graph, its core, and the pure mechanism of each of the `DECODED_BITS`.

    With `handicap`, a last group gives each of those bits these weights.
    """
    bits = len(factoring.pure)
    families = {2 * place + 2: family for place, family in enumerate(factoring.families)}
    decoded = tuple(g for g, family in families.items() if family.observed or settings.stop == "all")
    decoded = decoded or tuple(families)  # If nothing flips an observable, no family has one.
    rows = {group: factoring.checks[families[group].detectors] for group in decoded}
    ends = np.cumsum([0, *(len(family.bits) for family in families.values())]).tolist()
    unread = int(min(matrix.indices.min(initial=ends[group // 2 - 1]) for group, matrix in rows.items()))
    read = np.arange(unread, bits)[:, None]
    more = [] if handicap is None else [fgraph.Table(read, np.tile(handicap, (len(read), 1)))]
    graph = joint_graph(factoring, probabilities, settings, more)
    bit_of = np.full(len(probabilities), bits)
    bit_of[factoring.pure] = np.arange(bits)
    # Relay solves one family far sooner than both at once, and before a class sum OSD can finish the other.
    has_legs = class_sum is not None and settings.relay is not None and settings.relay.legs > 0
    awaited = tuple(g for g in decoded if families[g].observed or not has_legs) or decoded
    strict = settings.stop == "all" and awaited == decoded
    decision = JointDecision(bit_of, tuple(g - 1 for g in families), decoded, awaited, unread, strict)

    osd = report = None
    if settings.osd is not None:
        matrix = sparse.vstack(list(rows.values()), format="csr")[:, unread:]
        chooser = MechanismChooser(factoring.pure, factoring.mixed, factoring.parts)
        over_mechanisms = mod_2(matrix @ factoring.definitions[unread:])
        solver, last_resort = Solver(matrix, settings.osd), Solver(over_mechanisms, settings.osd)
        osd = JointOSD(
            solver=solver,
            chooser=chooser,
            last_resort=last_resort,
            checks=decoded,
            unread=unread,
            finishes_solutions=awaited != decoded,
            handicap=len(graph.factors) - 1 if more else None,
        )
        checked_by = np.full(bits, decoded[0])
        checked_by[rows[decoded[-1]].indices] = decoded[-1]
        report = JointReport(decoded, checked_by[unread:, None], class_sum is not None)

    core = compile_graph(
        graph,
        settings,
        flip_weights(probabilities),
        {group: family.detectors for group, family in families.items()},
        decision,
        osd,
        class_sum,
        {} if handicap is None else {len(graph.factors) - 1: np.tile(handicap, (len(read), 1))},
        report=report,
        trust=trust_for(
            settings,
            [(group, np.arange(matrix.shape[0]), matrix) for group, matrix in rows.items()],
            lenient=True,
        ),
        priors=[0, *range(2 * len(families) + 1, len(graph.factors))],
        recall=list(families),
        keep=decision.couplings,
        parts=[slice(unread, bits), slice(bits), slice(bits, None), *map(slice, ends, ends[1:])],
    )
    return graph, core, factoring.pure[unread:]

"""Decoding on a circuit's joint graph: its stop rule, its OSD, and the runner that has both."""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import sparse

import fgraph
from css._circuits.completion import choose_mixed
from css._circuits.joint_graph import Factoring, joint_graph
from css._decoding.compiled import Core, compile_graph
from css._decoding.graphs import flip_weights
from css._decoding.settings import Settings
from css._decoding.stop_rules import beats, llr
from css._decoding.trust import trust_for
from css._osd.solver import Solver

# The runner's parts. The bits of each family follow.
DECODED_BITS, _BITS, _MECHANISMS, _FAMILIES = range(4)


class JointDecision(eqx.Module):
    """Passes once the bits reproduce the events of the groups of detectors in `decoded`.

    The mixed mechanisms follow their beliefs, and the pure ones make up the difference to the bits.
    """

    # For each mechanism, its bit; or for a mixed one, one more than the last bit.
    bit_of: Int[Any, " mechanisms"]
    couplings: tuple[int, ...] = eqx.field(static=True)
    decoded: tuple[int, ...] = eqx.field(static=True)
    unread: int = eqx.field(static=True)
    # Whether to pass only an error whose probability is not zero.
    strict: bool = eqx.field(static=True)

    def __call__(self, lanes: fgraph.Lanes) -> tuple[Bool[Array, "variables lanes"], Bool[Array, " lanes"]]:
        bits = jnp.concatenate([_likelier(lanes, _FAMILIES + place) for place in range(len(self.couplings))])
        mechanisms = _likelier(lanes, _MECHANISMS)
        if not lanes.started:  # The bits have heard nothing, so they follow the mechanisms' prior.
            bits = self._wrong(lanes, jnp.zeros_like(bits), mechanisms)[:-1]
        assignment = self.completed(lanes, bits, mechanisms)
        # The bits that no decoded detector checks are left out, so that they are computed only if asked for.
        bits = jnp.pad(bits[self.unread :], [(self.unread, 0), (0, 0)])
        verdicts = [lanes.satisfies(group, bits) for group in self.decoded]
        verdicts += [lanes.satisfies(0, assignment)] if self.strict else []
        return assignment, functools.reduce(jnp.logical_and, verdicts)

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


class JointRescue(eqx.Module):
    """Runs OSD on the Tanner graph of the bits. What the coupling tells a bit is its prior."""

    decision: JointDecision
    solver: Solver
    # The first bit that a decoded detector checks is column 0. For each, the group of the last one to.
    checked_by: Int[Any, " columns"]
    pure: Int[Any, " bits"]
    mixed: Int[Any, " mixed"]
    parts: Int[Any, "2 mixed"]

    def __call__(self, lanes: fgraph.Lanes) -> tuple[Bool[Array, "variables 1"], Bool[Array, " 1"]]:
        decoded, unread = self.decision.decoded, self.decision.unread
        beliefs = llr(*lanes.beliefs(part=_BITS))[:, 0]
        priors = [lanes.beliefs(part=DECODED_BITS, without=group)[..., 0] for group in decoded]
        prior = jnp.where(self.checked_by == decoded[0], priors[0], priors[-1])
        events = jnp.concatenate([lanes.parameters(group) for group in decoded])[:, 0]
        found, solved = self.solver(events, beliefs[unread:], jnp.zeros((0, 2, 2)), -jnp.log(prior.T))
        bits = jnp.concatenate([beliefs[:unread] < 0, found])
        absent, present = lanes.parameters(0)[..., 0]
        mechanisms = jnp.zeros(len(absent), bool)
        if len(self.mixed):
            costs = absent - present
            mechanisms = mechanisms.at[self.mixed].set(
                choose_mixed(bits, self.parts, costs[self.pure], costs[self.mixed])
            )
        return self.decision.completed(lanes, bits[:, None], mechanisms[:, None]), solved[None]


def compile_joint(
    factoring: Factoring,
    probabilities: Float[np.ndarray, " mechanisms"],
    settings: Settings,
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
    decision = JointDecision(bit_of, tuple(g - 1 for g in families), decoded, unread, settings.stop == "all")

    rescue = None
    if settings.osd is not None:
        matrix = sparse.vstack(list(rows.values()), format="csr")[:, unread:]
        solver = Solver(matrix, 0, settings.osd, cut=max(0, ends[-2] - unread))
        checked_by = np.full(bits, decoded[0])
        checked_by[rows[decoded[-1]].indices] = decoded[-1]
        arrays = checked_by[unread:], factoring.pure, factoring.mixed, factoring.parts
        rescue = JointRescue(decision, solver, *arrays)

    core = compile_graph(
        graph,
        settings,
        flip_weights(probabilities),
        {group: family.detectors for group, family in families.items()},
        decision,
        rescue=rescue,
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

"""Decoding on a circuit's joint graph: the stop test, the report for OSD, and the core that has both.

`joint_graph.py` defines the bits, the couplings, and pure and mixed mechanisms. A family is *decoded* if the
answer must reproduce its detection events: both are, or with `stop="observed"` only the observed one. The
bits of the decoded families come last, and are the *decoded bits*. They determine the observables.
"""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import sparse

import fgraph
from css._binary.gf2 import mod_2
from css._circuits.joint_graph import Factoring, Family, joint_graph
from css._circuits.joint_osd import JointOSD
from css._decoding.compiled import Core, compile_graph
from css._decoding.graphs import flip_weights
from css._decoding.settings import Settings
from css._decoding.stop_rules import beats, odds
from css._decoding.trust import trust_for
from css._postprocessing.class_sum import ClassSum
from css._postprocessing.mechanisms import MechanismChooser
from css._postprocessing.osd import OSD, Solver

# Indices into the runner's `parts`, which are slices of the variables. The bits of family k are part
# `_FAMILIES + k`.
DECODED_BITS, BITS, _MECHANISMS, _FAMILIES = range(4)


class JointDecision(eqx.Module):
    """The hard decision, and the stop test that its bits reproduce the events of the `awaited` detectors.

    The bits and the mixed mechanisms take their likelier values. Each pure mechanism is then set so that its
    bit's defining parity holds.
    """

    # For each mechanism, its bit; or for a mixed one, one more than the last bit.
    bit_of: Int[Any, " mechanisms"]
    # Positions among the graph's groups: of the couplings, and of the decoded families' detectors.
    couplings: tuple[int, ...] = eqx.field(static=True)
    decoded: tuple[int, ...] = eqx.field(static=True)
    # The decoded groups that BP must satisfy to stop. OSD solves any others.
    awaited: tuple[int, ...] = eqx.field(static=True)
    # The number of bits before the decoded ones.
    undecoded: int = eqx.field(static=True)
    # Whether to pass only an error whose probability is not zero.
    strict: bool = eqx.field(static=True)

    def __call__(self, lanes: fgraph.Lanes) -> tuple[Bool[Array, "variables lanes"], Bool[Array, " lanes"]]:
        bits = jnp.concatenate([_likelier(lanes, _FAMILIES + place) for place in range(len(self.couplings))])
        if not lanes.started:
            return self._no_error(lanes, len(bits) + len(self.bit_of))
        assignment = self._made_consistent(lanes, bits, _likelier(lanes, _MECHANISMS))
        # The bits that no decoded detector checks are left out, so that they are computed only if asked for.
        bits = jnp.pad(bits[self.undecoded :], [(self.undecoded, 0), (0, 0)])
        verdicts = [lanes.satisfies(group, bits) for group in self.awaited]
        verdicts += [lanes.satisfies(0, assignment)] if self.strict else []
        return assignment, functools.reduce(jnp.logical_and, verdicts)

    def _no_error(
        self, lanes: fgraph.Lanes, variables: int
    ) -> tuple[Bool[Array, "variables lanes"], Bool[Array, " lanes"]]:
        """Before any iteration, a shot passes only if it has no event and no prior is above 1/2."""
        absent, present = lanes.parameters(0)
        reasons = [present > absent, *(lanes.parameters(group) for group in self.decoded)]
        passes = ~functools.reduce(jnp.logical_or, [reason.any(0) for reason in reasons])
        return jnp.zeros((variables, len(passes)), bool), passes

    def _made_consistent(
        self,
        lanes: fgraph.Lanes,
        bits: Bool[Array, "bits lanes"],
        mechanisms: Bool[Array, "mechanisms lanes"],
    ) -> Bool[Array, "variables lanes"]:
        """The bits and the mechanisms, after flipping the pure mechanism of each violated parity."""
        flips = lanes.keep(self._wrong(lanes, bits, mechanisms).at[self.bit_of].get(mode="promise_in_bounds"))
        # Flattened, so that it is vectorized even with few lanes.
        flipped = lanes.keep(mechanisms.ravel() ^ flips.ravel())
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
    penalty: Float[np.ndarray, " 2"] | None = None,
) -> tuple[fgraph.FactorGraph, Core, Int[np.ndarray, " decoded"]]:
    """The graph, its core, and the pure mechanism of each decoded bit.

    With `penalty`, a last group of priors gives each decoded bit these two weights.
    """
    # A family goes by the position of its group of detectors in `joint_graph`. Its coupling is just before.
    families = {2 * place + 2: family for place, family in enumerate(factoring.families)}
    couplings = tuple(group - 1 for group in families)
    decoded, awaited = _decoded_and_awaited(families, settings, sums_classes=class_sum is not None)
    checks = {group: factoring.checks[families[group].detectors] for group in decoded}

    # The decoded bits start at the first one that a decoded family owns or checks.
    bits = len(factoring.pure)
    bounds = np.cumsum([0, *(len(family.bits) for family in families.values())]).tolist()
    first_bit = dict(zip(families, bounds[:-1], strict=True))
    undecoded = int(min(matrix.indices.min(initial=first_bit[group]) for group, matrix in checks.items()))
    decoded_bits = np.arange(undecoded, bits)

    penalty_group, penalties = None, {}
    if penalty is not None:
        penalty_group = 2 * len(families) + 1
        penalties = {penalty_group: np.tile(penalty, (len(decoded_bits), 1))}
    tables = [fgraph.Table(decoded_bits[:, None], weights) for weights in penalties.values()]
    graph = joint_graph(factoring, probabilities, settings, tables)

    bit_of = np.full(len(probabilities), bits)
    bit_of[factoring.pure] = np.arange(bits)
    strict = settings.stop == "all" and awaited == decoded
    stop_test = JointDecision(bit_of, couplings, decoded, awaited, undecoded, strict)

    osd = report = None
    if settings.osd is not None:
        osd = _joint_osd(factoring, checks, settings.osd, stop_test, penalty_group)
        checked_by = np.full(bits, decoded[0])
        checked_by[checks[decoded[-1]].indices] = decoded[-1]
        report = JointReport(decoded, checked_by[undecoded:, None], with_mechanisms=class_sum is not None)
    tanners = [(group, np.arange(matrix.shape[0]), matrix) for group, matrix in checks.items()]

    core = compile_graph(
        graph,
        settings,
        prior=flip_weights(probabilities),
        rows={group: family.detectors for group, family in families.items()},
        stop=stop_test,
        post_processor=osd,
        class_sum=class_sum,
        other_priors=penalties,
        report=report,
        trust=trust_for(settings, tanners, lenient=True),
        priors=[0, *penalties],
        # Relay's memory is on the bits that the detectors check, and a new leg keeps the couplings' messages.
        recall=list(families),
        keep=couplings,
        # DECODED_BITS, BITS, _MECHANISMS, and then the bits of each family.
        parts=[slice(undecoded, bits), slice(bits), slice(bits, None), *map(slice, bounds, bounds[1:])],
    )
    return graph, core, factoring.pure[undecoded:]


def _decoded_and_awaited(
    families: dict[int, Family], settings: Settings, *, sums_classes: bool
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The groups of detectors that the answer must satisfy, and those that BP must satisfy to stop."""
    # If nothing flips an observable, no family is observed, and all of them count.
    observed = tuple(group for group, family in families.items() if family.observed) or tuple(families)
    decoded = tuple(families) if settings.stop == "all" else observed
    # Relay solves one family far sooner than both at once, and before a class sum OSD can finish the other.
    osd_finishes = sums_classes and settings.relay is not None and settings.relay.legs > 0
    return decoded, observed if osd_finishes else decoded


def _joint_osd(
    factoring: Factoring,
    checks: dict[int, sparse.csr_array],
    settings: OSD,
    stop_test: JointDecision,
    penalty_group: int | None,
) -> JointOSD:
    """OSD on the decoded families, whose `checks` are matrices over all the bits."""
    undecoded = stop_test.undecoded
    over_bits = sparse.vstack(list(checks.values()), format="csr")[:, undecoded:]
    over_mechanisms = mod_2(over_bits @ factoring.definitions[undecoded:])
    return JointOSD(
        solver=Solver(over_bits, settings),
        chooser=MechanismChooser(factoring.pure, factoring.mixed, factoring.parts),
        mechanism_solver=Solver(over_mechanisms, settings),
        checks=stop_test.decoded,
        undecoded=undecoded,
        finishes_solutions=stop_test.awaited != stop_test.decoded,
        penalty=penalty_group,
    )

"""`Runner`, the public interface of the batch loop: many shots on one graph."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from fgraph._batch.chunking import run_in_chunks
from fgraph._batch.plan import Outcome, Plan, Reported
from fgraph._batch.relay import Relay
from fgraph._batch.shots import FIRST_LEG
from fgraph._batch.stop_tests import Marginals, Report, StopTest, Trust, never_stop, part_at
from fgraph._batch.vmapping import run_one
from fgraph._factors.matrix_rows import not_residues
from fgraph._factors.parity import Parity
from fgraph._factors.table import AbstractTables, Table
from fgraph._model.graph import FactorGraph
from fgraph._model.layout import with_weights
from fgraph._model.network import Network, as_shot, checked_values, group_at
from fgraph._numerics.programs import refuse_a_forked_child
from fgraph._numerics.validation import boolean, numeric, rounded, traced, whole_number
from fgraph._numerics.xla import VECTOR_LANES
from fgraph._queries.stepping import as_damping


class Runner(eqx.Module):
    """Runs sum-product on many shots of one graph, each until it passes a stop test.

    A shot is a dictionary from a position in the graph's `factors` to new values for that group, one
    for each factor: a syndrome for a `Parity`, weights for a `Table`. `runner(shot)` runs one and can be
    vmapped at full speed; `runner.run(shots)` runs any number, from NumPy to NumPy.

    `stop(lanes)` gets a `Lanes` before the first iteration and after each. It returns an assignment
    `(variables, lanes)` and whether that is a solution `(lanes,)`. `rescue` has the same form, and gives the
    answer for each shot that ends unsolved. `relay` gives a memory to the tables at the positions `priors`,
    by default the unary ones. `lanes` overrides the number of shots that run at once. With no `stop`,
    every shot runs for `max_iter` iterations, which suits `marginals`.

    With `recall`, the memory is on the variables of the groups at those positions instead: each blends its
    last belief with the messages of the other groups. A new leg does not clear the messages of the groups in
    `keep`. `trust(lanes, assignment)` says which final solutions to accept as they are: `rescue` gets the
    others too, and the likelier answer under `priors` is kept. `parts` are slices of the variables whose
    beliefs a test can read alone, at a cost that does not grow with the rest.

    `rescue` runs inside the compiled loop. To go on outside it, in ordinary code, give `report` instead:
    `report(lanes)` returns an array `(values, lanes)`, such as the beliefs, which is saved for each shot that
    ends unsolved or distrusted. `reports` and `one_report` return it.
    """

    _plan: Plan

    def __init__(
        self,
        graph: FactorGraph,
        stop: StopTest = never_stop,
        *,
        max_iter: int = 100,
        early_stop: bool = True,
        damping: float | Sequence[float] = 0.0,
        relay: Relay | None = None,
        priors: Sequence[int] | None = None,
        rescue: StopTest | None = None,
        lanes: int | None = None,
        recall: Sequence[int] = (),
        keep: Sequence[int] = (),
        trust: Trust | None = None,
        parts: Sequence[slice] = (),
        report: Report | None = None,
    ) -> None:
        refuse_a_forked_child()
        network = with_weights(graph._skeleton, graph.factors)
        if not network.groups:
            raise ValueError("a Runner needs a graph with factors")
        if relay is not None and not isinstance(relay, Relay):
            raise ValueError(f"relay must be None or Relay(...), not {relay!r}")
        if trust is not None and rescue is None and report is None:
            raise ValueError(
                "trust needs a rescue or a report, which gets the solutions that are not trusted"
            )
        if any(not isinstance(part, slice) or part.step not in (None, 1) for part in parts):
            raise ValueError(f"parts must be slices of consecutive variables, not {parts!r}")
        on_cpu = jax.default_backend() == "cpu"
        lanes = _default_lanes(network, on_cpu) if lanes is None else whole_number(lanes, "lanes", 1)
        recalling = _recall(network, recall) if relay else ()
        # With no stop test all lanes end together, so a loop for the last shots is not worth compiling.
        has_stragglers = on_cpu and lanes >= VECTOR_LANES and stop is not never_stop
        is_ranked, on_tables = relay or (trust and rescue), bool(relay and not recalling)
        plan = Plan(
            network,
            stop=_as_pytree(stop),
            rescue=rescue and _as_pytree(rescue),
            report=report and _as_pytree(report),
            trust=trust and _as_pytree(trust),
            relay=relay,
            parts=tuple(network.lookups.all_variables.part(*p.indices(network.size)[:2]) for p in parts),
            priors=_priors(network, priors, with_memory=on_tables) if is_ranked else (),
            recall=recalling,
            keep=tuple(group_at(network, position) for position in keep),
            zero_syndromes=tuple(g for g, kind in enumerate(network.groups) if _has_zero_syndrome(kind)),
            damping=as_damping(damping, network),
            max_iter=whole_number(max_iter, "max_iter", 1 if relay else 0),
            early_stop=boolean(early_stop, "early_stop"),
            lanes=lanes,
            one_by_one_at=lanes // (16 if _is_layered(network) else 3) if has_stragglers else 0,
        )
        self._plan = jax.device_put(plan)

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` wants a function that it can hash.

    def __call__(self, shot: Mapping[int, Any], *, erased: Mapping[int, Any] | None = None) -> Outcome:
        """Run one shot. Invalid values are refused, or if they are traced, leave it unsolved.

        `erased` gives, by the position of a `Table`, a bit for each factor: 1 makes all its weights equal.
        """
        return self.one_report(shot, erased=erased).outcome

    def run(
        self, shots: Mapping[int, Any], *, erased: Mapping[int, Any] | None = None, part: int | None = None
    ) -> Outcome:
        """Run shots along the first axis of each value. A value without that axis is shared by all.

        They go through one compiled program in chunks, split among the local devices. With `part`, each
        assignment covers only that one of the runner's `parts`, and no more than that is computed.
        """
        chunks = [(rows, result.outcome) for rows, result in self.reports(shots, erased=erased, part=part)]
        outcomes = [outcome for _, outcome in sorted(chunks, key=itemgetter(0))]
        return Outcome(*map(np.concatenate, zip(*outcomes, strict=True)))

    def marginals(
        self, shots: Mapping[int, Any], *, erased: Mapping[int, Any] | None = None, part: int | None = None
    ) -> Float[np.ndarray, "shots variables widest"]:
        """Like `run`, but gives the beliefs with which each shot ends, after at least one iteration.

        A variable's belief sums to one, and is padded with zeros. No `rescue` is called.
        """
        plan, report = self._plan, Marginals(self._plan.stop, part)
        plan = dataclasses.replace(plan, stop=report.test, trust=report.trust, report=report, rescue=None)
        runner = eqx.tree_at(lambda runner: runner._plan, self, plan)
        chunks = sorted(runner.reports(shots, erased=erased, part=part), key=itemgetter(0))
        beliefs, widest = np.concatenate([result.reports for _, result in chunks]), plan.network.widest
        return beliefs.reshape(len(beliefs), widest, beliefs.shape[1] // widest).swapaxes(1, 2)

    def one_report(
        self,
        shot: Mapping[int, Any],
        *,
        erased: Mapping[int, Any] | None = None,
        part: int | None = None,
        first_leg: Any = None,
    ) -> Reported:
        """Like a call, but gives `(outcome, needs_more, report)`. The report is valid only if `needs_more`.

        Relay numbers its legs from `first_leg`, so a later attempt at a shot can draw other strengths.
        """
        given = _checked(self._plan, shot, erased, batched=False)
        return run_one(_answering_part(self._plan, part), given | _first_legs(first_leg))

    def reports(
        self,
        shots: Mapping[int, Any],
        *,
        erased: Mapping[int, Any] | None = None,
        part: int | None = None,
        first_leg: Any = None,
    ) -> Iterator[tuple[slice, Reported]]:
        """Like `run`, but chunk by chunk, so that the reports need not all be in memory.

        It yields a slice of the shots with its `(outcome, needs_more, reports)`. `needs_more` marks the shots
        that have a report. `first_leg` is as for `one_report`: a number, or one for each shot.
        """
        if traced((shots, erased)):
            raise ValueError("run takes concrete arrays: under jit or vmap, use jax.vmap(runner)")
        groups = self._plan.network.groups
        given = _checked(self._plan, shots, erased, batched=True)
        axes = {g: 1 if g < 0 else np.ndim(groups[g]._parameters()) for g in given}
        per_shot = {g: v for g, v in given.items() if v.ndim > axes[g]}
        if len(lengths := {len(values) for values in per_shot.values()}) != 1:
            raise ValueError(f"the values must agree on a number of shots; got {sorted(lengths) or 'none'}")
        for key, legs in _first_legs(first_leg).items():
            per_shot[key] = np.broadcast_to(legs, tuple(lengths))
        shared = {g: v for g, v in given.items() if g not in per_shot}
        return run_in_chunks(_answering_part(self._plan, part), per_shot, shared)


def _first_legs(first_leg: Any) -> dict[int, Any]:
    if first_leg is None:
        return {}
    if (legs := numeric(first_leg, "first_leg")).dtype.kind not in "iu":
        raise ValueError(f"first_leg must hold whole numbers, not {legs.dtype}")
    return {FIRST_LEG: legs.astype(np.int32)}


def _has_zero_syndrome(kind: Any) -> bool:
    return isinstance(kind, Parity) and not traced(kind.parameters) and not np.any(kind.parameters)


def _checked(
    plan: Plan, shots: Mapping[int, Any], erased: Mapping[int, Any] | None, *, batched: bool
) -> dict[int, Any]:
    """The values of one shot or many, keyed by network group. A group's erasure bits have the key ~group."""
    checked = {}
    for position, values in as_shot(shots).items():
        group = group_at(plan.network, position)
        kind, count = plan.network.groups[group], plan.network.wirings[group].factors
        values = checked_values(kind, count, position, values, batched=batched)
        is_table = isinstance(kind, AbstractTables)
        checked[group] = rounded(values, np.shape(kind.scopes)[1]) if is_table else values
    for position, bits in as_shot({} if erased is None else erased).items():
        group, name = group_at(plan.network, position), f"erased[{position}]"
        bits, count = numeric(bits, name), plan.network.wirings[group].factors
        if not isinstance(plan.network.groups[group], Table):
            raise ValueError(f"only a Table can be erased, and factors[{position}] is none")
        if (count,) not in (bits.shape, bits.shape[batched:]):
            raise ValueError(f"{name} needs a bit for each of {count} factors, and has shape {bits.shape}")
        if not traced(bits) and bits.dtype != bool and not_residues(bits, 2).any():
            raise ValueError(f"{name} must hold only 0 and 1")
        checked[~group] = bits
    return checked


def _default_lanes(network: Network, on_cpu: bool) -> int:
    # The beliefs of all the variables are padded to the widest alphabet.
    numbers = max(network.message_size, 0 if network.binary else network.size * network.widest)
    if not on_cpu:  # An accelerator wants as much work for each launch as memory allows.
        return int(np.clip(2 ** int(np.log2(2**26 / numbers)), 1, 4096))
    widest = max((block.width for wiring in network.wirings for block in wiring.blocks), default=1)
    if network.wide and not _is_layered(network):
        return 1  # The states of one message fill a SIMD vector.
    if numbers > 2_000_000 or (numbers > 50_000 and widest >= 64):
        return 1  # One shot stays in the cache where many would not, and wide factors vectorize alone.
    # Fewer than 32 lanes vectorize badly, and layers need more.
    return (48 if numbers <= 10_000 else 32) + 16 * _is_layered(network)


def _is_layered(network: Network) -> bool:
    """Whether any group has layers. They are many small kernels, so one lane is not much cheaper than all."""
    return any(wiring.layered for wiring in network.wirings)


def _priors(network: Network, positions: Sequence[int] | None, *, with_memory: bool) -> tuple[int, ...]:
    """The groups that rank solutions. If relay's memory is on them too, they must be plain tables."""
    kinds = Table if with_memory else AbstractTables
    wired = [g for g, wiring in enumerate(network.wirings) if wiring.blocks]
    tables = [g for g in wired if isinstance(network.groups[g], kinds)]
    if positions is None:
        priors = [g for g in tables if network.wirings[g].unary or not isinstance(network.groups[g], Table)]
    else:
        priors = sorted({group_at(network, position) for position in positions})
    if not priors or not set(priors) <= set(tables):
        expected = "the positions in factors of one or more Tables"
        raise ValueError(f"relay needs priors: {expected}; with recall=, a BitwiseTable will do")
    return tuple(priors)


def _recall(network: Network, positions: Sequence[int]) -> tuple[int, ...]:
    """The groups with memory on their variables. A disjoint group has no cycle to stall on, so needs none."""
    groups = sorted({group_at(network, position) for position in positions})
    return tuple(group for group in groups if not network.wirings[group].disjoint)


def _answering_part(plan: Plan, part: int | None) -> Plan:
    """The plan whose assignments cover only this part, or with None all the variables."""
    if part is None:
        return plan
    return dataclasses.replace(plan, answer=part_at(plan.parts, part).variables.run)


def _as_pytree(test: Any) -> Any:
    if not callable(test):
        raise ValueError(f"a stop test is a function of a Lanes, not {test!r}")
    return test if isinstance(test, eqx.Module) else jax.tree_util.Partial(test)

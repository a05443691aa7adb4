"""The equivalence theorem, executable: two decoders run side by side, and every part of them compared."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

import fgraph
from css._binary.arrays import Seed, as_count, as_generator
from css._codes.css_code import Code, as_code
from css._decoders.batches import as_syndromes
from css._decoders.calls import described
from css._decoders.code_decoder import Decoder, compile
from css._engine.graphs import X_OF, Z_OF
from css._engine.stop_rules import Decision, beats
from css._noise.sampling import sample

Gaps = Float[np.ndarray, " iterations"]
# For each group of checks, by its position in the graph's factors, a row for each edge.
ByEdge = dict[int, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Verification:
    """The largest gap in each part of the theorem, from `css.verify`. Printed, it is a table.

    Entry k of each array is the worst over all shots after k check updates, from 0 to 1. It is relative for
    `weights`, a share of the qubits for `decisions`, and a difference of probabilities for the others.
    """

    weights: Gaps
    check_messages: Gaps
    variable_messages: Gaps
    beliefs: Gaps
    decisions: Gaps

    @property
    def largest_gap(self) -> float:
        """The largest gap in any part, at any iteration."""
        return float(np.max(dataclasses.astuple(self)))

    def __str__(self) -> str:
        titles = ["iteration", *(field.name.replace("_", " ") for field in dataclasses.fields(self))]
        gaps = np.transpose(dataclasses.astuple(self))
        rows = [titles]
        for label, row in [*enumerate(gaps), ("largest", gaps.max(0))]:
            rows.append([str(label), *(f"{gap:.1e}" if gap else "0" for gap in row)])
        widths = list(map(len, titles))
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def verify(
    code: Any,
    prior: Any,
    *,
    iterations: int = 10,
    shots: int = 16,
    seed: Seed = 0,
    syndromes: Any = None,
    against: str = "four_state",
    initial: str = "uniform",
    rule: str = "sum_product",
    scale: float = 1.0,
    damping: float = 0.0,
    clip: float | None = None,
    schedule: str = "flooding",
) -> Verification:
    """Run joint and four-state BP on a CSS code, in float64, and report how far apart they ever are.

    The theorem says that every gap is zero, up to rounding. On a shot that does not converge, loopy BP
    amplifies rounding errors, so the gaps grow with `iterations`.

    Args:
        iterations: The number of check updates. There is no early stop.
        shots: How many errors to draw from `prior`, with `seed`.
        syndromes: Syndromes of shape (shots, checks), to use in place of those of the drawn errors.
            The theorem is about those that `prior` makes possible.
        against: What joint BP is compared with: "four_state", or "separate", which is another algorithm.
        initial: The first check messages: "uniform", or "random" ones that are compatible.
        rule, scale, damping, clip, schedule: As in `css.compile`, for both decoders.
    """
    code = as_code(code)
    if not isinstance(code, Code):
        raise ValueError("the theorem is about CSS codes: pass a css.Code, not a StabilizerCode")
    if against not in ("four_state", "separate"):
        raise ValueError(f"against must be 'four_state' or 'separate', not {against!r}")
    if initial not in ("uniform", "random"):
        raise ValueError(f"initial must be 'uniform' or 'random', not {initial!r}")
    if syndromes is not None:
        syndromes = as_syndromes(syndromes, code.checks.shape[:1], batched=True)
    shots = as_count(shots if syndromes is None else len(syndromes), "the number of shots", least=1)
    gaps = np.zeros((as_count(iterations, "iterations", least=0) + 1, 5))
    rng = as_generator(seed)
    settings: dict = {"rule": rule, "scale": scale, "damping": damping, "clip": clip, "schedule": schedule}

    with jax.enable_x64():
        decoders = [_Compared(compile(code, prior, graph=name, **settings)) for name in ("joint", against)]
        for shot in range(shots):
            x, z = (bits[0] for bits in sample(prior, code.n, 1, seed=rng))
            own = code.syndrome(x, z)
            drawn = _ratio_gap(*(each.log_weight(each.given(own), x + 2 * z) for each in decoders))
            edges = decoders[0].bits if initial == "random" else {}
            first = {group: np.exp(rng.normal(size=(len(bits), 2))) for group, bits in edges.items()}
            found = _compare(decoders, own if syndromes is None else syndromes[shot], first)
            gaps = np.maximum(gaps, list(itertools.islice(found, len(gaps))))
            gaps[:, 0] = np.maximum(gaps[:, 0], drawn)
    return Verification(*gaps.T)


class _Snapshot(NamedTuple):
    """BP's messages and beliefs in the form that the theorem compares, whichever graph they are from."""

    check_messages: Float[np.ndarray, "edges 4"]
    variable_messages: Float[np.ndarray, "edges 2"]
    beliefs: Float[np.ndarray, "4 n"]

    @property
    def labels(self) -> Int[np.ndarray, " n"]:
        """The hard decisions: the likeliest of I, X, Z and Y, and in a tie the first."""
        return np.argmin(beats(self.beliefs.max(0), self.beliefs), axis=0)  # type: ignore[arg-type]


class _Compared:
    """One decoder's graph, with the relabeling and the marginalization that the theorem applies to it."""

    def __init__(self, decoder: Decoder) -> None:
        self.graph, self.engine = described(decoder._compiled)
        assert isinstance(self.engine.decision, Decision)
        self.decision = self.engine.decision
        self.binary = self.decision.graph != "four_state"
        self.bits = {group: self._bits_read(self.graph.factors[group]) for group in self.decision.checks}

    def _bits_read(self, checks: Any) -> Bool[np.ndarray, "edges 4"]:
        """For each edge and label, the bit that the check reads."""
        if not self.binary:
            return np.asarray(checks.bits)
        return np.where(checks.variables[:, None] < self.decision.qubits, X_OF, Z_OF) == 1

    def given(self, syndrome: np.ndarray) -> fgraph.FactorGraph:
        return self.graph.with_values(self.engine.values(syndrome))

    def log_weight(self, graph: fgraph.FactorGraph, labels: Int[np.ndarray, " n"]) -> float:
        states = np.concatenate([X_OF[labels], Z_OF[labels]]) if self.binary else labels
        return float(graph.log_weight(states.astype(int)))

    def run(self, graph: fgraph.FactorGraph, first: ByEdge) -> Iterator[_Snapshot]:
        """A snapshot after 0, 1, 2, ... iterations. `first` has the initial check messages, over bits."""
        first = {g: m if self.binary else self._by_label(g, m) for g, m in first.items() if m.size}
        state = fgraph.start(graph, messages=first, odds=self.binary)
        while True:
            yield self._snapshot(state)
            state = fgraph.step(state, damping=self.engine.damping)

    def _snapshot(self, state: fgraph.State) -> _Snapshot:
        check_messages, variable_messages = [np.zeros((0, 4))], [np.zeros((0, 2))]
        for group in (group for group, bits in self.bits.items() if bits.size):
            down, up = np.asarray(state.to_variables(group)), np.asarray(state.to_factors(group))
            check_messages.append(self._by_label(group, down) / 2 if self.binary else down)
            variable_messages.append(up if self.binary else self._by_bit(group, up))
        table: Any = np.moveaxis(np.asarray(state.factor_beliefs(0)), 0, -1)[..., None]
        beliefs = np.stack(self.decision.paulis(table))[..., 0]
        return _Snapshot(np.concatenate(check_messages), np.concatenate(variable_messages), beliefs)

    def _by_label(self, group: int, messages: Float[np.ndarray, "edges 2"]) -> Float[np.ndarray, "edges 4"]:
        return np.where(self.bits[group], messages[:, 1:], messages[:, :1])

    def _by_bit(self, group: int, messages: Float[np.ndarray, "edges 4"]) -> Float[np.ndarray, "edges 2"]:
        return np.stack([np.einsum("es,es->e", messages, self.bits[group] == bit) for bit in (0, 1)], axis=1)


def _compare(decoders: list[_Compared], syndrome: np.ndarray, first: ByEdge) -> Iterator[list[float]]:
    """The five gaps of one shot, iteration by iteration. The weights are those of joint BP's decision."""
    pairs = [(each, each.given(syndrome)) for each in decoders]
    for joint, other in zip(*(each.run(graph, first) for each, graph in pairs), strict=True):
        weights = _ratio_gap(*(each.log_weight(graph, joint.labels) for each, graph in pairs))
        parts = [np.abs(ours - theirs).max(initial=0) for ours, theirs in zip(joint, other, strict=True)]
        yield [weights, *parts, np.mean(joint.labels != other.labels)]


def _ratio_gap(first: float, second: float) -> float:
    """The difference of two weights over the larger, from their logs."""
    return 0.0 if first == second else float(-np.expm1(-abs(first - second)))

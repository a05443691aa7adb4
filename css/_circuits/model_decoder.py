"""The decoder of one model on either graph: that of a whole circuit, or of one window of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

import fgraph
from css._circuits.joint_decoder import BITS, DECODED_BITS, compile_joint
from css._circuits.joint_graph import Factoring, Family, factor
from css._circuits.sharing import Member, Placing, share
from css._decoding.compiled import Core
from css._decoding.confidence import HANDICAP, against, run_reweighted
from css._decoding.matrix_decoder import MatrixDecoder, matrix_decoder
from css._decoding.presets import with_preset
from css._decoding.settings import Settings


class Model(NamedTuple):
    """The rows of `effects` are the detectors, then the observables. On the joint graph each has a side."""

    effects: sparse.csc_array
    probabilities: Float[np.ndarray, " mechanisms"]
    detectors: int
    sides: Bool[np.ndarray, " targets"] | None


class Shots(NamedTuple):
    """A batch in NumPy, or one shot in JAX. A batch may share its weights, or what is erased."""

    events: Any
    weights: Float[Any, "*shots mechanisms 2"] | None
    erased: Any


class Answer(NamedTuple):
    """The decoded bits, which decide the observables, and the error if it was asked for."""

    bits: Bool[Any, "*shots bits"]
    error: Bool[Any, "*shots mechanisms"] | None
    solved: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]


class ModelDecoder(eqx.Module):
    """On the graph of mechanisms, the decoded bits are the mechanisms."""

    core: Core
    # The joint graph with a handicap on every decoded bit, which a shot erases where it wants none. Erasures
    # travel as packed bits, so this is several times faster than a prior for each shot.
    handicapped: Core | None
    # The mechanism that flips each decoded bit alone.
    alone: Int[Any, " bits"]
    is_joint: bool = eqx.field(static=True)

    def decode(self, shots: Shots, errors: bool) -> Answer:
        """Without `errors`, a batch on the joint graph takes less time."""
        return self._run(self.core, self.core.shot(shots.events, shots.weights), _erased(shots), errors)

    def decode_against(self, shots: Shots, bits: Bool[Any, "*shots bits"], errors: bool) -> Answer:
        """The same, with a handicap on these decoded bits."""
        if not len(self.alone):
            return self.decode(shots, errors)
        shot, erased = self.core.shot(shots.events, shots.weights), _erased(shots)
        if self.handicapped is None:
            outcome = run_reweighted(self.core, shot, erased, bits, lambda bits: {0: against(bits)})
            return _of_mechanisms(outcome, errors)
        return self._run(self.handicapped, shot, erased | {max(self.core.rows) + 1: ~bits}, errors)

    def _run(self, core: Core, shot: dict[int, Any], erased: dict[int, Any], errors: bool) -> Answer:
        if not self.is_joint:
            return _of_mechanisms(core.run(shot, erased), errors)
        # The variables are the bits, of which the decoded ones are the last, and then the mechanisms.
        mechanisms, error = len(core.prior.single), None
        if core.stages is not None:
            bits, solved, iterations = core.run(shot, erased, BITS)
            if errors:
                error = core.stages.post_processor.mechanisms(shot[0], erased.get(0), bits)  # type: ignore[attr-defined]
        else:
            bits, solved, iterations = core.run(shot, erased, None if errors else DECODED_BITS)
            if errors:
                bits, error = bits[..., :-mechanisms], bits[..., -mechanisms:]
        return Answer(bits[..., bits.shape[-1] - len(self.alone) :], error, solved, iterations)


def _of_mechanisms(outcome: fgraph.Outcome, errors: bool) -> Answer:
    bits = outcome.assignment.view(bool)
    return Answer(bits, bits if errors else None, outcome.solved, outcome.iterations)


def _erased(shots: Shots) -> dict[int, Any]:
    return {} if shots.erased is None else {0: shots.erased}


class SharedDecoder(eqx.Module):
    """The decoder of a window whose model is placed in a graph that it shares with other windows."""

    shared: ModelDecoder
    # For each of the shared graph's detectors, mechanisms and decoded bits, the window's own; or -1.
    own_detector: Int[Any, " shared_detectors"]
    own_mechanism: Int[Any, " shared_mechanisms"]
    own_bit: Int[Any, " shared_bits"]
    # The other way, for the window's mechanisms and decoded bits.
    shared_mechanism: Int[Any, " mechanisms"]
    shared_bit: Int[Any, " bits"]
    alone: Int[Any, " bits"]

    def __init__(self, shared: ModelDecoder, union: Factoring, own: Factoring, placing: Placing) -> None:
        unread = len(union.pure) - len(shared.alone)
        decoded = np.flatnonzero(placing.bits >= unread)
        self.shared, self.alone = shared, own.pure[decoded]
        self.shared_mechanism, self.shared_bit = placing.mechanisms, placing.bits[decoded] - unread
        self.own_detector = _inverse(placing.detectors, union.checks.shape[0])
        self.own_mechanism = _inverse(placing.mechanisms, len(union.pure) + len(union.mixed))
        self.own_bit = _inverse(self.shared_bit, len(shared.alone))

    def decode(self, shots: Shots, errors: bool) -> Answer:
        return self._own(self.shared.decode(self._placed(shots), errors))

    def decode_against(self, shots: Shots, bits: Bool[Any, "*shots bits"], errors: bool) -> Answer:
        return self._own(self.shared.decode_against(self._placed(shots), _spread(bits, self.own_bit), errors))

    def _placed(self, shots: Shots) -> Shots:
        weights: Any = shots.weights  # A window always has its own.
        absent, present = (_spread(weights[..., state], self.own_mechanism) for state in (0, 1))
        weights = absent.__array_namespace__().stack([absent + (self.own_mechanism < 0), present], axis=-1)
        erased = None if shots.erased is None else _spread(shots.erased, self.own_mechanism)
        return Shots(_spread(shots.events, self.own_detector), weights, erased)

    def _own(self, answer: Answer) -> Answer:
        error = None if answer.error is None else answer.error[..., self.shared_mechanism]
        return answer._replace(bits=answer.bits[..., self.shared_bit], error=error)


def _inverse(places: Int[np.ndarray, " own"], size: int) -> Int[np.ndarray, " size"]:
    inverse = np.full(size, -1)
    inverse[places] = np.arange(len(places))
    return inverse


def _spread(values: Any, own: Int[Any, " shared"]) -> Any:
    """Along the last axis, with zero where `own` is -1."""
    xp = values.__array_namespace__()
    return xp.concat([values, xp.zeros((*values.shape[:-1], 1), values.dtype)], axis=-1)[..., own]


def compile_model(model: Model, settings: Settings) -> tuple[MatrixDecoder, ModelDecoder]:
    """A model's graph with its settings, and its decoder."""
    factoring = _factoring(model, settings)
    return _compile(factoring, model.probabilities, _with_preset(settings, [factoring]))


def compile_shared(
    models: Sequence[Model], rounds: Sequence[Int[np.ndarray, " _"]], settings: Settings
) -> tuple[MatrixDecoder, list[ModelDecoder | SharedDecoder]]:
    """The decoders of windows, which share a graph where they can; and the graph of the first of them.

    `rounds` has the round of each window's detectors. A preset makes one choice for all.
    """
    members = [
        Member(_factoring(m, settings), m.probabilities, r) for m, r in zip(models, rounds, strict=True)
    ]
    settings = _with_preset(settings, [member.factoring for member in members])
    union, placings = share(members)
    if len(placings) == 1:
        alone = [_compile(member.factoring, member.probabilities, settings) for member in members]
        return alone[0][0], [decoder for _, decoder in alone]
    probabilities = np.zeros(len(union.pure) + len(union.mixed))
    probabilities[placings[0].mechanisms] = models[0].probabilities
    described, shared = _compile(union, probabilities, settings)
    return described, [
        SharedDecoder(shared, union, member.factoring, placings[place])
        if place in placings
        else _compile(member.factoring, member.probabilities, settings)[1]
        for place, member in enumerate(members)
    ]


def _factoring(model: Model, settings: Settings) -> Factoring:
    """On the graph of mechanisms, each is its own bit, and there is one family."""
    if settings.is_joint:
        return factor(model.effects, model.probabilities, np.asarray(model.sides), model.detectors)
    checks, every = sparse.csr_array(model.effects[: model.detectors]), np.arange(len(model.probabilities))
    return Factoring(
        checks, every, every[:0], np.zeros((2, 0), int), (Family(np.arange(model.detectors), every, True),)
    )


def _with_preset(settings: Settings, factorings: Sequence[Factoring]) -> Settings:
    tanners = [[each.checks[family.detectors] for family in each.families] for each in factorings]
    largest = max(tanners, key=lambda graphs: sum(checks.nnz for checks in graphs))
    return with_preset(settings, largest, coupled=settings.is_joint)


def _compile(
    factoring: Factoring, probabilities: Float[np.ndarray, " mechanisms"], settings: Settings
) -> tuple[MatrixDecoder, ModelDecoder]:
    if not settings.is_joint:
        plain = matrix_decoder(factoring.checks, probabilities, settings)
        return plain, ModelDecoder(plain._core, None, factoring.pure, False)
    graph, core, alone = compile_joint(factoring, probabilities, settings)
    handicapped = None
    if settings.confidence and len(alone):
        handicapped = compile_joint(factoring, probabilities, settings, handicap=np.array([1, 1 / HANDICAP]))[
            1
        ]
    matrix = MatrixDecoder(graph, core, (factoring.checks.shape[0], len(probabilities)), settings)
    return matrix, ModelDecoder(core, handicapped, alone, True)

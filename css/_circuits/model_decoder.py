"""The decoder of one model, which is a whole circuit or one window of it.

The graph is the joint graph, or the graph of mechanisms: the plain Tanner graph of the check matrix. The
*decoded bits* determine the observables. `joint_decoder.py` defines them for the joint graph, and on the
graph of mechanisms they are the mechanisms.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

import fgraph
from css._binary.arrays import from_ones
from css._circuits.joint_decoder import BITS, DECODED_BITS, compile_joint
from css._circuits.joint_graph import Factoring, Family, factor
from css._circuits.sharing import FactoredWindow, Placing, share
from css._decoding.compiled import Core, compile_posterior
from css._decoding.confidence import PENALTY, penalty_factors, run_reweighted
from css._decoding.likeliest_class import Evidence
from css._decoding.matrix_decoder import MatrixDecoder
from css._decoding.posterior import Posterior
from css._decoding.presets import with_preset
from css._decoding.settings import Settings
from css._postprocessing.class_sum import ClassSum, label_words


class Model(NamedTuple):
    """The rows of `effects` are the detectors, then the observables. `sides` has the family of each row."""

    effects: sparse.csc_array
    probabilities: Float[np.ndarray, " mechanisms"]
    detectors: int
    sides: Bool[np.ndarray, " targets"] | None


class Detections(NamedTuple):
    """The inputs of a batch in NumPy, or of one shot in JAX. A batch may share `weights` or `erased`."""

    events: Any
    weights: Float[Any, "*shots mechanisms 2"] | None
    erased: Any

    def take(self, rows: slice) -> "Detections":
        weights, erased = (
            array[rows] if array is not None and array.ndim > axes else array
            for array, axes in [(self.weights, 2), (self.erased, 1)]
        )
        return Detections(self.events[rows], weights, erased)


class Answer(NamedTuple):
    """The decoded bits, which decide the observables; and any error and evidence that were asked for."""

    bits: Bool[Any, "*shots bits"]
    error: Bool[Any, "*shots mechanisms"] | None
    solved: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    evidence: Evidence | None = None


class ModelDecoder(eqx.Module):
    """Decodes detection events on a model's own graph."""

    core: Core
    # For `confidence`: the joint graph with a further prior that penalizes every decoded bit. A shot erases
    # that prior on the bits that it does not penalize. Erasures are passed as packed bits, so this is several
    # times faster than a prior for each shot.
    penalized: Core | None
    # The pure mechanism of each decoded bit, which flips that bit and no other.
    mechanism_of_bit: Int[Any, " bits"]
    is_joint: bool = eqx.field(static=True)

    def decode(self, shots: Detections, errors: bool) -> Answer:
        """`errors` asks for the mechanisms as well as the bits, which takes longer on the joint graph."""
        return self._run(self.core, self.core.shot(shots.events, shots.weights), _erased(shots), errors)

    def decode_penalized(self, shots: Detections, bits: Bool[Any, "*shots bits"], errors: bool) -> Answer:
        """Decode with these decoded bits made less likely, for `confidence`."""
        if not len(self.mechanism_of_bit):
            return self.decode(shots, errors)
        shot, erased = self.core.shot(shots.events, shots.weights), _erased(shots)
        if self.penalized is None:
            outcome = run_reweighted(self.core, shot, erased, bits, lambda bits: {0: penalty_factors(bits)})
            return _of_mechanisms(outcome, errors)
        return self._run(self.penalized, shot, erased | {max(self.core.rows) + 1: ~bits}, errors)

    def decode_with_evidence(self, shots: Detections) -> Answer:
        """The answer of a decoder that sums classes, with its error and its evidence."""
        shot, erased = self.core.shot(shots.events, shots.weights), _erased(shots)
        found = self.core.search(shot, erased, BITS if self.is_joint else None)
        answer = self._answer(fgraph.Outcome(*found[:3]), shot, erased, True)
        return answer._replace(evidence=found.evidence)

    def with_observables(self, observables: sparse.sparray) -> "ModelDecoder":
        """A copy whose class sum uses other observables. No shape changes, so nothing compiles again."""

        def relabelled(part: Any) -> Any:
            if not isinstance(part, ClassSum):
                return part
            return eqx.tree_at(lambda class_sum: class_sum.label_words, part, label_words(observables))

        return jax.tree.map(relabelled, self, is_leaf=lambda part: isinstance(part, ClassSum))

    def _run(self, core: Core, shot: dict[int, Any], erased: dict[int, Any], errors: bool) -> Answer:
        part = BITS if core.stages is not None else None if errors else DECODED_BITS
        return self._answer(core.run(shot, erased, part if self.is_joint else None), shot, erased, errors)

    def _answer(
        self, outcome: fgraph.Outcome, shot: dict[int, Any], erased: dict[int, Any], errors: bool
    ) -> Answer:
        if not self.is_joint:
            return _of_mechanisms(outcome, errors)
        # The variables are the bits, of which the decoded ones are the last, and then the mechanisms.
        bits, mechanisms, error = outcome.assignment, len(self.core.prior.single), None
        if errors and self.core.stages is not None:
            osd: Any = self.core.stages.search.post_processor
            error = osd.mechanisms(shot[0], erased.get(0), bits)
        elif errors:
            bits, error = bits[..., :-mechanisms], bits[..., -mechanisms:]
        return Answer(bits[..., bits.shape[-1] - len(self.mechanism_of_bit) :], error, *outcome[1:])


def _of_mechanisms(outcome: fgraph.Outcome, errors: bool) -> Answer:
    bits = outcome.assignment.view(bool)
    return Answer(bits, bits if errors else None, outcome.solved, outcome.iterations)


def _erased(shots: Detections) -> dict[int, Any]:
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
    mechanism_of_bit: Int[Any, " bits"]

    def __init__(self, shared: ModelDecoder, union: Factoring, own: Factoring, placing: Placing) -> None:
        undecoded = len(union.pure) - len(shared.mechanism_of_bit)
        decoded = np.flatnonzero(placing.bits >= undecoded)
        self.shared, self.mechanism_of_bit = shared, own.pure[decoded]
        self.shared_mechanism, self.shared_bit = placing.mechanisms, placing.bits[decoded] - undecoded
        self.own_detector = _inverse(placing.detectors, union.checks.shape[0])
        self.own_mechanism = _inverse(placing.mechanisms, len(union.pure) + len(union.mixed))
        self.own_bit = _inverse(self.shared_bit, len(shared.mechanism_of_bit))

    def decode(self, shots: Detections, errors: bool) -> Answer:
        return self._own(self.shared.decode(self._placed(shots), errors))

    def decode_penalized(self, shots: Detections, bits: Bool[Any, "*shots bits"], errors: bool) -> Answer:
        return self._own(
            self.shared.decode_penalized(self._placed(shots), _spread(bits, self.own_bit), errors)
        )

    def decode_with_evidence(self, shots: Detections) -> Answer:
        return self._own(self.shared.decode_with_evidence(self._placed(shots)))

    def _placed(self, shots: Detections) -> Detections:
        weights: Any = shots.weights  # A window always has its own.
        absent, present = (_spread(weights[..., state], self.own_mechanism) for state in (0, 1))
        weights = absent.__array_namespace__().stack([absent + (self.own_mechanism < 0), present], axis=-1)
        erased = None if shots.erased is None else _spread(shots.erased, self.own_mechanism)
        return Detections(_spread(shots.events, self.own_detector), weights, erased)

    def _own(self, answer: Answer) -> Answer:
        error = None if answer.error is None else answer.error[..., self.shared_mechanism]
        if (evidence := answer.evidence) is not None:
            levels, solutions = (array[..., self.shared_mechanism] for array in evidence[:2])
            evidence = Evidence(levels, solutions, evidence.sums)
        return answer._replace(bits=answer.bits[..., self.shared_bit], error=error, evidence=evidence)


def _inverse(places: Int[np.ndarray, " own"], size: int) -> Int[np.ndarray, " size"]:
    inverse = np.full(size, -1)
    inverse[places] = np.arange(len(places))
    return inverse


def _spread(values: Any, own: Int[Any, " shared"]) -> Any:
    """Gather `values[..., own]`, with zero where `own` is -1."""
    xp = values.__array_namespace__()
    return xp.concat([values, xp.zeros((*values.shape[:-1], 1), values.dtype)], axis=-1)[..., own]


def compile_model(model: Model, settings: Settings) -> tuple[MatrixDecoder, ModelDecoder]:
    """A `MatrixDecoder` that holds the model's graph and final settings, and the decoder that runs it."""
    factoring = _factoring(model, settings)
    settings = _with_preset(settings, factoring, model.probabilities)
    return _compile(factoring, model.probabilities, model.effects[model.detectors :], settings)


def compile_shared(
    models: Sequence[Model],
    rounds: Sequence[Int[np.ndarray, " _"]],
    observables: Sequence[sparse.csc_array],
    settings: Settings,
) -> tuple[MatrixDecoder, list[ModelDecoder | SharedDecoder]]:
    """The first window's graph and settings, and a decoder for each window. They share a graph if they can.

    For each window, `rounds` has the round of each detector, and `observables` the rows that define its
    classes. A preset chooses its settings once, for the largest window.
    """
    windows = [
        FactoredWindow(_factoring(m, settings), m.probabilities, r)
        for m, r in zip(models, rounds, strict=True)
    ]
    largest = max(windows, key=lambda window: window.factoring.checks.nnz)
    settings = _with_preset(settings, largest.factoring, largest.probabilities)
    union, placings = share(windows)

    def unshared(place: int) -> tuple[MatrixDecoder, ModelDecoder]:
        return _compile(windows[place].factoring, models[place].probabilities, observables[place], settings)

    if len(placings) == 1:
        compiled = list(map(unshared, range(len(windows))))
        return compiled[0][0], [decoder for _, decoder in compiled]
    probabilities = np.zeros(len(union.pure) + len(union.mixed))
    probabilities[placings[0].mechanisms] = models[0].probabilities

    def placed(place: int) -> sparse.csr_array:
        rows, columns = observables[place].nonzero()
        shape = observables[place].shape[0], len(probabilities)
        return from_ones(rows, placings[place].mechanisms[columns], shape)

    described, shared = _compile(union, probabilities, placed(0), settings)
    return described, [
        SharedDecoder(shared.with_observables(placed(place)), union, window.factoring, placings[place])
        if place in placings
        else unshared(place)[1]
        for place, window in enumerate(windows)
    ]


def _factoring(model: Model, settings: Settings) -> Factoring:
    """On the graph of mechanisms, each is its own bit, and there is one family."""
    if settings.is_joint:
        return factor(model.effects, model.probabilities, np.asarray(model.sides), model.detectors)
    checks, every = sparse.csr_array(model.effects[: model.detectors]), np.arange(len(model.probabilities))
    return Factoring(
        checks, every, every[:0], np.zeros((2, 0), int), (Family(np.arange(model.detectors), every, True),)
    )


def _with_preset(
    settings: Settings, factoring: Factoring, probabilities: Float[np.ndarray, " _"]
) -> Settings:
    tanners = [factoring.checks[family.detectors] for family in factoring.families]
    rates = factoring.definitions @ probabilities
    return with_preset(settings, tanners, rates=rates, coupled=settings.is_joint, has_classes=True)


def _compile(
    factoring: Factoring,
    probabilities: Float[np.ndarray, " mechanisms"],
    observables: sparse.sparray,
    settings: Settings,
) -> tuple[MatrixDecoder, ModelDecoder]:
    if not settings.is_joint:
        posterior = Posterior(factoring.checks, 0, None, probabilities, ())
        graph, core, _ = compile_posterior(posterior, settings, observables)
        return MatrixDecoder(graph, core, factoring.checks.shape, settings), ModelDecoder(
            core, None, factoring.pure, False
        )
    class_sum = (
        ClassSum(factoring.checks @ factoring.definitions, observables) if settings.class_sum else None
    )
    graph, core, mechanism_of_bit = compile_joint(factoring, probabilities, settings, class_sum)
    penalized = None
    if settings.confidence and len(mechanism_of_bit):
        penalty = np.array([1, 1 / PENALTY])
        penalized = compile_joint(factoring, probabilities, settings, class_sum, penalty=penalty)[1]
    matrix = MatrixDecoder(graph, core, (factoring.checks.shape[0], len(probabilities)), settings)
    return matrix, ModelDecoder(core, penalized, mechanism_of_bit, True)

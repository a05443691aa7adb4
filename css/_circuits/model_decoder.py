"""The decoder of one model on either graph: that of a whole circuit, or of one window of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

import fgraph
from css._circuits.joint_decoder import BITS, DECODED_BITS, compile_joint
from css._circuits.joint_graph import factor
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


def compile_models(models: Sequence[Model], settings: Settings) -> list[tuple[MatrixDecoder, ModelDecoder]]:
    """For each model, its graph with its settings, and its decoder. A preset makes one choice for all."""
    if not settings.is_joint:
        checks = [sparse.csr_array(model.effects[: model.detectors]) for model in models]
        settings = with_preset(settings, checks)
        plain = [matrix_decoder(c, m.probabilities, settings) for c, m in zip(checks, models, strict=True)]
        return [(each, ModelDecoder(each._core, None, np.arange(each.shape[1]), False)) for each in plain]
    factorings = [
        factor(model.effects, model.probabilities, np.asarray(model.sides), model.detectors)
        for model in models
    ]
    tanners = [each.checks[family.detectors] for each in factorings for family in each.families]
    settings, compiled = with_preset(settings, tanners, coupled=True), []
    for model, factoring in zip(models, factorings, strict=True):
        graph, core, alone = compile_joint(factoring, model.probabilities, settings)
        handicapped = None
        if settings.confidence and len(alone):
            handicap = np.array([1, 1 / HANDICAP])
            handicapped = compile_joint(factoring, model.probabilities, settings, handicap=handicap)[1]
        matrix = MatrixDecoder(graph, core, (model.detectors, len(model.probabilities)), settings)
        compiled.append((matrix, ModelDecoder(core, handicapped, alone, True)))
    return compiled

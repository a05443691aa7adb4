"""A circuit's `Prediction`, the interface of its decoders, and the one that takes all rounds at once."""

import abc
from typing import Any, final

import equinox as eqx
from jaxtyping import Bool, Float, Int, UInt8

from css._circuits.model_decoder import Detections, ModelDecoder
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.confidence import Decoding, confidence, count_flips
from css._decoding.likeliest_class import Evidence


class Prediction(eqx.Module):
    """The inferred mechanisms, the observables that they flip, and whether they reproduce the events.

    With `confidence=True`, `probability` is the chance that all the observables are right, and `confidence`
    is a score that is larger if surer. Otherwise both are None.
    """

    error: UInt8[Any, "*shots mechanisms"]
    observables: UInt8[Any, "*shots observables"]
    converged: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    confidence: Float[Any, "*shots"] | None = None
    probability: Float[Any, "*shots"] | None = None


class AbstractCircuitDecoder(eqx.Module):
    """Decodes all the rounds of a circuit, at once or in windows."""

    @property
    @abc.abstractmethod
    def bytes_per_shot(self) -> int:
        """About the bytes that a shot takes while it is decoded without `errors`."""

    @abc.abstractmethod
    def decode(self, shots: Detections, errors: bool, confident: bool) -> Prediction:
        """The result has an `error` only if `errors`, and a `confidence` only if `confident`."""

    @abc.abstractmethod
    def evidence(self, shots: Detections) -> tuple[Evidence, Any]:
        """Decode, and give the class sum's evidence and the error. Only for a decoder that sums classes."""


@final
class WholeCircuitDecoder(AbstractCircuitDecoder):
    """All rounds in one graph."""

    decoder: ModelDecoder
    # The observables that each decoded bit flips.
    observables: BinaryMatrix

    @property
    def bytes_per_shot(self) -> int:
        return self.observables.shape[1]

    def decode(self, shots: Detections, errors: bool, confident: bool) -> Prediction:
        first, score = self.decoder.decode(shots, errors), None
        if confident:
            # An unsolved shot scores minus infinity anyway, and is the slowest kind: its events are zeroed.
            solved = shots._replace(events=shots.events * first.solved[..., None])
            second = self.decoder.decode_penalized(solved, first.bits, False)
            one, other = (
                Decoding(each.solved, each.iterations, count_flips(each.bits)) for each in (first, second)
            )
            score = confidence(one, other, self.observables.parities(first.bits ^ second.bits))
        error: Any = None if first.error is None else first.error.view("uint8")
        return Prediction(error, self.observables.parities(first.bits), first.solved, first.iterations, score)

    def evidence(self, shots: Detections) -> tuple[Evidence, Any]:
        answer: Any = self.decoder.decode_with_evidence(shots)
        return answer.evidence, answer.error

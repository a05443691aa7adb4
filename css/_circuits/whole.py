"""A circuit's prediction, and the plain way to reach it: all rounds at once."""

import abc
from typing import Any, final

import equinox as eqx
from jaxtyping import Bool, Float, Int, UInt8

from css._circuits.model_decoder import Detections, ModelDecoder
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.confidence import Attempt, confidence, count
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
    """A way through the rounds of a circuit."""

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """About the bytes that a shot takes while it is decoded without `errors`."""

    @abc.abstractmethod
    def decode(self, shots: Detections, errors: bool, confident: bool) -> Prediction:
        """The `error` is None without `errors`, and the `confidence` unless `confident`."""

    @abc.abstractmethod
    def evidence(self, shots: Detections) -> tuple[Evidence, Any]:
        """Of a decoder that sums classes: what it learns about the mechanisms, and its error."""


@final
class WholeCircuitDecoder(AbstractCircuitDecoder):
    """All rounds in one graph."""

    decoder: ModelDecoder
    # The observables that each decoded bit flips.
    observables: BinaryMatrix

    @property
    def width(self) -> int:
        return self.observables.shape[1]

    def decode(self, shots: Detections, errors: bool, confident: bool) -> Prediction:
        first, level = self.decoder.decode(shots, errors), None
        if confident:  # An unsolved shot is the slowest kind, and needs no second opinion.
            solved = shots._replace(events=shots.events * first.solved[..., None])
            second = self.decoder.decode_against(solved, first.bits, False)
            one, other = (Attempt(each.solved, each.iterations, count(each.bits)) for each in (first, second))
            level = confidence(one, other, self.observables.parities(first.bits ^ second.bits))
        error: Any = None if first.error is None else first.error.view("uint8")
        return Prediction(error, self.observables.parities(first.bits), first.solved, first.iterations, level)

    def evidence(self, shots: Detections) -> tuple[Evidence, Any]:
        answer: Any = self.decoder.investigate(shots)
        return answer.evidence, answer.error
